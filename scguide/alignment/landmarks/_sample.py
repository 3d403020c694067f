"""The cells that a model is fitted on: landmarks that cover the data, and the keypoints."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ..._numeric.neighbors import nearest
from ..._rows import take
from .._options import LANDMARKS
from ._rare_groups import RARE_LANDMARKS, RareGroups
from ._rare_search import find_rare_groups

#: Relations use at most this many keypoints, so that their cost stops growing with the pairs.
MAX_KEYPOINTS = 256

_POOL = 50_000


def unit_rows(points: torch.Tensor) -> torch.Tensor:
    """Scale each row to length 1. A row of zeros stays."""
    points = points / points.abs().amax(1, keepdim=True).clamp(min=torch.finfo(points.dtype).tiny)
    return torch.nn.functional.normalize(points, dim=1)


def load(block: Any, device: torch.device | str = "cpu") -> torch.Tensor:
    """Return rows as float32 unit vectors."""
    return unit_rows(torch.from_numpy(np.array(block, np.float32)).to(device))


@dataclass(frozen=True)
class SampledCells:
    """One modality's part of the sample. All points are unit vectors."""

    #: The landmarks, then the class centres.
    points: torch.Tensor
    #: The row of each landmark in the modality. A row of a rare population may stand for several, and is the first.
    rows: np.ndarray
    #: Every paired cell, then the class centres.
    keypoints: torch.Tensor
    #: The rare populations, if any were found.
    rare_groups: RareGroups | None = None


@dataclass(frozen=True)
class Sample:
    """Both sides, and the pairs among their `points`."""

    query: SampledCells
    reference: SampledCells
    pairs: torch.Tensor

    @property
    def sides(self) -> tuple[SampledCells, SampledCells]:
        """The query and the reference."""
        return self.query, self.reference


