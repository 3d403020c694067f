"""Stage 5: how far a match can be trusted."""

from ._confidence import ISOLATED, familiarity, landmark_remoteness, round_trip, support
from ._matches import Matches
from ._ranks import share_closer
from ._trust import LabelScores, Places, Trust

__all__ = [
    "ISOLATED",
    "LabelScores",
    "Matches",
    "Places",
    "Trust",
    "familiarity",
    "landmark_remoteness",
    "round_trip",
    "share_closer",
    "support",
]
