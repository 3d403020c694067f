"""Linked features as a cost between the cells of two modalities.

They are compared in two ways. A cell's *contrasts* say how far each feature lies from its own modality's mean. They
need no common unit, but mean the same on both sides only if both hold the same types in the same shares, so they are
taken under the plan's marginals. A query cell's *levels* say which of its features are high beside the others. They
are cruder, but still hold in a sorted query, where the contrasts are mere noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch.nn.functional import normalize

from ..._numeric.density import even_masses, variances
from ..._numeric.neighbors import average, nearest, share_out
from ..._rows import dense
from ..landmarks import Landmarks, Located
from ._chance import Check
from ._link_check import LinkedSide, check_links, without_profiles

_MAX_GROUPS = 1000  # Those that are steadiest among neighbours on both sides.
_NEIGHBORS = 15
_SMOOTHING = 0.8
_CLIP = 10
#: A group's weight is its steadiness on both sides to this power. More would leave only the markers of common types.
_STEADINESS_POWER = 0.3
#: A feature that hardly varies under the marginals is not blown up beyond this share of its whole variance.
_VARIANCE_FLOOR = 0.05
_PROBES, _SHUFFLES = 300, 6
#: The agreement of the contrasts from which they are used alone. At 0 the levels are.
_AGREED = 0.4
#: If the levels match the query with a part of the reference that has under the first share of its variance, the query
#: is sorted and the contrasts are not used. From the second share on, this says nothing against them.
_NARROW, _BROAD = 0.2, 0.8
_LEVEL_COST = 0.7  # Between unrelated cells, where the contrasts cost 1.
_LEVEL_MATCHES = 10
_FEWEST_FOR_LEVELS = 5  # Two of their dimensions go to what all cells share.


@dataclass(frozen=True)
class Links:
    """Groups of linked features, each of which has one value in every cell of either side."""

    #: For each side, a function from row numbers to a matrix with a column for each group.
    values: tuple[Callable[[np.ndarray], Any], Callable[[np.ndarray], Any]]
    #: For each side, the batch of each cell as a number. A cell with -1 has no values that can be compared.
    batches: tuple[np.ndarray, np.ndarray]
    weights: np.ndarray
    #: How many features each group sums, signs included.
    sizes: np.ndarray


@dataclass(frozen=True)
class _Reading:
    """The linked features of the landmarks of one side that have them."""

    values: Any
    points: torch.Tensor
    masses: torch.Tensor
    batches: torch.Tensor
    neighbors: torch.Tensor
    #: For all of the side's points: the nearest of those landmarks, and whether it is one of them.
    stand_ins: torch.Tensor
    known: torch.Tensor

    @classmethod
    def read(cls, links: Links, side: int, rows: np.ndarray, cells: Located, bonus: torch.Tensor) -> "_Reading":
        device, batches = cells.points.device, links.batches[side][rows]
        index = torch.from_numpy(np.flatnonzero(batches >= 0)).to(device)
        if len(index) < 3:
            raise ValueError("`links` needs at least 3 cells on each side that are not part of a bridge.")
        known = torch.zeros(len(cells.points), dtype=torch.bool, device=device).index_fill_(0, index, True)
        k = max(2, min(_NEIGHBORS + 1, cells.neighbors.shape[1]))
        stand_ins = nearest(cells.points, cells.points[index], k, bonus[index])[1]
        # A cell is not always its own nearest neighbour, since those are corrected for hubs.
        own = stand_ins[index] == torch.arange(len(index), device=device)[:, None]
        others = stand_ins[index].gather(1, own.byte().argsort(dim=1, stable=True)[:, :-1])
        codes = torch.from_numpy(np.unique(batches[batches >= 0], return_inverse=True)[1]).to(device)
        points = cells.points[index]
        return cls(links.values[side](rows[batches >= 0]), points, even_masses(points), codes, others, stand_ins, known)

    def columns(self, groups: np.ndarray) -> torch.Tensor:
        """Return some groups, less the offset of each batch that the cells' own components do not explain."""
        values = torch.from_numpy(dense(self.values[:, groups]).astype(np.float32)).to(self.points.device)
        mean, deviation = values.mean(0), values.std(0)
        values = values.clamp(mean - _CLIP * deviation, mean + _CLIP * deviation)
        if self.batches.max() == 0:
            return values
        members = torch.nn.functional.one_hot(self.batches).float()
        members -= members.mean(0)
        design = torch.cat([self.points - self.points.mean(0), members], dim=1).double()
        ridge = 1e-3 * torch.eye(design.shape[1], device=design.device)
        slopes = torch.linalg.solve(design.T @ design + ridge, design.T @ values.double()).float()
        return values - members @ slopes[self.points.shape[1] :]

    def steadiness(self, groups: np.ndarray) -> torch.Tensor:
        """Return the share of each group's variance that a cell has in common with its neighbours."""
        values = self.columns(groups)
        centred = values - values.mean(0)
        variance = centred.square().mean(0)
        varies = variance > 1e-10 * values.mean(0).square()
        return torch.where(varies, (centred * average(centred, self.neighbors)).mean(0) / variance, 0).clamp(min=0)

    def smoothed(self, groups: np.ndarray) -> tuple[torch.Tensor, ...]:
        """Return all points' values: as they are, averaged in part, and averaged twice. Others get their stand-ins'."""
        values = self.columns(groups)
        around = average(values, self.neighbors)
        raw, partly = average(values, self.stand_ins).repeat(2, 1, 1)
        raw[self.known], partly[self.known] = values, values.lerp(around, _SMOOTHING)
        return raw, partly, average(around, self.stand_ins)


