"""What the keypoints say to the refined method, and how much is asked of them."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from ..._numeric.distances import squared_distances
from ..._numeric.neighbors import average
from .._cca import Moments
from ..landmarks import Located
from ._joint import View

#: The share of variance that smoothing removes from noisy data, and from clean data.
_NOISY, _CLEAN = 0.3, 0.1
#: The weight, beside the relation, of a cell's distance to its nearest keypoint. The relation alone cannot tell a type
#: that has no keypoint from the nearest one that has. With the distance, such a type meets its like on the other side.
_REACH = 1.3


def relative(cost: torch.Tensor) -> torch.Tensor:
    """Divide a cost by its mean."""
    return cost / (cost.mean() + 1e-20)


def noise(view: View, cells: Located) -> float:
    """Return the share of variance that smoothing removes."""
    return float((cells.points - average(view.smoothed, cells.neighbors)).var(0).sum() / cells.points.var(0).sum())


@dataclass(frozen=True)
class Reliance:
    """How much is asked of the pairs and how much of the plan.

    In noisy data one cell says little, so pairs are smoothed and the plan's marginals do the work. In clean data the
    pairs are right as they are, and matching the types' shares would only drag cells into the wrong type.
    """

    keypoint_smoothing: float
    #: This many pairs weigh as much as the plan.
    even_pairs: float
    penalty_factor: float
    mass_decay: float
    #: The ridge and the power of the canonical correlation from the pairs alone, and its weight in the embedding.
    pairs_only: tuple[float, float]
    pairs_only_weight: float

    @classmethod
    def at(cls, noise: float) -> "Reliance":
        """Interpolate between the settings for noisy and for clean data."""
        t = float(np.clip(math.log(_NOISY / max(noise, 1e-6)) / math.log(_NOISY / _CLEAN), 0, 1))
        return cls(0.7 * (1 - t), 12 * 0.2**t, 0.5 * 0.2**t, t, (1.2 / 12**t, 1.5 - t / 2), 1.05 + 0.25 * t)


@dataclass(frozen=True)
class Guidance:
    """What the trusted keypoints say."""

    pairs: Moments
    #: Their share of the moments, beside the plan's.
    share: float
    #: For each side, a vector for each landmark's place among the keypoints, and a mass that falls far from them.
    relations: list[torch.Tensor]
    masses: list[torch.Tensor]
    #: For each side, the map under which cells are compared, if it is not their plain distance.
    metrics: list[torch.Tensor] | None

    @classmethod
    def of(
        cls,
        views: list[View],
        located: list[Located],
        keypoints: list[Located],
        weights: torch.Tensor,
        guides: np.ndarray,
        metrics: list[torch.Tensor] | None,
        reliance: Reliance,
        temperature: float,
        coverage: float,
    ) -> "Guidance":
        """Learn from all `keypoints` by their `weights`, and relate the landmarks to those that are `guides`.

        At a `coverage` of 0, a remote cell is taken to have no counterpart; at 1, to be of a type that the keypoints
        missed by chance.
        """
        smoothed, relations, masses = [], [], []
        for side, (view, cells, at) in enumerate(zip(views, located, keypoints, strict=True)):
            profiles = view.smoothed if metrics is None else view.smoothed @ metrics[side]
            smoothed.append(at.points.lerp(average(view.home.landmarks, at.neighbors), reliance.keypoint_smoothing))
            ends = (cells.neighbors, at.neighbors[guides])
            distances = relative(squared_distances(*(average(profiles, neighbors) for neighbors in ends)))
            nearest = distances.amin(1, keepdim=True)
            decay = (-reliance.mass_decay * relative(nearest).clamp(max=20)).exp()
            masses.append((view.weight(cells.neighbors) ** (1 - coverage) * decay)[:, 0])
            relation = torch.softmax(distances / -temperature, dim=1)
            relations.append(torch.cat([relation.sqrt(), _REACH * coverage * nearest.sqrt()], dim=1))
        odds = math.sqrt(len(weights) / reliance.even_pairs)
        return cls(Moments.of_pairs(smoothed[0], smoothed[1], weights), odds / (1 + odds), relations, masses, metrics)

    def guide(self, rows: list[np.ndarray]) -> torch.Tensor:
        """Return the guiding matrix between some landmarks of each side."""
        return relative(squared_distances(self.relations[0][rows[0]], self.relations[1][rows[1]]))
