"""What is to be aligned, and the evidence that ties it together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..plan import class_centres
from ._links import Links


@dataclass(frozen=True)
class Problem:
    """Two matrices with a row per cell, in memory or Dask arrays, and what ties them together."""

    matrices: tuple[Any, Any]
    #: Row numbers, shape ``(U, 2)``.
    pairs: np.ndarray
    #: Matched class centres, as a matrix for each side.
    centres: tuple[np.ndarray, np.ndarray]
    #: `cost`, `guide`, `p` and `q` for :func:`scguide.ot.solve`.
    arrays: dict[str, Any]
    links: Links | None = None

    @classmethod
    def create(
        cls,
        matrices: tuple[Any, Any],
        pairs: np.ndarray,
        codes: list[np.ndarray],
        n_labels: int,
        arrays: dict[str, Any],
        links: Links | None = None,
    ) -> "Problem":
        """Compute the class centres from each cell's label code, which is -1 for none."""
        x, y = (class_centres(matrix, side, n_labels) for matrix, side in zip(matrices, codes, strict=True))
        return cls(matrices, pairs, (x, y), arrays, links)

    @property
    def preferred(self) -> tuple[np.ndarray, np.ndarray] | None:
        """With links, whether each cell has linked values: a large bridge must not crowd those out of a sample."""
        return None if self.links is None else (self.links.batches[0] >= 0, self.links.batches[1] >= 0)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of source and of target cells."""
        return self.matrices[0].shape[0], self.matrices[1].shape[0]
