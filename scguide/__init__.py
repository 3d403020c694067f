"""Align single-cell modalities by linked features or a few paired cells, with keypoint-guided optimal transport."""

from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import TYPE_CHECKING

from . import datasets, get, metrics, ot, pl, pp, tl
from .io import read
from .report import write_report

if TYPE_CHECKING:
    from . import hda, neural

__all__ = ["__version__", "datasets", "get", "hda", "metrics", "neural", "ot", "pl", "pp", "read", "tl", "write_report"]
__version__ = version("scguide")


def __getattr__(name: str) -> ModuleType:
    if name in ("hda", "neural"):  # These load scikit-learn and more, so they wait until they are used.
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
