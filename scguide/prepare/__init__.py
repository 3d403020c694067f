"""Stage 1: from counts to a few components a cell. It is internal, and may change."""

from ._assays import ASSAYS
from ._batches import batch_names, check_batches
from ._linked import LinkedValues
from ._matrices import layers_of
from ._measurements import bridge_features, bridge_rows, main_rows
from ._representation import Choice, Representation

__all__ = [
    "ASSAYS",
    "Choice",
    "LinkedValues",
    "Representation",
    "batch_names",
    "bridge_features",
    "bridge_rows",
    "check_batches",
    "layers_of",
    "main_rows",
]
