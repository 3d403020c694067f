"""Tools that align modalities and use the alignment."""

from .._data.verdict import KeypointWarning, VerdictWarning
from ._align import align
from ._cross_validate import CrossValidation, cross_validate
from ._project import project
from ._propose import propose_keypoints
from ._transfer import impute, transfer_labels
from .atlas import align_atlas

__all__ = [
    "CrossValidation",
    "KeypointWarning",
    "VerdictWarning",
    "align",
    "align_atlas",
    "cross_validate",
    "impute",
    "project",
    "propose_keypoints",
    "transfer_labels",
]
