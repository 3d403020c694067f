"""Align single-cell modalities by linked features or a few paired cells, with keypoint-guided optimal transport."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import datasets, get, hda, metrics, neural, ot, pl, pp, tl
    from .io import read
    from .reference import Reference
    from .report import write_report

    __version__: str

__all__ = [
    "Reference",
    "__version__",
    "datasets",
    "get",
    "hda",
    "metrics",
    "neural",
    "ot",
    "pl",
    "pp",
    "read",
    "tl",
    "write_report",
]

_FUNCTIONS = {"Reference": "reference", "read": "io", "write_report": "report"}


def __getattr__(name: str) -> Any:
    """Load each part when it is first used, since torch takes seconds and the command's help needs none of it."""
    if name == "__version__":
        return import_module("importlib.metadata").version("scguide")
    if name in _FUNCTIONS:
        return getattr(import_module(f"{__name__}.{_FUNCTIONS[name]}"), name)
    if not name.startswith("__") and find_spec(f"{__name__}.{name}") is not None:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