def spread_keypoints(x: torch.Tensor, y: torch.Tensor, rng: np.random.Generator) -> np.ndarray:
    """Pick at most `MAX_KEYPOINTS` pairs: most at random, the rest where those leave the widest gaps."""
    if len(x) <= MAX_KEYPOINTS:
        return np.arange(len(x))
    first, rest = np.split(rng.permutation(len(x)), [MAX_KEYPOINTS * 3 // 4])
    both = torch.cat([x, y], dim=1)
    gaps = nearest(both[rest], both[first], 1)[0][:, 0]
    return np.sort(np.concatenate([first, rest[gaps.topk(MAX_KEYPOINTS - len(first)).indices.cpu().numpy()]]))


def _pool(usable: np.ndarray, preferred: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    pool = rng.choice(usable, min(_POOL, len(usable)), replace=False)
    if preferred is not None and not preferred.all():
        pool = np.concatenate([rng.permutation(usable[preferred[usable]])[:_POOL], pool[~preferred[pool]]])[:_POOL]
    return pool


def _landmarks(
    points: torch.Tensor,
    n_required: int,
    rare_groups: RareGroups | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, torch.Tensor]:
    """Take the first points, an even sample of the others, and enough of each rare group.

    A rare group that lacks cells gets further points, under the positions of its cells.
    """
    cells, members, drawn = points[n_required:], [], []
    if rare_groups is not None:
        codes = rare_groups(points).cpu().numpy()
        members = [np.flatnonzero(codes == code)[:RARE_LANDMARKS] for code in range(len(rare_groups))]
        members = [own for own in members if len(own) > 1]
        drawn = [unit_rows(rare_groups.redrawn(points[own], RARE_LANDMARKS - len(own), cells, rng)) for own in members]
    stand_ins = [np.resize(own, len(more)) for own, more in zip(members, drawn, strict=True)]
    order = np.concatenate([np.arange(n_required), *members, np.arange(len(points))])
    chosen = order[np.sort(np.unique(order, return_index=True)[1])[: LANDMARKS - sum(map(len, drawn))]]
    return np.concatenate([chosen, *stand_ins]), torch.cat([points[chosen], *drawn])


@dataclass(frozen=True)
class Pool:
    """The cells of one side that its landmarks are chosen from."""

    rows: np.ndarray
    points: torch.Tensor
    #: The rows of the pairs that must be landmarks. If landmarks are to be chosen, they are the first of `rows`.
    kept: np.ndarray
    paired: torch.Tensor
    #: The class centres, and those together with the kept pairs.
    virtual: torch.Tensor
    guides: torch.Tensor
    is_whole: bool

    @property
    def keypoints(self) -> torch.Tensor:
        """Every paired cell, then the class centres."""
        return torch.cat([self.paired, self.virtual])

    def rare_groups(self, rng: np.random.Generator) -> RareGroups | None:
        """Look for rare populations."""
        return find_rare_groups(self.points[len(self.kept) :], self.guides, rng)

    def side(self, rare_groups: RareGroups | None, rng: np.random.Generator) -> SampledCells:
        """Choose the landmarks, of which the `rare_groups` get enough."""
        rows, points = self.rows, self.points
        if not self.is_whole:
            taken, points = _landmarks(points, len(self.kept), rare_groups, rng)
            rows = rows[taken]
        return SampledCells(torch.cat([points, self.virtual]), rows, self.keypoints, rare_groups)


def draw_pools(
    matrices: tuple[Any, Any],
    usable: list[np.ndarray],
    pairs: np.ndarray,
    centres: list[np.ndarray],
    route: str,
    rng: np.random.Generator,
    device: torch.device,
    preferred: tuple[np.ndarray, np.ndarray] | None = None,
) -> list[Pool]:
    """Load all `usable` rows for the dense route, and some for the sparse one, the `preferred` cells first."""
    paired = [load(take(matrix, rows), device) for matrix, rows in zip(matrices, pairs.T, strict=True)]
    chosen = np.arange(len(pairs)) if route == "dense" else spread_keypoints(paired[0], paired[1], rng)
    pools, inputs = [], zip(matrices, usable, paired, pairs[chosen].T, centres, preferred or (None, None), strict=True)
    for matrix, rows, cells, kept, extra, first in inputs:
        virtual, is_whole = load(extra, device), route == "dense" or len(rows) <= LANDMARKS
        if not is_whole:
            drawn = _pool(rows, first, rng)
            rows = np.concatenate([kept, drawn[~np.isin(drawn, kept)]])
        points, guides = load(take(matrix, rows), device), torch.cat([cells[chosen], virtual])
        pools.append(Pool(rows, points, kept, cells, virtual, guides, is_whole))
    return pools


def _positions(rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    order = np.argsort(rows, kind="stable")
    return order[np.searchsorted(rows[order], wanted)]


def draw_sample(pools: list[Pool], rare_groups: Sequence[RareGroups | None], rng: np.random.Generator) -> Sample:
    """Choose the landmarks of both sides."""
    query, reference = (pool.side(own, rng) for pool, own in zip(pools, rare_groups, strict=True))
    positions = [
        np.concatenate([_positions(side.rows, pool.kept), len(side.rows) + np.arange(len(pool.virtual))])
        for side, pool in zip((query, reference), pools, strict=True)
    ]
    return Sample(query, reference, torch.from_numpy(np.column_stack(positions)).to(query.points.device))


def class_centres(matrix: Any, codes: np.ndarray, order: np.ndarray, n_classes: int) -> np.ndarray:
    """Return the mean direction of each class, from at most 1,000 of its cells. Code -1 is no class."""
    members = [order[codes[order] == code] for code in range(n_classes)]
    members = [rows[:: -(-len(rows) // 1000)] for rows in members]
    if not members:
        return np.empty((0, matrix.shape[1]), np.float32)
    cells = load(take(matrix, np.concatenate(members)))
    return torch.stack([part.mean(0) for part in cells.split([len(rows) for rows in members])]).numpy()
