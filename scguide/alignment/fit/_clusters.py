"""Small clusters of landmarks, between which the refined method solves its plans. Their means have little noise."""

from dataclasses import dataclass

import numpy as np
import torch
from torch.nn.functional import normalize, one_hot

from ..._numeric.clusters import k_means
from ..._numeric.neighbors import average
from .._cca import Moments
from ..landmarks import Located

#: At most so many, of at least so many cells on average.
_CLUSTERS, _CELLS = 128, 4


@dataclass(frozen=True)
class Clusters:
    """Those of one side."""

    #: The landmarks, and for each cluster the share that each has in it.
    cells: torch.Tensor
    members: torch.Tensor
    #: Each cluster's share of the cells, and the mean of its cells once they are smoothed twice.
    masses: torch.Tensor
    profiles: torch.Tensor

    @classmethod
    def of(cls, landmarks: Located, rows: np.ndarray, rng: np.random.Generator) -> "Clusters":
        """Cluster some `rows` of the landmarks."""
        smoothed = average(landmarks.points, landmarks.neighbors)
        points = landmarks.points.lerp(smoothed, 0.5)[rows]
        count = max(min(_CLUSTERS, len(rows) // _CELLS), min(len(rows), _CELLS**2))
        own = one_hot(k_means(points, points[rng.permutation(len(rows))[:count]], 8)[0]).T.float()
        members = own.new_zeros(len(own), len(landmarks.points))
        members[:, rows] = normalize(own, p=1)
        return cls(landmarks.points, members, own.mean(1), members @ average(smoothed, landmarks.neighbors))


def moments_of(sides: list[Clusters], plan: torch.Tensor) -> Moments:
    """Return those of the cells, if their clusters are coupled by a plan of any total mass."""
    plan = plan / plan.sum()
    plan = plan * (plan > 1e-20)  # Subnormal numbers would slow the products down.
    (x, y), (first, second) = (side.cells for side in sides), (side.members for side in sides)
    p, q, cross = plan.sum(1) @ first, plan.sum(0) @ second, (first @ x).T @ plan @ (second @ y)
    square = torch.cat([torch.cat([x.T * p @ x, cross], dim=1), torch.cat([cross.T, y.T * q @ y], dim=1)])
    return Moments(torch.cat([p @ x, q @ y]).double(), square.double(), x.shape[1])


def relative(cost: torch.Tensor) -> torch.Tensor:
    """Divide a cost by its mean."""
    return cost / (cost.mean() + 1e-20)
