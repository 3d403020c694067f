"""Masses under which a rare population counts about as much as a common one."""

import torch

from .distances import squared_distances
from .neighbors import average, nearest

_PROBES = 400
_NEIGHBORS = 10
#: As a share of the mean squared distance: wide enough to span a cell type, and no more.
_BANDWIDTH = 0.3


def even_masses(points: torch.Tensor) -> torch.Tensor:
    """Return masses that sum to 1, and are inverse to the density around each point.

    Means and spreads under them hardly depend on the shares of the types. Points are averaged with their neighbours
    first, or the noisiest ones would pass for rare.
    """
    step = -(-len(points) // _PROBES)
    k = max(1, min(_NEIGHBORS, len(points) // _NEIGHBORS))
    return inverse_density(average(points[::step], nearest(points, points[::step], k)[1]))


def inverse_density(points: torch.Tensor) -> torch.Tensor:
    """Do as `even_masses` for points that are smooth already."""
    distances = squared_distances(points, points[:: -(-len(points) // _PROBES)])
    masses = 1 / (distances / -(_BANDWIDTH * distances.mean() + 1e-20)).exp().mean(1).clamp(min=1 / _PROBES)
    return masses / masses.sum()


def variances(points: torch.Tensor, masses: torch.Tensor) -> torch.Tensor:
    """Return each column's variance under masses that sum to 1."""
    return masses @ (points - masses @ points).square()
