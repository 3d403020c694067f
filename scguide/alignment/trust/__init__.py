"""Stage 5: how far a match can be trusted."""

from ._confidence import ISOLATED, familiarity, landmark_remoteness, round_trip, support
from ._matches import Matches
from ._ranks import share_closer
from ._trust import SURE, Places, Trust

__all__ = [
    "ISOLATED",
    "SURE",
    "Matches",
    "Places",
    "Trust",
    "familiarity",
    "landmark_remoteness",
    "round_trip",
    "share_closer",
    "support",
]
