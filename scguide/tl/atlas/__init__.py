"""Align data sets that no machine holds: fit on a sample, then let workers place, match and label every cell.

Only `tl.align_atlas` is public; the rest may change.
"""

from ._align import align_atlas
from ._atlas import SAMPLE_CELLS, Atlas, build_atlas
from ._impute import impute_atlas

__all__ = ["SAMPLE_CELLS", "Atlas", "align_atlas", "build_atlas", "impute_atlas"]
