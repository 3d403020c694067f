"""Find small groups of cells that are far likelier as a type of their own than as strays of the common ones.

Each candidate is one more component in the mixture of the common regions, and is fitted by expectation maximisation:
first among the cells that fit their region worst, then among all.
"""

from dataclasses import dataclass

import numpy as np
import torch

from ..._numeric.clusters import k_means
from ..._numeric.distances import squared_distances
from ._common_regions import Surveyed, survey
from ._rare_groups import RareGroups

#: The search starts from each of so many strays and from the keypoints that lie furthest out, with a few cells each.
_STRAYS, _KEYPOINT_SEEDS, _GATHERED, _ROUNDS = 1000, 24, 4, 3
_CANDIDATES, _MOST_GROUPS = 32, 12
#: With a larger share of the cells, a type has enough landmarks anyway.
_FEWEST_CELLS, _LARGEST_SHARE = 4.5, 1 / 60
#: The tail of a common type falls short of these: the squared deviations from every region, the mean probability of
#: its members, and the log likelihood that it gains for each.
_LEAST_GAP, _LEAST_CERTAINTY, _LEAST_GAIN = 12, 0.75, 3
#: In squared distance, no member is further from the centre than so many times the mean, or than so many times a
#: common cell. Else a rare group would swell to take in all debris.
_REACH, _WIDEST = 2.5, 5
#: Its cells scatter at least this share as much as others do. Closer ones are copies of one cell.
_LEAST_SCATTER = 0.3
#: A rare group is two if its halves are this far apart, in variances along the line between them and along any axis.
_SPLIT_ALONG, _SPLIT_ANY, _FEWEST_SPLIT = 20, 45, 5
_SPLIT_ROUNDS = 5


@dataclass(frozen=True)
class _Candidates:
    """A row for each candidate, with the log odds that each cell belongs to it."""

    odds: torch.Tensor
    #: The probabilities, with the many tiny ones as 0.
    shares: torch.Tensor

    def __getitem__(self, rows: torch.Tensor | list[int]) -> "_Candidates":
        return _Candidates(self.odds[rows], self.shares[rows])

    def gains(self) -> torch.Tensor:
        return (torch.nn.functional.softplus(self.odds) - self.odds.sigmoid()).sum(1)

    def distinct(self, count: int) -> "_Candidates":
        """Keep those that gain most, of which none shares many cells with the others."""
        sizes, overlaps = self.shares.sum(1).cpu().numpy(), (self.shares @ self.shares.T).cpu().numpy()
        chosen: list[int] = []
        for at in self.gains().argsort(descending=True, stable=True).tolist():
            if len(chosen) < count and overlaps[at, chosen].sum() < sizes[at] / 4:
                chosen.append(at)
        return self[chosen]


def _fit(cells: Surveyed, shares: torch.Tensor, region_sizes: torch.Tensor, usual: torch.Tensor) -> _Candidates:
    for _ in range(_ROUNDS):
        sizes = shares.sum(1, keepdim=True)
        centres = shares @ cells.points / sizes
        # A mean lies nearer to its own cells than it would without them, which would let any few confirm it.
        stretch = (sizes / (sizes - shares)).square_()
        distances = squared_distances(centres, cells.points).mul_(stretch)
        # The members' mean squared distance from their centre, as a multiple of a common cell's.
        scatters = (shares * distances).sum(1, keepdim=True) / (sizes * usual)
        odds = cells.depths(centres, stretch).div_(2).add_(sizes.log()).sub_(region_sizes[cells.regions].log())
        odds.masked_fill_(distances > (_REACH * scatters).clamp(max=_WIDEST) * usual, -20).clamp_(min=-20)
        found = _Candidates(odds, odds.sigmoid() * (odds > -5))
        found = found[(found.shares.sum(1) > 2) & (scatters[:, 0] >= _LEAST_SCATTER)]
        shares = found.shares
    return found


def _halves(members: torch.Tensor) -> list[torch.Tensor]:
    """Part two rare types that lie nearer to each other than to any common one."""
    if len(members) < 2 * _FEWEST_SPLIT:
        return [members]
    offsets = members - members.mean(0)
    axis = torch.linalg.svd(offsets, full_matrices=False)[2][0]
    codes, centres = k_means(offsets, torch.stack([axis, -axis]), _SPLIT_ROUNDS)
    if len(centres) < 2 or (sizes := torch.bincount(codes)).min() < _FEWEST_SPLIT:
        return [members]
    line, rest = centres[1] - centres[0], offsets - centres[codes]
    gap = line.square().sum() - rest.var(0).sum() * (1 / sizes).sum()
    is_two = gap > max(_SPLIT_ALONG * (rest @ line / line.norm()).var(), _SPLIT_ANY * rest.var(0).mean())
    return [members[codes == 0], members[codes == 1]] if is_two else [members]


def find_rare_groups(points: torch.Tensor, keypoints: torch.Tensor, rng: np.random.Generator) -> RareGroups | None:
    """Search some random cells."""
    whitener, cells = survey(points, rng)
    sizes = torch.bincount(cells.regions).float()
    usual = (cells.points - cells.common[cells.regions]).square().sum(1).median().clamp(min=1e-6)
    rows = cells.gaps.topk(min(_STRAYS, len(points))).indices
    strays, guides = cells[rows], Surveyed.of(keypoints @ whitener, cells.common, cells.precisions)
    seeds = torch.cat([strays.points, guides.points[guides.gaps.topk(min(_KEYPOINT_SEEDS, len(keypoints))).indices]])
    for _ in range(2):
        shares = seeds.new_zeros(len(seeds), len(rows)).scatter_(1, strays.depths(seeds).topk(_GATHERED).indices, 1)
        seeds = shares @ strays.points / _GATHERED
    shares = _fit(strays, shares, sizes, usual).distinct(_CANDIDATES).shares
    found = _fit(cells, shares.new_zeros(len(shares), len(points)).index_copy_(1, rows, shares), sizes, usual)

    counts = found.shares.sum(1)
    fitting = (counts >= _FEWEST_CELLS) & (counts < _LARGEST_SHARE * len(points))
    fitting &= cells.apart(found.shares @ cells.points / counts[:, None]).amin(1) >= _LEAST_GAP
    fitting &= (found.shares.square().sum(1) >= _LEAST_CERTAINTY * counts) & (found.gains() >= _LEAST_GAIN * counts)
    members = [cells.points[own > 0.5] for own in found[fitting].distinct(_MOST_GROUPS).shares]
    members = [half for own in members if len(own) > 2 for half in _halves(own)]
    if not members:
        return None
    reaches = [_REACH * own.var(0).sum() * len(own) / (len(own) - 1) for own in members]
    centres = torch.stack([own.mean(0) for own in members])
    return RareGroups(whitener, cells.common, centres, torch.stack(reaches)[:, None], cells.precisions)
