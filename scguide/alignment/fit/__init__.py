"""Stage 3: the methods, each of which gives an encoder for either side."""

from ._encoders import Encoded, Encoder, encode, from_state, to_state
from ._interpolation import Interpolator
from ._model import Model, fit_model
from ._published import relation_maps

__all__ = [
    "Encoded",
    "Encoder",
    "Interpolator",
    "Model",
    "encode",
    "fit_model",
    "from_state",
    "relation_maps",
    "to_state",
]
