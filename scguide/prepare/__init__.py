"""Stage 1: from counts to a few components a cell. It is internal, and may change."""

from ._recipes import ASSAYS
from ._representation import Representation

__all__ = ["ASSAYS", "Representation"]
