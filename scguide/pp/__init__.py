"""Bring data into the layout that `tl.align` takes, and turn a co-assay into a benchmark."""

from ._combine import combine
from ._combine import combine_with_pairs as combine_with_pairs
from ._links import link_features
from ._scenarios import hide_pairs, miss_type, subsample

__all__ = ["combine", "hide_pairs", "link_features", "miss_type", "subsample"]