def _standardised(values: torch.Tensor, masses: torch.Tensor) -> torch.Tensor:
    spread = variances(values, masses) + _VARIANCE_FLOOR * values.var(0)
    return (values - masses @ values) / (spread + 1e-20).sqrt()


def _agreement(x: torch.Tensor, y: torch.Tensor, weights: torch.Tensor, rng: np.random.Generator) -> float:
    """Return how much better cells match than under shuffled links: 0 is no better, and 1 is perfect."""
    x, y = normalize(x[rng.permutation(len(x))[:_PROBES]] * weights), y[rng.permutation(len(y))[: 2 * _PROBES]]
    shuffles = (y[:, rng.permutation(len(weights))] for _ in range(_SHUFFLES))
    true, *shuffled = (float((x @ normalize(z * weights).T).amax(1).mean()) for z in (y, *shuffles))
    chance = float(np.mean(shuffled))
    return (true - chance) / max(1 - chance, 1e-6)


def _levels(x: torch.Tensor, y: torch.Tensor, weights: torch.Tensor, common: list[torch.Tensor]) -> list[torch.Tensor]:
    """Return vectors of one length, less their part along the `common` profiles, which all cells have."""
    common = [profile * weights for profile in common]
    return [(_LEVEL_COST / 2) ** 0.5 * normalize(without_profiles(side * weights, common)) for side in (x, y)]


def _breadth(levels: list[torch.Tensor], sides: list[_Reading], contrasts: torch.Tensor) -> float:
    """Return the share of the variance of the reference's `contrasts` that lies among the query's matches by level."""
    query, reference = sides
    matches = nearest(levels[0][query.known], levels[1][reference.known], _LEVEL_MATCHES)[1]
    masses = query.masses
    for neighbors in (matches, reference.neighbors, reference.neighbors):
        masses = share_out(masses, neighbors, len(reference.points))
    matched, whole = (variances(contrasts[reference.known], own).sum() for own in (masses, reference.masses))
    return float(matched / (whole + 1e-20))


@dataclass(frozen=True)
class LinkedCells:
    """The linked features of both sides' points."""

    values: list[torch.Tensor]
    weights: torch.Tensor
    levels: list[torch.Tensor]
    #: Which points have values of their own.
    known: list[torch.Tensor]
    #: How well the contrasts of the two sides agree: 0 is as with shuffled links, and 1 is perfect.
    agreement: float
    #: How much of the cost comes from the levels.
    level_share: float
    check: Check
    #: The masses under which rare types count as much as common ones. Points without values have none.
    masses: list[torch.Tensor]
    #: The values before they were smoothed, and the weights that were given to their links.
    raw: list[torch.Tensor]
    given: torch.Tensor

    @classmethod
    def create(cls, links: Links, landmarks: Landmarks, rng: np.random.Generator) -> "LinkedCells":
        """Read and smooth the features, and weigh each group by how steady it is among neighbours on both sides."""
        sample, located, neighborhoods = landmarks.sample, landmarks.located, landmarks.neighborhoods
        sides = [_Reading.read(links, k, sample.sides[k].rows, located[k], neighborhoods[k].bonus) for k in (0, 1)]
        given, sizes = (torch.tensor(part, device=sample.pairs.device).float() for part in (links.weights, links.sizes))
        parts = np.array_split(np.arange(len(given)), -(-len(given) // _MAX_GROUPS))
        steady = [torch.cat([side.steadiness(part) for part in parts]) for side in sides]
        weights = given * (steady[0] * steady[1]) ** _STEADINESS_POWER
        if not weights.any():
            raise ValueError(
                "None of the linked features varies from cell type to cell type in both modalities, so `links` cannot "
                "guide the alignment. Link features that mark cell types, and check `layer`."
            )
        best = (weights + 1e-3 * given * steady[1]).topk(min(_MAX_GROUPS, len(weights))).indices.sort().values
        (raw_x, x, smooth_x), (raw_y, y, smooth_y) = (side.smoothed(best.cpu().numpy()) for side in sides)
        masses = [side.masses.new_zeros(len(side.known)).masked_scatter_(side.known, side.masses) for side in sides]
        u, v = map(_standardised, (smooth_x, smooth_y), masses)
        weights, agreement = weights[best], _agreement(u[sides[0].known], v[sides[1].known], weights[best], rng)
        common = [torch.ones_like(weights), smooth_y.mean(0), sizes[best]]
        levels = _levels(smooth_x, v, (given * steady[1].sqrt())[best], common)
        broad = (_breadth(levels, sides, v * weights) - _NARROW) / (_BROAD - _NARROW)
        share = 1 - float(np.clip([agreement / _AGREED, broad], 0, 1).prod())
        share *= int(steady[1].count_nonzero()) >= _FEWEST_FOR_LEVELS
        tested = [
            LinkedSide(values[side.known], side.masses, (given.sqrt() * own**_STEADINESS_POWER)[best])
            for values, side, own in zip((smooth_x, smooth_y), sides, steady, strict=True)
        ]
        check, known = check_links(tested, sizes[best], share, rng), [side.known for side in sides]
        return cls([x, y], weights, levels, known, agreement, share, check, masses, [raw_x, raw_y], given[best])

    def space(self) -> list[torch.Tensor]:
        """Return vectors for all points, whose squared distances are the cost."""
        return [
            torch.cat([((1 - self.level_share) / 2) ** 0.5 * normalize(contrasts), self.level_share**0.5 * levels], 1)
            for contrasts, levels in zip(self.contrasts(self.masses), self.levels, strict=True)
        ]

    def contrasts(self, masses: list[torch.Tensor]) -> list[torch.Tensor]:
        """Return all points' weighted features, standardised under their `masses`."""
        return [_standardised(*side) * self.weights for side in zip(self.values, masses, strict=True)]
