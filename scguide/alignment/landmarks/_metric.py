"""A distance under which cell types lie further apart than the states within one.

A keypoint that stands alone for its type differs from the type's other cells by chance. It misleads least if the
directions in which cells of one type vary count for little. This is probabilistic linear discriminant analysis
(Ioffe 2006), with coarse clusters in place of known types.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch.nn.functional import normalize

from ..._numeric.clusters import cluster
from ..._numeric.neighbors import average, nearest
from ._neighborhood import Located

_CLUSTERS, _RESTARTS = 10, 3
_RIDGE = 0.4  # As a share of the mean variance within clusters.
#: Of an axis's variance, in units of that within clusters, this much is noise. No axis is dropped entirely.
_NOISE, _LEAST_SIGNAL = 0.5, 0.02
_NEIGHBORS, _SMOOTHING = 15, 0.7


def _scatter_within(points: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
    codes, centres = cluster(points, _CLUSTERS, rng)
    residuals = (points - centres[codes]).double()
    return residuals.T @ residuals / len(points)


@dataclass(frozen=True)
class TypeMetric:
    """Orthogonal axes of one modality, and how far each is stretched."""

    axes: torch.Tensor
    stretch: torch.Tensor

    @classmethod
    def fit(cls, points: torch.Tensor, rng: np.random.Generator) -> "TypeMetric":
        """Whiten the variation within clusters, then shrink the axes along which the clusters hardly differ."""
        within = torch.stack([_scatter_within(points, rng) for _ in range(_RESTARTS)]).mean(0)
        values, vectors = torch.linalg.eigh(within)
        whitener = vectors / (values.clamp(min=0) + _RIDGE * values.mean() + 1e-6).sqrt()
        whitened = (points - points.mean(0)).double() @ whitener
        total, turn = torch.linalg.eigh(whitened.T @ whitened / len(points))
        signal = (total - _NOISE).clamp(min=_LEAST_SIGNAL)
        axes, stretch, _ = torch.linalg.svd(whitener @ turn * (signal / (2 * signal + 1)).sqrt())
        return cls(axes.float(), (stretch / stretch[0]).float())

    def matrix(self, strength: float = 1.0) -> torch.Tensor:
        """Return the map. At a `strength` of 0, it leaves all distances as they are."""
        return self.axes * self.stretch**strength

    def gaps(self, cells: Located, keypoints: Located) -> torch.Tensor:
        """Return the squared distance from each landmark's neighbourhood to the nearest keypoint, as unit vectors."""
        own, others = (
            normalize(at.points.lerp(average(cells.points, at.neighbors[:, :_NEIGHBORS]), _SMOOTHING) @ self.matrix())
            for at in (cells, keypoints)
        )
        return average(nearest(own, others, 1)[0], cells.neighbors)
