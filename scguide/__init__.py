"""Align single-cell modalities from a few paired cells, by keypoint-guided optimal transport."""

from . import ot

__all__ = ["ot"]
