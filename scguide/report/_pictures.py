"""The common space, coloured in several ways. The pictures hold no text of the user's: their legends are HTML."""

import base64
import io
from dataclasses import dataclass, field, replace

import numpy as np

from .._data.colors import MISSING, default_palette
from ..pl.layout import Layout, sampled
from ..store import Stored
from ._predictions import Prediction
from ._sides import ShownSide

_POINTS = 20_000  # Of each modality. More would only hide each other.
_INCHES, _DPI = 4.2, 170
_NUMBERED = 30  # The numbers of more groups would cover the cells.
_NUMBER_ROOM = (0.07, 0.04)  # Of the picture's width and height. Nearer together, 5 and 6 would read as 56.
_MEDOID_CELLS = 200
_RAMP_STEPS = 9


@dataclass(frozen=True)
class Picture:
    """A PNG in base64, and its legend."""

    png: str
    #: Names with their colours, or for numbers the colours from the lower of the `limits` to the upper.
    legend: list[tuple[str, str]] = field(default_factory=list)
    ramp: list[str] = field(default_factory=list)
    limits: tuple[float, float] = (0, 1)


def _centre(points: np.ndarray) -> np.ndarray:
    """Return a point within the largest island. The mean may lie between two."""
    points = points[sampled(np.arange(len(points)), _MEDOID_CELLS)]
    return points[np.median(np.linalg.norm(points[:, None] - points, axis=2), axis=1).argmin()]


def _numbers(points: np.ndarray, groups: np.ndarray, extent: np.ndarray) -> dict[str, tuple[float, float]]:
    """Return where to write the number of each of the first groups, if there is room."""
    places: dict[str, tuple[float, float]] = {}
    for group in np.unique(groups[(groups >= 0) & (groups < _NUMBERED)]):
        centre = _centre(points[groups == group])
        if all((np.abs(centre - other) > extent * _NUMBER_ROOM).any() for other in places.values()):
            places[str(group + 1)] = tuple(centre)
    return places


@dataclass(frozen=True)
class Canvas:
    """One layout for all pictures, so that a place in one is the same place in the others."""

    sides: dict[str, ShownSide]
    layout: Layout
    #: For each modality, which of its own cells are drawn, and where the layout has them and its bridge.
    drawn: dict[str, np.ndarray]
    cells: dict[str, np.ndarray]
    bridge: np.ndarray

    @classmethod
    def of(cls, stored: Stored, sides: dict[str, ShownSide]) -> "Canvas":
        """Lay out a sample of the cells."""
        drawn = {name: sampled(np.arange(len(side.cells)), _POINTS) for name, side in sides.items()}
        rows = {name: np.append(side.cells[drawn[name]], sampled(side.bridge, _POINTS)) for name, side in sides.items()}
        starts = np.cumsum([0, *map(len, rows.values())])
        cells = {name: start + np.arange(len(own)) for (name, own), start in zip(drawn.items(), starts, strict=False)}
        bridge = np.setdiff1d(np.arange(starts[-1]), np.concatenate(list(cells.values())))
        return cls(sides, Layout.of(stored, rows), drawn, cells, bridge)

    @property
    def is_sampled(self) -> bool:
        """Whether some cells are not drawn."""
        return any(len(own) < len(self.sides[name].cells) for name, own in self.drawn.items())

    def _png(self, at: np.ndarray, colors: np.ndarray, beneath: np.ndarray, groups: np.ndarray | None = None) -> str:
        """Draw the points `at` some positions of the layout, and number their `groups` from 1."""
        from matplotlib import figure, patheffects, style
        from PIL import Image

        points, every = self.layout.points[at], self.layout.points
        with style.context("default"):
            ax = figure.Figure((_INCHES, _INCHES), _DPI, layout="constrained").subplots()
            ax.update_datalim([every.min(0), every.max(0)])
            size = float(np.clip(14_000 / max(map(len, self.cells.values())), 1.2, 22))
            replace(self.layout, points=points).draw(ax, colors, beneath, size)
            halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
            for text, place in ({} if groups is None else _numbers(points, groups, np.ptp(every, axis=0))).items():
                number = ax.annotate(text, place, (0, 4), textcoords="offset points")  # Or it would hide a small group.
                number.set(ha="center", va="bottom", weight="bold", path_effects=halo)
            drawing, packed = io.BytesIO(), io.BytesIO()
            ax.figure.savefig(drawing, format="png")  # type: ignore[union-attr]
        Image.open(drawing).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(packed, "png")
        return base64.b64encode(packed.getvalue()).decode()

    def by_modality(self) -> Picture:
        """Draw all cells, above those of a bridge."""
        from matplotlib.colors import to_rgba_array

        legend = list(zip(self.sides, default_palette(len(self.sides)), strict=True))
        codes = np.full(len(self.layout.points), -1)
        for code, at in enumerate(self.cells.values()):
            codes[at] = code
        colors = to_rgba_array([*(color for _, color in legend), MISSING])[codes]
        png = self._png(np.arange(len(codes)), colors, codes < 0)
        return Picture(png, legend + [("the bridge", MISSING)] * bool(len(self.bridge)))

    def by_group(self, side: ShownSide, codes: np.ndarray, palette: list[str]) -> Picture:
        """Draw the own cells of a modality by their position in a palette. Those of -1 are grey."""
        from matplotlib.colors import to_rgba_array

        codes = codes[self.drawn[side.name]]
        return Picture(self._png(self.cells[side.name], to_rgba_array([*palette, MISSING])[codes], codes < 0, codes))

    def by_number(self, values: dict[str, np.ndarray], limits: tuple[float, float] = (0, 1)) -> Picture:
        """Draw the own cells of some modalities by a number. Those without one are grey."""
        from matplotlib import cm, colormaps, colors

        numbers = np.concatenate([own[self.drawn[name]] for name, own in values.items()])
        shades = colormaps["viridis"].with_extremes(bad=MISSING)
        rgba = cm.ScalarMappable(colors.Normalize(*limits), shades).to_rgba(numbers)
        png = self._png(np.concatenate([self.cells[name] for name in values]), rgba, ~np.isfinite(numbers))
        return Picture(png, [], [colors.to_hex(shades(step)) for step in np.linspace(0, 1, _RAMP_STEPS)], limits)

    def by_confidence(self) -> Picture:
        """Draw the own cells of all modalities."""
        return self.by_number({name: side.confidence[side.cells] for name, side in self.sides.items()})

    def by_prediction(self, prediction: Prediction) -> list[Picture]:
        """Draw the source's column, the target's prediction in the same colours, and its score."""
        sides, labels = (prediction.target, prediction.source), prediction.labels
        if labels is None:
            numbers = np.concatenate(prediction.values)
            limits = (0, 1) if np.isnan(numbers).all() else (np.nanmin(numbers), np.nanmax(numbers))
            pair = [
                self.by_number({side.name: own.to_numpy()}, limits)
                for side, own in zip(sides, prediction.values, strict=True)
            ]
        else:
            pair = [
                self.by_group(side, own, [*labels.colors.values()])
                for side, own in zip(sides, labels.codes, strict=True)
            ]
        return [*pair[::-1], self.by_number({prediction.target.name: prediction.scores})]
