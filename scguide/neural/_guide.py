"""The guiding matrix on mini-batches."""

from typing import Any

import numpy as np
import torch

from .._numeric.arguments import as_pairs, as_tensor
from .._numeric.distances import Geometry, squared_distances
from ..ot.parts import check_relation, jensen_shannon

CPU = torch.device("cpu")

_SAMPLE = 2000  # The largest cost and the largest G are taken from this many points.


def as_points(value: Any, name: str) -> torch.Tensor:
    """Return float32 points on the CPU: a row of any shape for each."""
    points = as_tensor(value, name, CPU, torch.float32).detach()
    if points.ndim < 2 or 0 in points.shape:
        raise ValueError(f"`{name}` needs a vector or an image for each point, got shape {tuple(points.shape)}.")
    return points


class Guide:
    """Both domains' features and their keypoints. Only a batch at a time goes to the device."""

    def __init__(
        self, x: torch.Tensor, y: torch.Tensor, keypoints: Any, temperature: float, device: torch.device
    ) -> None:
        self.features, self.device = (x.flatten(1), y.flatten(1)), device
        self.pairs = as_pairs(keypoints, (len(x), len(y)), CPU).numpy()
        check_relation(len(self.pairs), temperature, "js")
        self.free = [np.delete(np.arange(len(z)), rows) for z, rows in zip(self.features, self.pairs.T, strict=True)]
        if min(map(len, self.free)) == 0:
            raise ValueError("`keypoints` pairs every point of a domain, so there is nothing to guide. Pass fewer.")
        samples = [np.random.default_rng(0).permutation(len(z))[:_SAMPLE] for z in self.features]
        self._keypoints = [z[rows].to(device) for z, rows in zip(self.features, self.pairs.T, strict=True)]
        self._temperatures = [
            temperature * float(Geometry(z[rows], "sqeuclidean", name).max)
            for z, rows, name in zip(self.features, samples, "xy", strict=True)
        ]
        self._largest = 1.0
        self._largest = float(self.matrix(*(self.relations(side, samples[side][:500]) for side in (0, 1))).max()) or 1.0

    def draw(self, side: int, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return rows of unpaired points: all of them if there are at most `size`."""
        free = self.free[side]
        return free if len(free) <= size else free[rng.integers(len(free), size=size)]

    def relations(self, side: int, rows: np.ndarray) -> torch.Tensor:
        """Return the relations of some points to the keypoints of their side."""
        costs = squared_distances(self.features[side][rows].to(self.device), self._keypoints[side])
        return torch.softmax(costs / -self._temperatures[side], dim=1)

    def matrix(self, source: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        """Return the Jensen-Shannon divergences between relations, as a share of the largest."""
        return jensen_shannon(source, target) / self._largest
