"""Stage 3: the methods, each of which gives an encoder for either side."""

from ._encoders import KINDS, Encoded, Encoder, encode
from ._interpolation import Interpolator
from ._joint import JointEncoder
from ._model import Model, fit_model
from ._published import relation_maps
from ._values import LandmarkValues

__all__ = [
    "KINDS",
    "Encoded",
    "Encoder",
    "Interpolator",
    "JointEncoder",
    "LandmarkValues",
    "Model",
    "encode",
    "fit_model",
    "relation_maps",
]
