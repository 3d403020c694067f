"""Stage 5: how far a match can be trusted."""

from ._confidence import landmark_remoteness, support
from ._ranks import share_closer

__all__ = ["landmark_remoteness", "share_closer", "support"]
