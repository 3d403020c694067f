"""Profiles from lists of markers."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version

import numpy as np
import pandas as pd

from .._data.checks import listing
from .._data.labels import MAX_LABELS
from .._features import read_marker, split_markers
from ..labelling import Taxonomy
from ._content import MARKERS, Content

#: The level of a marker that a type has, of one that it is said to lack, and of one that only other types list.
PRESENT, ABSENT, UNSAID = 10.0, 0.0, 1.0

_EXAMPLE = "{'CD8 T': ['CD3', 'CD8'], 'NK': ['CD56', 'CD3-']}"


def _levels(name: str, markers: object) -> dict[str, tuple[str, float]]:
    """Return the spelling and the level of each of a type's markers, by its name in upper case."""
    listed = (
        split_markers(markers) if isinstance(markers, str) else list(markers) if isinstance(markers, Iterable) else []
    )
    if not listed or isinstance(markers, Mapping) or not all(isinstance(marker, str) for marker in listed):
        raise ValueError(f"The markers of {name!r} must be a list of names, as in {_EXAMPLE}; got {markers!r}.")
    levels: dict[str, tuple[str, float]] = {}
    for text in listed:
        marker, is_present = read_marker(text)
        level = PRESENT if is_present else ABSENT
        if not marker:
            raise ValueError(f"{name!r} has a marker without a name, {text!r}. Remove it.")
        if levels.setdefault(marker.upper(), (marker, level))[1] != level:
            raise ValueError(f"{name!r} lists {marker!r} both as present and as absent. Remove one of them.")
    return levels


def signs_of(content: Content) -> np.ndarray:
    """Return 1 where a type has a marker, -1 where it lacks it, and 0 where nothing was said."""
    return (content.logs > np.log1p((PRESENT + UNSAID) / 2)).astype(int) - (content.logs == 0)


def from_markers(markers: Mapping[str, Iterable[str]]) -> Content:
    """Make a profile for each type."""
    if not isinstance(markers, Mapping):
        raise TypeError(f"`markers` must be a dict such as {_EXAMPLE}, got {type(markers).__name__}.")
    types = {str(name): _levels(str(name), own) for name, own in markers.items()}
    if not 2 <= len(types) <= MAX_LABELS or len(types) < len(markers) or not all(map(str.strip, types)):
        raise ValueError(f"`markers` needs 2 to {MAX_LABELS:,} types with different names; got {listing(markers)}.")
    spellings: dict[str, str] = {}
    for own in types.values():
        spellings = {key: spelling for key, (spelling, _) in own.items()} | spellings
    keys = sorted(spellings)
    levels = np.array([[own.get(key, ("", UNSAID))[1] for key in keys] for own in types.values()])
    if len(same := pd.Index(types)[pd.DataFrame(levels).duplicated(keep=False)]):
        raise ValueError(f"The same markers are listed for {listing(same, 6)}. Add one that tells them apart.")
    return Content(
        Taxonomy(("cell_type",), np.array(list(types), object)[:, None]),
        pd.DataFrame(index=pd.Index([spellings[key] for key in keys], dtype=object)),
        MARKERS,
        np.log1p(levels).astype("f2"),
        np.zeros(len(keys), "f4"),
        np.zeros(len(types), np.int64),
        f"Lists of {len(keys):,} markers, by scguide {version('scguide')}.",
    )
