"""What the names of features mean: genes, antibodies, peaks and controls. Nothing here knows of AnnData."""

from ._controls import is_control
from ._gtf import read_gtf
from ._kinds import PANEL, guess_kind
from ._links import Features, Links, link
from ._match import match_annotated, match_features

__all__ = [
    "PANEL",
    "Features",
    "Links",
    "guess_kind",
    "is_control",
    "link",
    "match_annotated",
    "match_features",
    "read_gtf",
]
