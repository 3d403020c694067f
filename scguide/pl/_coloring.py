"""What the cells of a plot are coloured by, and its legend."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from mudata import MuData

from .._data.checks import as_labels, has_column, is_numeric, label_texts, listing, obs_column
from .._data.colors import MISSING, default_palette, label_colors
from .._data.copies import Transfer
from ..prepare import main_rows
from ..store import Stored, confidence_key
from ._figure import literal
from .layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEGEND_ROWS, _MAX_LABELS = 20, 200
_MAX_CLUSTERS = 50  # Whole numbers with more values are counts.


def _columns(stored: Stored, names: list[str], color: str) -> tuple[dict[str, pd.Series], list[Transfer]]:
    """Return the values of the modalities that have any, and the transfers whose predictions are among them."""
    mdata, transfers = stored.mdata, [own for own in stored.transfers() if own.target in names]
    shown = [own for own in transfers if own.name == color]
    column = shown[0].column if shown else color
    wanted = [own.source for own in shown if own.source in names] if shown else names
    found = {name: obs_column(mdata, name, column, "color") for name in wanted if has_column(mdata, name, column)}
    for own in transfers:  # A bridge may have brought the column to a query whose own cells have no value in it.
        given = found.get(own.target)
        if own.column == color and (given is None or given.iloc[main_rows(mdata.mod[own.target])].isna().all()):
            shown.append(own)
    found |= {own.target: mdata.mod[own.target].obs[own.name] for own in shown}
    return found or {names[0]: obs_column(mdata, names[0], color, "color")}, shown


@dataclass(frozen=True)
class Coloring:
    """A value for each cell of some modalities, end to end: a number, or with `palette` a label."""

    title: str
    values: pd.Series
    palette: dict[str, str] | None = None
    limits: tuple[float, float] | None = None
    #: The modalities whose values are predictions, though `title` does not say so.
    predicted: tuple[str, ...] = ()

    @classmethod
    def of(cls, stored: Stored, names: list[str], color: str) -> Coloring:
        """Colour the cells of the modalities `names` by "modality", by "confidence" or by an `obs` column."""
        if color == "modality":
            return cls._by_modality(stored.mdata, names)
        if color in ("confidence", confidence_key(stored.key)):
            return cls(color, pd.Series(np.concatenate([stored.confidence(name) for name in names])), limits=(0, 1))
        return cls._by_column(stored, names, color)

    @classmethod
    def _by_modality(cls, mdata: MuData, names: list[str]) -> Coloring:
        codes = np.repeat(np.arange(len(names)), [mdata.mod[name].n_obs for name in names])
        palette = dict(zip(names, default_palette(len(names)), strict=True))
        return cls("modality", pd.Series(pd.Categorical.from_codes(codes, names)), palette)

    @classmethod
    def _by_column(cls, stored: Stored, names: list[str], color: str) -> Coloring:
        """Colour by an `obs` column. A modality that lacks it shows its predictions, or else is grey."""
        mdata, (found, shown) = stored.mdata, _columns(stored, names, color)
        predicted = tuple(own.target for own in shown if own.column == color)
        lacking = {name: pd.Series(np.nan, index=range(mdata.mod[name].n_obs)) for name in names if name not in found}
        if all(
            is_numeric(part) or (part.dtype.kind in "iu" and part.nunique() > _MAX_CLUSTERS) for part in found.values()
        ):
            values = pd.concat([(found | lacking)[name].astype(float) for name in names], ignore_index=True)
            limits = (0, 1) if any(own.score == color for own in stored.transfers()) else None
            return cls(color, values.where(np.isfinite(values)), None, limits, predicted)
        order = [name for name in [*(own.source for own in shown), *stored.keys[::-1]] if name in mdata.mod]
        parts = {name: as_labels(part) for name, part in (found | lacking).items()}
        texts = {name: label_texts(part.cat.categories) for name, part in parts.items()}
        labels = pd.Index(dict.fromkeys(label for name in order for label in texts.get(name, ())).keys(), dtype=object)
        if len(labels) > _MAX_LABELS:
            raise ValueError(f"`color` has {len(labels):,} labels ({listing(labels, 3)}), too many to tell apart.")
        codes = [np.append(labels.get_indexer(texts[name]), -1)[parts[name].cat.codes] for name in names]
        palette = label_colors(mdata, order, labels, color, shown[0].column if shown else None)
        return cls(color, pd.Series(pd.Categorical.from_codes(np.concatenate(codes), labels)), palette, None, predicted)

    def draw(self, ax: Axes, layout: Layout, rows: np.ndarray, size: float | None) -> np.ndarray:
        """Draw the cells in those `rows`, and return their colours."""
        colors = self._rgba()[rows]
        layout.draw(ax, colors, self.values.isna().to_numpy()[rows], size)
        return colors

    def _rgba(self) -> np.ndarray:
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
            place = {"loc": "upper right", "bbox_to_anchor": (1, 0)}
        if entries:
            columns = -(-len(entries) // _LEGEND_ROWS)
            legend = ax.legend(
                handles, ["label"] * len(handles), frameon=False, fontsize="small", ncols=columns, **place
            )
            for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
                text.set_text(literal(label))  # Set afterwards, since a legend skips labels that start with "_".
