"""Embeddings that are read off a plan between landmarks, and extended to other cells by interpolation."""

from dataclasses import dataclass

import numpy as np
import torch

from ... import ot
from ..._numeric.neighbors import average, nearest
from ..landmarks import Located, Neighborhood, Sample, spread_keypoints
from ..trust import landmark_remoteness, support
from ._unioncom import unioncom


@dataclass(frozen=True)
class Interpolator:
    """Embeds a cell at the inverse-distance mean of its nearest landmarks."""

    home: Neighborhood
    remoteness: torch.Tensor
    #: The embedding of the landmarks. With `None`, a cell's embedding is its own unit vector.
    values: torch.Tensor | None

    @property
    def width(self) -> int:
        """The dimension of the embedding."""
        return (self.home.landmarks if self.values is None else self.values).shape[1]

    def __call__(self, points: torch.Tensor) -> torch.Tensor:
        """Return the embedding of unit vectors, then their confidence and their weight in transport."""
        return self.place(points, self.home.locate(points))

    def place(self, points: torch.Tensor, at: Located) -> torch.Tensor:
        """Do the same for unit vectors that have been located."""
        if self.values is not None:
            weights = torch.nn.functional.normalize(1 / (at.distances + 1e-6).square(), p=1, dim=1)
            points = average(self.values, at.neighbors, weights)
        confidence = support(average(self.remoteness, at.neighbors))
        return torch.cat([points, confidence, torch.ones_like(confidence)], dim=1)


def _barycentres(plan: torch.Tensor, y: torch.Tensor, neighborhood: Neighborhood) -> torch.Tensor:
    """Project the query's cells. One that the plan leaves out goes where its nearest transported neighbours go."""
    sent = plan.sum(1) > 1e-25
    values = torch.as_tensor(ot.barycentric_projection(plan.to(y.dtype), y, fill=0.0), device=y.device)
    around = nearest(neighborhood.landmarks[~sent], neighborhood.landmarks[sent], neighborhood.n_neighbors)[1]
    values[~sent] = average(values[sent], around)
    return values


def fit_interpolators(
    sample: Sample,
    neighborhoods: list[Neighborhood],
    plan: torch.Tensor,
    embedding: str,
    rng: np.random.Generator,
    remoteness: list[torch.Tensor] | None = None,
) -> list[Interpolator]:
    """Return the query's and the reference's encoder, given a dense plan between the sample's points.

    By default, a landmark's `remoteness` is its distance from the keypoints.
    """
    x, y = sample.query.points, sample.reference.points
    values = unioncom(x, y, plan, rng) if embedding == "unioncom" else (_barycentres(plan, y, neighborhoods[0]), None)
    if remoteness is None:
        chosen = spread_keypoints(sample.query.keypoints, sample.reference.keypoints, rng)
        remoteness = [
            landmark_remoteness(side.points, side.keypoints[chosen], neighborhood.locate(side.points))
            for neighborhood, side in zip(neighborhoods, sample.sides, strict=True)
        ]
    return list(map(Interpolator, neighborhoods, remoteness, values))
