"""A transferred column: its types, their scores and their markers."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._data.checks import has_column, is_numeric, label_texts, obs_column
from .._data.colors import label_colors
from .._data.copies import Transfer
from .._data.labels import known_labels
from ..store import Stored
from ._markers import FEWEST_CELLS, Comparison, Grid, Marker, linked_markers, links_between, top_features
from ._sides import ShownSide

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
    #: The type that its markers point to instead, if there is one.
    resembles: str

    @property
    def is_few(self) -> bool:
        """Whether it has too few cells to judge its markers."""
        return self.n_cells < FEWEST_CELLS

    @property
    def is_contradicted(self) -> bool:
        """Whether its cells have the markers of another type, or lack most of their own."""
        n_flat = sum(marker.level == "flat" for marker in self.markers)
        return bool(self.resembles) or (not self.is_few and n_flat > len(self.markers) / 2)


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
    target: ShownSide
    source: ShownSide
    #: The column in the target's cells, and in the source's.
    values: tuple[pd.Series, pd.Series]
    scores: np.ndarray
    #: `None` for a column of numbers.
    labels: Labels | None = None
    types: list[Type] = field(default_factory=list)
    unassigned: Type | None = None
    grid: Grid | None = None
    has_links: bool = False
    #: Why there are no markers, if there are none.
    obstacle: str = ""

    @classmethod
    def read(cls, stored: Stored, transfer: Transfer, sides: dict[str, ShownSide]) -> "Prediction":
        """Count the types, and measure their markers."""
        target, source, mdata = sides[transfer.target], sides[transfer.source], stored.mdata
        predicted, known = target.adata.obs[transfer.name].iloc[target.cells], pd.Series(np.nan, index=source.cells)
        if has_column(mdata, source.name, transfer.column):
            known = obs_column(mdata, source.name, transfer.column, "column").iloc[source.cells]
        scores = target.adata.obs[transfer.score].to_numpy(np.float64, na_value=0)[target.cells]
        if is_numeric(predicted):
            known = pd.to_numeric(known, errors="coerce").astype(float)
            values = (predicted.astype(float), known.where(np.isfinite(known)))
            return cls(transfer, target, source, values, scores)
        return cls(transfer, target, source, (predicted, known), scores)._with_types(stored)

    def _with_types(self, stored: Stored) -> "Prediction":
        sides, labels = (self.target, self.source), Labels.of(stored, self.transfer, *self.values)
        links, n_types = links_between(stored, *sides), min(labels.n_predicted, _LISTED_TYPES)
        own, other = (np.where(codes < n_types, codes, -1) for codes in labels.codes)
        groups = np.where(self.assigned, own, n_types)  # The unassigned cells come last.
        top: list[list[Marker]] = []
        compared, obstacle = Comparison([], {}, None), ""
        if (groups == groups[0]).all():
            obstacle = "All cells were given the same label, so there are no others to compare them with."
        else:
            try:
                top = top_features(links, sides, groups, n_types + 1)
                if links is not None:
                    compared = linked_markers(links, sides, (own, other), n_types)
            except ValueError:  # Only a reduction was aligned, or the features have since been dropped.
                obstacle = (
                    f"Markers cannot be shown, since {sides[bool(top)].name!r} lacks the measurements of its features."
                )

        def described(at: int, label: str) -> Type:
            scores = self.scores[groups == at]
            markers, highest = (own[at] if at < len(own) else [] for own in (compared.markers, top))
            resembles = list(labels.colors)[compared.resembles[at]] if at in compared.resembles else ""
            return Type(label, len(scores), scores.mean(), markers, highest, resembles)

        return replace(
            self,
            labels=labels,
            types=[described(at, label) for at, label in enumerate(list(labels.colors)[:n_types])],
            unassigned=None if self.assigned.all() else described(n_types, "unassigned"),
            grid=compared.grid,
            has_links=bool(compared.markers),
            obstacle=obstacle,
        )

    @property
    def assigned(self) -> np.ndarray:
        """Whether each cell has a prediction."""
        return self.values[0].notna().to_numpy()
