"""The modalities in their common space."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from mudata import MuData

from .._data.store import Stored
from ._common import Coloring, finish, get_axes, literal, scatter
from ._layout import drawn_rows, flatten, stored_basis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _global_basis(stored: Stored, basis: str) -> np.ndarray:
    mdata = stored.mdata
    points = stored_basis(mdata, basis, "`mdata.obsm`")
    stored.check_union()
    rows = np.concatenate([mdata.obs_names.get_indexer(mdata.mod[key].obs_names) for key in stored.keys])
    return points[rows]


def embedding(
    mdata: MuData,
    color: str = "modality",
    *,
    basis: str | None = None,
    size: float | None = None,
    key: str = "scguide",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw all aligned modalities in one scatter plot.

    Parameters
    ----------
    mdata
        The result of :func:`scguide.tl.align`.
    color
        ``"modality"``, ``"confidence"`` or an `obs` column. Colours in ``uns["<color>_colors"]`` are used.
    basis
        Coordinates in `mdata.obsm`, such as ``"umap"``. By default a quick t-SNE of the common space.
    size
        The area of a point.
    key
        The `key_added` of the alignment.
    ax
        The axes to draw on.
    show
        Show the figure, or if `False` return the axes. By default as scanpy's settings say.
    """
    stored = Stored.read(mdata, key)
    views = [stored.embedding(name) for name in stored.keys]
    if color == "modality":
        coloring = Coloring.by_modality(mdata, stored.keys)
    elif color == "confidence":
        values = np.concatenate([stored.confidence(name) for name in stored.keys])
        coloring = Coloring(color, pd.Series(values), limits=(0, 1))
    else:
        coloring = Coloring.by_column(mdata, stored.keys, color)
    rows = [drawn_rows(len(view)) for view in views]
    drawn = np.concatenate([own + start for own, start in zip(rows, np.cumsum([0, *map(len, views)]), strict=False)])
    if basis is None:
        points = flatten(np.concatenate([view[own] for view, own in zip(views, rows, strict=True)]))
    else:
        points = _global_basis(stored, basis)[drawn]
    ax = get_axes(ax, (6.4, 4.4))
    scatter(ax, points, coloring.rgba()[drawn], size)
    ax.set_title(literal(color))
    coloring.explain(ax)
    return finish(ax, show)
