"""Axes, colours and legends, following scanpy's conventions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from mudata import MuData

from .._data.checks import as_labels, has_column, is_numeric, listing, obs_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MISSING = "#d0d0d0"

_LEGEND_ROWS, _MAX_LABELS = 20, 200


def literal(text: object) -> str:
    """Keep matplotlib from reading dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def get_axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return the given axes, or those of a new figure."""
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def finish(ax: Axes, show: bool | None) -> Axes | None:
    """Show the figure, or return the axes."""
    import matplotlib.pyplot as plt
    import scanpy as sc

    if not (sc.settings.autoshow if show is None else show):
        return ax
    plt.show()
    return None


def default_palette(n_colors: int) -> list[str]:
    """Return the colours that scanpy would choose."""
    from matplotlib import rcParams
    from scanpy.plotting import palettes

    choices = (rcParams["axes.prop_cycle"].by_key()["color"], palettes.default_20, palettes.default_28)
    palette = next((colors for colors in choices if len(colors) >= n_colors), palettes.default_102)
    return [palette[rank % len(palette)] for rank in range(n_colors)]


def _stored_colors(mdata: MuData, names: list[str], column: str) -> dict[str, str]:
    """Return the colours in `uns`. Those of the MuData win, and then those of the first modality."""
    colors: dict[str, str] = {}
    for data in [*(mdata.mod[name] for name in reversed(names)), mdata]:
        if column in data.obs and f"{column}_colors" in data.uns:
            labels = data.obs[column].astype("category").cat.categories.astype(str)
            colors |= dict(zip(labels, data.uns[f"{column}_colors"], strict=False))
    return colors


@dataclass(frozen=True)
class Coloring:
    """A value for each cell of some modalities, end to end: a number, or with `palette` a label."""

    title: str
    values: pd.Series
    palette: dict[str, str] | None = None
    limits: tuple[float, float] | None = None

    @classmethod
    def by_modality(cls, mdata: MuData, names: list[str]) -> Coloring:
        """Colour each cell by its modality."""
        codes = np.repeat(np.arange(len(names)), [mdata.mod[name].n_obs for name in names])
        palette = dict(zip(names, default_palette(len(names)), strict=True))
        return cls("modality", pd.Series(pd.Categorical.from_codes(codes, names)), palette)

    @classmethod
    def by_column(cls, mdata: MuData, names: list[str], column: str) -> Coloring:
        """Colour by an `obs` column. The cells of a modality that lacks it are grey."""
        having = [name for name in names if has_column(mdata, name, column)] or names
        found = {name: obs_column(mdata, name, column, "color") for name in having}
        numeric = all(is_numeric(part) or (part.dtype.kind in "iu" and part.nunique() > 50) for part in found.values())
        found = {
            name: part.astype(float) if numeric else as_labels(part).cat.rename_categories(str)
            for name, part in found.items()
        }
        parts = [found.get(name, pd.Series(np.nan, index=range(mdata.mod[name].n_obs))) for name in names]
        if numeric:
            return cls(column, pd.concat(parts, ignore_index=True))
        labels = list(dict.fromkeys(label for part in found.values() for label in part.cat.categories))
        if len(labels) > _MAX_LABELS:
            raise ValueError(f"`color` has {len(labels):,} labels ({listing(labels, 3)}), too many to tell apart.")
        palette = _stored_colors(mdata, names, column)
        spare = [color for color in default_palette(len(labels)) if color not in palette.values()]
        palette |= dict(zip([label for label in labels if label not in palette], spare or [MISSING], strict=False))
        values = pd.concat([part.astype(pd.CategoricalDtype(labels)) for part in parts], ignore_index=True)
        return cls(column, values, {label: palette.get(label, MISSING) for label in labels})

    def rgba(self) -> np.ndarray:
        """Return each cell's colour."""
        from matplotlib.colors import to_rgba_array

        if self.palette is None:
            return self._scale().to_rgba(self.values.to_numpy())
        return to_rgba_array([*self.palette.values(), MISSING])[self.values.cat.codes]

    def _scale(self) -> Any:
        from matplotlib import cm, colormaps, colors

        limits = self.limits or (self.values.min(), self.values.max())
        return cm.ScalarMappable(colors.Normalize(*limits), colormaps["viridis"].with_extremes(bad=MISSING))

    def explain(self, ax: Axes, *, with_keypoints: bool = False) -> None:
        """Add a legend or a colour bar."""
        from matplotlib.lines import Line2D

        entries: list[tuple[str, dict[str, Any]]] = [
            (label, {"marker": "o", "color": color}) for label, color in (self.palette or {}).items()
        ]
        if with_keypoints:
            entries.append(("keypoint", {"marker": "D", "color": "white", "markeredgecolor": "black"}))
        handles = [Line2D([], [], linestyle="", **style) for _, style in entries]
        place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        if self.palette is None:
            ax.figure.colorbar(self._scale(), ax=ax, label=literal(self.title), shrink=0.7)
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
        if entries:
            columns = -(-len(entries) // _LEGEND_ROWS)
            legend = ax.legend(
                handles, ["label"] * len(handles), frameon=False, fontsize="small", ncols=columns, **place
            )
            for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
                text.set_text(literal(label))  # Set afterwards, since a legend skips labels that start with "_".


def scatter(ax: Axes, points: np.ndarray, colors: np.ndarray, size: float | None) -> None:
    """Draw cells in a shuffled order, so that no group hides the others."""
    order = np.random.default_rng(0).permutation(len(points))
    size = float(np.clip(20_000 / len(points), 0.5, 30)) if size is None else size
    x, y = points[order].T
    ax.scatter(x, y, c=colors[order], s=size, linewidths=0, rasterized=len(points) > 5000, zorder=2)
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
