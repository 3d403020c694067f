"""The modalities in their common space."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from mudata import MuData

from .._data.layout import Layout, sampled
from .._data.store import Stored
from ._coloring import Coloring
from ._figure import MAX_POINTS, Output, Save, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def embedding(
    mdata: MuData,
    color: str = "modality",
    *,
    basis: str | None = None,
    size: float | None = None,
    key: str = "scguide",
    ax: Axes | None = None,
    show: bool | None = None,
    save: Save = None,
) -> Axes | None:
    """Draw all aligned modalities in one scatter plot.

    Parameters
    ----------
    mdata
        The result of :func:`scguide.tl.align`.
    color
        ``"modality"``, ``"confidence"`` or an `obs` column. Colours in ``uns["<color>_colors"]`` are used.
        A column that was transferred shows the predictions and their source together, in the source's colours.
    basis
        Coordinates in `mdata.obsm`, such as ``"umap"``. By default ``X_umap``, unless it is older than the alignment or
        was made from something else. Then it is a quick t-SNE of the common space, which all plots share.
    size
        The area of a point.
    key
        The `key_added` of the alignment.
    ax
        The axes to draw on.
    show
        Show the figure, or if `False` return the axes. By default as scanpy's settings say.
    save
        As in scanpy, `True` or the end of a name, such as ``"_types.png"``, for a file in ``sc.settings.figdir``. A
        path with a folder is used as it is.
    """
    stored = Stored.read(mdata, key)
    sizes = [len(stored.embedding(name)) for name in stored.keys]
    coloring = Coloring.of(stored, stored.keys, color)
    rows = {name: sampled(np.arange(n_cells), MAX_POINTS) for name, n_cells in zip(stored.keys, sizes, strict=True)}
    drawn = np.concatenate([own + start for own, start in zip(rows.values(), np.cumsum([0, *sizes]), strict=False)])
    layout, output = Layout.of(stored, rows, basis), Output("embedding", ax, show, save)
    ax = output.axes((6.4, 4.4))
    coloring.draw(ax, layout, drawn, size)
    predicted = f" (predicted in {', '.join(coloring.predicted)})" if coloring.predicted else ""
    ax.set_title(literal(color + predicted))
    coloring.explain(ax)
    return output.finish(ax)
