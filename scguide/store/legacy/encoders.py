"""The parts in which earlier encoders differ from the present ones."""

from dataclasses import dataclass

import torch

from ..._numeric.distances import squared_distances
from ..._numeric.neighbors import average
from ...alignment import JointEncoder, Located

_MARGIN, _AMBIGUITY_WEIGHT = 8, 0.5


@dataclass(frozen=True)
class AmbiguousEncoder(JointEncoder):
    """That of formats 1 to 5, whose confidence also falls where a cell's matches are spread widely."""

    #: For each landmark, from 0 to 1.
    ambiguity: torch.Tensor

    def place(self, points: torch.Tensor, at: Located) -> torch.Tensor:
        """Return the embedding of located cells, then their confidence and their weight in transport."""
        columns = super().place(points, at)
        columns[:, -2:-1] *= 1 - _AMBIGUITY_WEIGHT * average(self.ambiguity, at.neighbors[:, :3]) ** 4
        return columns


@dataclass(frozen=True)
class RoundGroups:
    """The `RareGroups` of stored format 4, in which all common regions were round."""

    whitener: torch.Tensor
    common: torch.Tensor
    centres: torch.Tensor
    reaches: torch.Tensor

    def __call__(self, points: torch.Tensor) -> torch.Tensor:
        """Return each cell's rare group, or -1."""
        points = points @ self.whitener
        distances = squared_distances(self.centres, points)
        best = torch.where(distances < self.reaches, distances, torch.inf).min(0)
        depths = squared_distances(self.common, points).amin(0) - best.values
        return torch.where(depths > _MARGIN, best.indices, -1)
