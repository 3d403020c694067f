"""Align data sets that no machine holds: fit on a sample, then let workers place, match and label every cell.

Only `tl.align_atlas` is public; the rest may change.
"""

from ._align import align_atlas
from ._atlas import SAMPLE_CELLS, Atlas, check_settings
from ._sources import Source, find_sources
from ._store import model_of

__all__ = ["SAMPLE_CELLS", "Atlas", "Source", "align_atlas", "check_settings", "find_sources", "model_of"]
