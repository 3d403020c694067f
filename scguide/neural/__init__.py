"""Keypoint-guided transport by neural networks: a plan for many points, and maps for unseen ones."""

from . import images
from ._dual import DualPlan, fit_dual
from ._fit import fit_map
from ._map import TransportMap, load_map

__all__ = ["DualPlan", "TransportMap", "fit_dual", "fit_map", "images", "load_map"]
