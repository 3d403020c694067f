"""Rare populations, which a sample of landmarks would hold too few cells of to keep apart.

A cell is smoothed over its nearest landmarks, and a type with fewer than those is blurred into the types around it. So
such a *rare group* is found first, among far more cells, and is then given enough landmarks.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch

from ..._numeric.clusters import nearest_centre
from ..._numeric.distances import squared_distances
from ._common_regions import Surveyed

#: The landmarks of one rare group: two neighbourhoods' worth.
RARE_LANDMARKS = 50
#: A cell is of a rare group from this depth on, which outweighs odds of seven to one for its region.
_MARGIN = 4


@dataclass(frozen=True)
class RareGroups:
    """The centres of the common types and of the rare groups, in a space where each type has a deviation of about 1.

    Its fields are part of the stored format.
    """

    whitener: torch.Tensor
    common: torch.Tensor
    centres: torch.Tensor
    #: As a column, the squared distance from its centre at which each rare group ends.
    reaches: torch.Tensor
    #: The inverse covariance of each common region.
    precisions: torch.Tensor
    #: The centres of the rare groups that were not kept. Their cells are of no other.
    rivals: torch.Tensor | None = None

    def only(self, groups: list[list[int]]) -> "RareGroups":
        """Keep some of the rare groups, and make one of each group."""
        others = [at for at in range(len(self)) if not any(at in own for own in groups)]
        centres = torch.stack([self.centres[own].mean(0) for own in groups])
        reaches = [
            (self.reaches[own, 0] + 2 * (self.centres[own] - centre).square().sum(1)).max()
            for own, centre in zip(groups, centres, strict=True)
        ]
        rivals = self.centres[others] if others else None
        return replace(self, centres=centres, reaches=torch.stack(reaches)[:, None], rivals=rivals)

    def __len__(self) -> int:
        return len(self.centres)

    def locate(self, points: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return each cell's nearest rare group, and its depth: twice the log of how much likelier it is there.

        Out of the reach of all rare groups, that is minus infinity.
        """
        points = points @ self.whitener
        distances = squared_distances(self.centres, points)
        best = torch.where(distances < self.reaches, distances, torch.inf).min(0)
        limits = torch.inf if self.rivals is None else squared_distances(self.rivals, points).amin(0)
        rows, depths = torch.nonzero(best.values < limits)[:, 0], torch.full_like(best.values, -torch.inf)
        near = Surveyed.of(points[rows], self.common, self.precisions)
        depths[rows] = near.depths(self.centres).gather(0, best.indices[None, rows])[0]
        return best.indices, depths

    def __call__(self, points: torch.Tensor) -> torch.Tensor:
        """Return each cell's rare group, or -1."""
        codes, depths = self.locate(points)
        return torch.where(depths > _MARGIN, codes, -1)

    def redrawn(
        self, members: torch.Tensor, count: int, others: torch.Tensor, rng: np.random.Generator
    ) -> torch.Tensor:
        """Return further points of a rare group: its centre, with the scatter of `others` around theirs."""
        donors = others[rng.choice(len(others), count)] @ self.whitener
        scatter = donors - self.common[nearest_centre(donors, self.common)]
        spread = (members @ self.whitener).var(0).sum().sqrt()
        return members.mean(0) + spread * torch.nn.functional.normalize(scatter) @ self.whitener.inverse()
