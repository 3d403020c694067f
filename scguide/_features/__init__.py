"""What the names of features mean: genes, antibodies, peaks and controls. Nothing here knows of AnnData."""

from ._controls import is_control
from ._kinds import guess_kind
from ._match import match_features

__all__ = ["guess_kind", "is_control", "match_features"]
