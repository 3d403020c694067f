"""What is to be aligned, and the evidence that ties it together."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..landmarks import class_centres
from ._links import Links


@dataclass(frozen=True)
class Cells:
    """One side of a problem."""

    #: A row per cell, in memory or as a Dask array.
    matrix: Any
    #: Whether each row holds no cell, and whether it belongs to a bridge.
    empty: np.ndarray
    bridge: np.ndarray
    #: Each cell's label among those that both sides have, or -1.
    codes: np.ndarray
    #: All rows, in an order that their values decide. Cells are drawn from this, so the order they came in has no say.
    order: np.ndarray


@dataclass(frozen=True)
class Problem:
    """The cells of two modalities, and what ties them together."""

    sides: tuple[Cells, Cells]
    #: Row numbers, shape ``(U, 2)``.
    pairs: np.ndarray
    n_labels: int = 0
    links: Links | None = None
    #: `cost`, `guide`, `p` and `q` for :func:`scguide.ot.solve`.
    arrays: dict[str, Any] = field(default_factory=dict)
    #: Matched points that stand in for the links, as a matrix for each side.
    promoted: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def matrices(self) -> tuple[Any, Any]:
        """The query's and the reference's."""
        return self.sides[0].matrix, self.sides[1].matrix

    @property
    def codes(self) -> list[np.ndarray]:
        """The labels of both sides."""
        return [side.codes for side in self.sides]

    @property
    def has_bridge(self) -> bool:
        """Whether some query cells belong to a bridge."""
        return bool(self.sides[0].bridge.any())

    @property
    def rows(self) -> list[np.ndarray]:
        """For each side, the rows that take part. The user's own `arrays` cover all."""
        return [np.flatnonzero(~side.empty | bool(self.arrays)) for side in self.sides]

    @property
    def ordered(self) -> list[np.ndarray]:
        """The rows that hold cells, in each side's `order`."""
        return [side.order[~side.empty[side.order]] for side in self.sides]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of query and of reference cells that take part."""
        query, reference = map(len, self.rows)
        return query, reference

    @property
    def preferred(self) -> tuple[np.ndarray, np.ndarray] | None:
        """With links, whether each cell has linked values: a large bridge must not crowd those out of a sample."""
        return None if self.links is None else (self.links.batches[0] >= 0, self.links.batches[1] >= 0)

    def centres(self) -> list[np.ndarray]:
        """Return each side's keypoints that are no cells: the centres of the labels, then the promoted points."""
        centres = [class_centres(side.matrix, side.codes, side.order, self.n_labels) for side in self.sides]
        return centres if self.promoted is None else list(map(np.concatenate, zip(centres, self.promoted, strict=True)))

    def without(self, kinds: list[str]) -> "Problem":
        """Leave out some of "pairs", "labels" and "links"."""
        return replace(
            self,
            pairs=self.pairs[:0] if "pairs" in kinds else self.pairs,
            n_labels=0 if "labels" in kinds else self.n_labels,
            links=None if "links" in kinds else self.links,
        )
