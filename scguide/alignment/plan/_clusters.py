"""Coarse clusters of cells."""

import numpy as np
import torch
from torch.nn.functional import normalize, one_hot

from ..._numeric.distances import squared_distances

_ITERATIONS = 8


def cluster(points: torch.Tensor, count: int, rng: np.random.Generator) -> tuple[torch.Tensor, torch.Tensor]:
    """Return each point's cluster and the centres, by a few rounds of k-means. Few points get fewer clusters."""
    centres = points[rng.permutation(len(points))[: max(1, min(count, len(points) // 10))]]
    for _ in range(_ITERATIONS):
        codes = squared_distances(points, centres).argmin(1)
        centres = normalize(one_hot(codes, len(centres)).float(), p=1, dim=0).T @ points
    return codes, centres
