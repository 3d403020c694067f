"""A quick t-SNE: of a sample, with each other cell put among its nearest sampled cells."""

from dataclasses import dataclass

import numpy as np

from .._data.voting import neighbor_weights

_FEWEST_CELLS, _SAMPLE_CELLS = 10, 2000
_NEIGHBORS = 4


@dataclass(frozen=True)
class Tsne:
    """The layout of some cells, which is filled in as they are asked for."""

    #: The sampled cells in the common space, and in the plane.
    sample: np.ndarray
    flat: np.ndarray
    #: The usual distance in the plane from a sampled cell to its nearest one, and to its few nearest.
    gap: float
    reach: float
    #: A row for each cell, or NaN.
    points: np.ndarray

    @staticmethod
    def suits(n_cells: int, n_columns: int) -> bool:
        """Tell whether there are enough cells, and anything to flatten."""
        return n_cells >= _FEWEST_CELLS and n_columns > 2

    @classmethod
    def fit(cls, cells: np.ndarray) -> "Tsne":
        """Lay out a sample of the cells."""
        from sklearn.manifold import TSNE

        rows = np.random.default_rng(0).permutation(len(cells))[:_SAMPLE_CELLS]
        tsne = TSNE(perplexity=min(40, len(rows) / 4), max_iter=400, angle=0.8, init="pca", random_state=0)
        sample, points = cells[rows], np.full((len(cells), 2), np.nan, np.float32)
        points[rows] = flat = tsne.fit_transform(sample)
        near = flat[neighbor_weights(sample, sample, _NEIGHBORS).indices.reshape(len(rows), -1)]
        distances = np.linalg.norm(near - near[:, :1], axis=2)
        return cls(sample, flat, float(np.median(distances[:, 1])), float(np.median(distances[:, 1:])), points)

    def place(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the coordinates of the `cells` in those `rows`."""
        new = np.isnan(self.points[rows, 0])
        if new.any():
            weights = neighbor_weights(cells[new], self.sample, _NEIGHBORS)
            near = self.flat[weights.indices.reshape(-1, _NEIGHBORS)]
            # A mean over neighbours that t-SNE put in different islands would draw a bridge between them.
            shares = weights.data.reshape(-1, _NEIGHBORS) * (
                np.linalg.norm(near - near[:, :1], axis=2) <= 4 * self.reach
            )
            jitter = np.random.default_rng(0).normal(scale=self.gap / 2, size=self.points.shape)[rows[new]]
            self.points[rows[new]] = (near * shares[..., None]).sum(1) / shares.sum(1, keepdims=True) + jitter
        return self.points[rows]
