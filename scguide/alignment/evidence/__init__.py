"""Stage 2: what ties two modalities together, and whether it holds."""

from ._links import NO_AGREEMENT, LinkedCells, Links
from ._pairs import NO_SIGNAL, KeypointWarning, Screen, screen_pairs
from ._problem import Problem

__all__ = ["NO_AGREEMENT", "NO_SIGNAL", "KeypointWarning", "LinkedCells", "Links", "Problem", "Screen", "screen_pairs"]
