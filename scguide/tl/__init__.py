"""Tools that align modalities and use the alignment."""

from ..alignment import KeypointWarning
from ._align import align
from ._cross_validate import CrossValidation, cross_validate
from ._project import project
from ._transfer import impute, transfer_labels

__all__ = ["CrossValidation", "KeypointWarning", "align", "cross_validate", "impute", "project", "transfer_labels"]
