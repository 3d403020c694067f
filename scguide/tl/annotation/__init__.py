"""`tl.annotate`: read the query and the reference, fit the labeller, judge it, and write."""

from ._annotate import annotate

__all__ = ["annotate"]
