"""Stage 5: how far a match can be trusted."""

from ._confidence import landmark_remoteness, round_trip, support
from ._ranks import share_closer

__all__ = ["landmark_remoteness", "round_trip", "share_closer", "support"]
