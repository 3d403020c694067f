"""The stored results of `tl.align`. Only this package knows the entries of their record. It is internal."""

from ._keys import confidence_key, embedding_key, match_key
from ._parts import Preparation, Run, Sampled, Settings
from ._read import RERUN, Stored
from ._write import Fit, check_cells, check_key, write, write_atlas, write_cells, write_run, write_transfer

__all__ = [
    "RERUN",
    "Fit",
    "Preparation",
    "Run",
    "Sampled",
    "Settings",
    "Stored",
    "check_cells",
    "check_key",
    "confidence_key",
    "embedding_key",
    "match_key",
    "write",
    "write_atlas",
    "write_cells",
    "write_run",
    "write_transfer",
]
