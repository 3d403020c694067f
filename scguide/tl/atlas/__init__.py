"""Align data sets that no machine holds: fit on a sample, then let workers place, match and label every cell.

Only `tl.align_atlas` is public; the rest may change.
"""

from ._align import align_atlas
from ._atlas import SAMPLE_CELLS, Atlas, check_settings, check_transfers
from ._impute import impute_atlas
from ._names import MOST_PAIRS, thin_pairs, unused_pairs
from ._sources import Source, check_columns, find_sources, named_columns
from ._store import model_of

__all__ = [
    "MOST_PAIRS",
    "SAMPLE_CELLS",
    "Atlas",
    "Source",
    "align_atlas",
    "check_columns",
    "check_settings",
    "check_transfers",
    "find_sources",
    "impute_atlas",
    "model_of",
    "named_columns",
    "thin_pairs",
    "unused_pairs",
]
