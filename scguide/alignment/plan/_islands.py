"""Rare populations, which a sample of landmarks would hold too few cells of to keep apart.

A cell is smoothed over its nearest landmarks, and a type with fewer than those is blurred into the types around it. So
such an *island* is found first, among far more cells, and is then given enough landmarks.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch

from ..._numeric.distances import squared_distances
from ..._numeric.neighbors import nearest
from ._clusters import cluster

#: The landmarks of one island: two neighbourhoods' worth.
ISLAND_LANDMARKS = 50
_MOST_ISLANDS, _FEWEST_CELLS = 10, 5
#: The common types are described by the centres of so many clusters of so many cells, if they hold this share of them.
_CENTRES, _CLUSTERED, _COMMON_SHARE = 40, 3000, 0.008
_RIDGE = 0.1  # As a share of the mean variance within clusters.
#: The search starts from some of the cells and the keypoints that lie furthest out, and gathers a few cells for each.
_STRAYS, _STRAY_SEEDS, _KEYPOINT_SEEDS, _GATHERED, _ROUNDS = 1500, 48, 24, 4, 4
#: An island lies this far from every common centre, as a squared number of deviations.
_LEAST_GAP = 20
#: Its inland is the cells that are nearer to it by this share of that gap. The shore, which is those that are nearer by
#: less, may hold at most so many for each of them.
_INLAND, _SHORE = 0.3, 0.8
#: No cell of it lies further from its centre than this many times the mean, in squared distance.
_REACH = 2.5
#: Its cells scatter at least this share as much as others do. Closer ones are copies of one cell.
_LEAST_SCATTER = 0.3
#: A cell is of an island if it is so much nearer to it. That outweighs odds of fifty to one for a common cluster.
_MARGIN = 8


def _seeds(points: torch.Tensor, gaps: torch.Tensor, count: int) -> torch.Tensor:
    """Return points with large `gaps` to the common centres, of which no two lie nearer to each other than that."""
    gaps, rows = gaps.topk(min(_STRAYS, len(gaps)))
    covered = (squared_distances(points[rows], points[rows]) <= gaps).cpu().numpy()
    chosen: list[int] = []
    is_open = np.ones(len(rows), bool)
    while is_open.any() and len(chosen) < count:
        chosen.append(int(is_open.argmax()))
        is_open &= ~covered[chosen[-1]]
        is_open[chosen[-1]] = False
    return points[rows[chosen]]


@dataclass(frozen=True)
class _Groups:
    """Candidates for islands: for each, whether each point belongs to it."""

    members: torch.Tensor
    sizes: torch.Tensor
    centres: torch.Tensor
    distances: torch.Tensor
    reaches: torch.Tensor

    @classmethod
    def of(cls, members: torch.Tensor, points: torch.Tensor) -> "_Groups":
        sizes = members.sum(1, keepdim=True)
        centres = members @ points / sizes
        # A mean lies nearer to its own cells than it would without them, which would let any few confirm it.
        distances = squared_distances(centres, points).mul_(members * ((sizes / (sizes - 1)) ** 2 - 1) + 1)
        return cls(members, sizes, centres, distances, _REACH * (members * distances).sum(1, keepdim=True) / sizes)

    def nearer_by(self, gaps: torch.Tensor, margins: torch.Tensor | float) -> torch.Tensor:
        """Return whether each point is within reach, and nearer than to the common centres by the margin."""
        return self.distances < torch.minimum(gaps - margins, self.reaches)


@dataclass(frozen=True)
class Islands:
    """The centres of the common types and of the islands, in a space where each type has a deviation of about 1.

    Its fields are part of the stored format.
    """

    whitener: torch.Tensor
    common: torch.Tensor
    centres: torch.Tensor
    #: As a column, the squared distance from its centre at which each island ends.
    reaches: torch.Tensor

    @classmethod
    def find(cls, points: torch.Tensor, keypoints: torch.Tensor, rng: np.random.Generator) -> "Islands":
        """Look among random cells for small groups that empty space parts from all common types."""
        some = points[:_CLUSTERED]
        codes, centres = cluster(some, _CENTRES, rng)
        values, vectors = torch.linalg.eigh((some - centres[codes]).double().T.cov())
        whitener = (vectors / (values.clamp(min=0) + _RIDGE * values.mean() + 1e-9).sqrt()).float()
        common = centres[torch.bincount(codes, minlength=len(centres)) >= _COMMON_SHARE * len(some)] @ whitener
        points, keypoints = points @ whitener, keypoints @ whitener
        gaps, lonely = (nearest(own, common, 1)[0][:, 0] for own in (points, keypoints))
        seeds = torch.cat([_seeds(points, gaps, _STRAY_SEEDS), _seeds(keypoints, lonely, _KEYPOINT_SEEDS)])
        # In deep noise a cell's nearest are the many of a common type, and its own show only in its direction.
        gathered = []
        for bonus in (None, gaps):
            first = nearest(seeds, points, _GATHERED, bonus)[1]
            gathered.append(nearest(points[first].mean(1), points, _GATHERED, bonus)[1])
        members = points.new_zeros(2 * len(seeds), len(points)).scatter_(1, torch.cat(gathered), 1)
        groups = _Groups.of(members, points)
        for _ in range(_ROUNDS):
            members = groups.nearer_by(gaps, _INLAND * nearest(groups.centres, common, 1)[0]).float()
            sizes = members.sum(1)
            groups = _Groups.of(members[(sizes >= 3) & (sizes < ISLAND_LANDMARKS * len(points) / _CLUSTERED)], points)
        sizes, apart, shores = (
            groups.sizes[:, 0],
            nearest(groups.centres, common, 1)[0][:, 0],
            groups.nearer_by(gaps, 0).sum(1),
        )
        fitting = (apart >= _LEAST_GAP) & (sizes >= _FEWEST_CELLS) & (shores - sizes <= _SHORE * sizes)
        fitting &= groups.reaches[:, 0] >= _LEAST_SCATTER * _REACH * gaps.median()
        chosen: list[int] = []
        taken = torch.zeros_like(gaps)
        for at in torch.nonzero(fitting)[:, 0][(apart * sizes)[fitting].argsort(descending=True, stable=True)].tolist():
            if len(chosen) < _MOST_ISLANDS and groups.members[at] @ taken < sizes[at] / 4:
                chosen.append(at)
                taken = torch.maximum(taken, groups.members[at])
        return cls(whitener, common, groups.centres[chosen], groups.reaches[chosen])

    def only(self, chosen: list[int]) -> "Islands":
        """Keep some of the islands."""
        return replace(self, centres=self.centres[chosen], reaches=self.reaches[chosen])

    def __len__(self) -> int:
        return len(self.centres)

    def locate(self, points: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return each cell's island or -1, and how much nearer it is to that than to any common centre."""
        if not len(self) or not len(points):
            return torch.full((len(points),), -1, device=points.device), points.new_zeros(len(points))
        points = points @ self.whitener
        distances = squared_distances(self.centres, points)
        best = torch.where(distances < self.reaches, distances, torch.inf).min(0)
        depths = squared_distances(self.common, points).amin(0) - best.values
        return torch.where(depths > _MARGIN, best.indices, -1), depths

    def __call__(self, points: torch.Tensor) -> torch.Tensor:
        """Return each cell's island, or -1."""
        return self.locate(points)[0]

    def redrawn(
        self, members: torch.Tensor, count: int, others: torch.Tensor, rng: np.random.Generator
    ) -> torch.Tensor:
        """Return further points of an island: its centre, with the scatter of `others` around theirs."""
        donors = others[rng.choice(len(others), count)] @ self.whitener
        scatter = donors - self.common[nearest(donors, self.common, 1)[1][:, 0]]
        spread = (members @ self.whitener).var(0).sum().sqrt()
        return members.mean(0) + spread * torch.nn.functional.normalize(scatter) @ self.whitener.inverse()
