"""The colours of labels, following scanpy's conventions."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .checks import label_texts
from .copied_columns import colors_key, has_own_colors

MISSING = "#d0d0d0"


def default_palette(n_colors: int) -> list[str]:
    """Return the colours that scanpy would choose."""
    from matplotlib import colors, rcParams
    from scanpy.plotting import palettes

    choices = (rcParams["axes.prop_cycle"].by_key().get("color", []), palettes.default_20, palettes.default_28)
    palette = next((own for own in choices if len(own) >= n_colors), palettes.default_102)
    return [colors.to_hex(palette[rank % len(palette)]) for rank in range(n_colors)]


def _labels(data: AnnData | MuData, column: str) -> pd.Index:
    return label_texts(data.obs[column].astype("category").cat.categories)


def _colors_in(data: AnnData | MuData, column: str) -> dict[str, str]:
    if column not in data.obs or colors_key(column) not in data.uns:
        return {}
    from matplotlib.colors import is_color_like, to_hex

    pairs = zip(_labels(data, column), data.uns[colors_key(column)], strict=False)
    return {label: to_hex(color) for label, color in pairs if is_color_like(color)}


def chosen_colors(mdata: MuData, names: Sequence[str], column: str, origin: str | None = None) -> dict[str, str]:
    """Return the colours in `uns` by label. The user's global ones win, and then the first of the modalities `names`.

    A transferred column takes those of its `origin`.
    """
    colors: dict[str, str] = {}
    for name in reversed(names):
        colors |= _colors_in(mdata.mod[name], origin or column)
    for own in (origin or column, column):
        colors |= _colors_in(mdata, own) if has_own_colors(mdata, own) else {}
    return colors


def _completed(colors: dict[str, str], labels: Iterable[str]) -> dict[str, str]:
    if not (lacking := [label for label in dict.fromkeys(labels) if label not in colors]):
        return colors
    usual, taken = default_palette(len(colors) + len(lacking)), set(colors.values())
    return colors | dict(zip(lacking, cycle([color for color in usual if color not in taken] or usual)))


@contextmanager
def keeping_colors(adata: AnnData, column: str) -> Iterator[None]:
    """Let each label keep its colour while a column is written anew. scanpy stores colours only by position."""
    colors = _colors_in(adata, column)
    yield
    if colors:
        labels = _labels(adata, column)
        adata.uns[colors_key(column)] = list(map(_completed(colors, labels).get, labels))


def label_colors(
    mdata: MuData, names: Sequence[str], labels: Iterable[object], column: str, origin: str | None = None
) -> dict[str, str]:
    """Do as `chosen_colors` for all `labels`. By default they look as in scanpy's plot of the first modality."""
    colors, texts = chosen_colors(mdata, names, column, origin), label_texts(labels)
    for adata in [mdata.mod[name] for name in names if (origin or column) in mdata.mod[name].obs][:1]:
        colors = _completed(colors, _labels(adata, origin or column))
    colors = _completed(colors, texts)
    return {label: colors[label] for label in texts}
