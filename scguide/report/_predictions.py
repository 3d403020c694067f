"""A transferred column: its types, their scores and their markers."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._data.checks import has_column, is_numeric, label_texts, obs_column
from .._data.colors import label_colors
from .._data.copies import Transfer
from .._data.labels import known_labels
from .._data.store import Stored
from ._markers import FEWEST_CELLS, Grid, Marker, linked_markers, links_between, top_features
from ._sides import Side

#: The score from which a label is called sure.
SURE = 0.8

_LISTED_TYPES = 150


@dataclass(frozen=True)
class Type:
    """The cells that were given one label."""

    label: str
    n_cells: int
    score: float
    markers: list[Marker]
    top: list[Marker]

    @property
    def is_few(self) -> bool:
        """Whether it has too few cells to judge its markers."""
        return self.n_cells < FEWEST_CELLS

    @property
    def lacks_markers(self) -> bool:
        """Whether most of its markers are no higher in its cells than in others."""
        return not self.is_few and sum(marker.level == "flat" for marker in self.markers) > len(self.markers) / 2


@dataclass(frozen=True)
class Labels:
    """The labels of a prediction, the commonest first."""

    #: The colour of each, and of those that only the source has.
    colors: dict[str, str]
    #: For the target's cells and for the source's, the position among the `colors`, or -1.
    codes: tuple[np.ndarray, np.ndarray]
    n_predicted: int

    @classmethod
    def of(cls, stored: Stored, transfer: Transfer, predicted: pd.Series, known: pd.Series) -> "Labels":
        """Give the labels of both columns the same codes."""
        columns = [predicted.astype("category"), known_labels(known)[0]]
        texts = [label_texts(own.cat.categories) for own in columns]
        counts = [
            pd.Series(own.value_counts(sort=False).to_numpy(), index=text).sort_values(ascending=False, kind="stable")
            for own, text in zip(columns, texts, strict=True)
        ]
        labels = pd.Index(list(dict.fromkeys(label for own in counts for label in own.index[own > 0])), dtype=object)
        first, second = (
            np.append(labels.get_indexer(text), -1)[own.cat.codes] for own, text in zip(columns, texts, strict=True)
        )
        order = [transfer.source, *stored.keys[::-1]]
        colors = label_colors(stored.mdata, order, labels, transfer.name, transfer.column)
        return cls(colors, (first, second), int(first.max()) + 1)


@dataclass(frozen=True)
class Prediction:
    """One transferred column, in the target's own cells."""

    transfer: Transfer
    target: Side
    source: Side
    #: The column in the target's cells, and in the source's.
    values: tuple[pd.Series, pd.Series]
    scores: np.ndarray
    #: `None` for a column of numbers.
    labels: Labels | None = None
    types: list[Type] = field(default_factory=list)
    grid: Grid | None = None
    has_links: bool = False
    #: Why there are no markers, if there are none.
    obstacle: str = ""

    @classmethod
    def read(cls, stored: Stored, transfer: Transfer, sides: dict[str, Side]) -> "Prediction":
        """Count the types, and measure their markers."""
        target, source, mdata = sides[transfer.target], sides[transfer.source], stored.mdata
        predicted, known = target.adata.obs[transfer.name].iloc[target.cells], pd.Series(np.nan, index=source.cells)
        if has_column(mdata, source.name, transfer.column):
            known = obs_column(mdata, source.name, transfer.column, "column").iloc[source.cells]
        scores = target.adata.obs[transfer.score].to_numpy(np.float64, na_value=0)[target.cells]
        if is_numeric(predicted):
            values = (predicted.astype(float), pd.to_numeric(known, errors="coerce").astype(float))
            return cls(transfer, target, source, values, scores)
        labels, links = Labels.of(stored, transfer, predicted, known), links_between(stored, target, source)
        n_types = min(labels.n_predicted, _LISTED_TYPES)
        own, other = (np.where(codes < n_types, codes, -1) for codes in labels.codes)
        none: list[list[Marker]] = [[] for _ in range(n_types)]
        markers, top, grid, obstacle = none, none, None, ""
        if n_types == 0 or (own == 0).all():
            obstacle = "All cells were given the same label, so there are no others to compare them with." * n_types
        else:
            try:
                top = top_features(target, own, n_types, links)
                if links is not None:
                    markers, grid = linked_markers(links, (target, source), (own, other), n_types)
            except ValueError:  # Only a reduction was aligned, or the features have since been dropped.
                lacking = source if top is not none else target
                obstacle = (
                    f"Markers cannot be shown, since the measured features of {lacking.name!r} are not all there."
                )
        types = [
            Type(label, len(part), part.mean(), markers[at], top[at])
            for at, label in enumerate(list(labels.colors)[:n_types])
            for part in [scores[own == at]]
        ]
        has_links = markers is not none
        return cls(transfer, target, source, (predicted, known), scores, labels, types, grid, has_links, obstacle)

    @property
    def assigned(self) -> np.ndarray:
        """Whether each cell has a prediction."""
        return self.values[0].notna().to_numpy()
