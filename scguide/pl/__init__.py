"""Plots of an alignment. As in scanpy, each takes `ax` and `save`, and returns its axes if `show` is `False`."""

from ._embedding import embedding
from ._matching import matching
from ._summaries import cross_validation, flow

__all__ = ["cross_validation", "embedding", "flow", "matching"]
