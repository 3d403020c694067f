"""`tl.annotate`: read the query and the reference, fit the labeller, judge it, and write."""

from ._annotate import annotate
from ._given import GivenLabels, excluded_names, kept_types

__all__ = ["GivenLabels", "annotate", "excluded_names", "kept_types"]
