"""Which few cells stand best for a modality: medoids, under masses that favour rare populations."""

from typing import Any

import numpy as np
import torch
from torch.nn.functional import normalize

from .._numeric.density import inverse_density
from .._numeric.neighbors import average, nearest
from .._rows import take
from ._options import LANDMARKS
from .landmarks import Neighborhood, load

#: The most cells that can be proposed, well under the number of candidates.
MAX_PROPOSALS = 500

_POOL = 20_000
_ROUNDS = 4


def _thin(masses: torch.Tensor, rng: np.random.Generator) -> tuple[np.ndarray, torch.Tensor]:
    """Keep about `LANDMARKS` cells, the rare ones first. Return them, and masses that make up for the others."""
    least = 1.0 if len(masses) <= LANDMARKS else 2 * MAX_PROPOSALS / len(masses)
    chances = (masses * LANDMARKS).clamp(least, 1)
    kept = np.flatnonzero(rng.random(len(masses)) < chances.numpy())
    return kept, (masses / chances)[kept]


def _medoids(costs: torch.Tensor, masses: torch.Tensor, served: torch.Tensor, count: int) -> list[int]:
    """Choose the candidates (columns) that bring the cells (rows) the least cost, where they now pay `served`.

    Each in turn is the one that gains most. In further rounds, each is taken out and chosen again.
    """
    chosen, bills = [-1] * count, served.repeat(count + 1, 1)
    paid, totals = served, (masses @ torch.minimum(costs, served[:, None])).double()
    for slot in list(range(count)) * _ROUNDS:
        chosen[slot], bills[slot] = -1, served
        before, paid = paid, bills.amin(0)
        changed = paid != before
        now, earlier = (torch.minimum(costs[changed], own[changed, None]) for own in (paid, before))
        totals += masses[changed] @ (now - earlier)  # What all would pay, with each candidate added.
        taken = torch.tensor([own for own in chosen if own >= 0], dtype=torch.long)
        chosen[slot] = int(totals.index_fill(0, taken, torch.inf).argmin())
        bills[slot] = costs[:, chosen[slot]]
    return chosen


def propose(
    matrix: Any,
    free: np.ndarray,
    labelled: np.ndarray,
    count: int,
    rng: np.random.Generator,
    needs: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return `count` of the `free` rows, and the share of the free cells that are nearest to each.

    A candidate is taken as it is, and the cells that it serves are averaged with their neighbours. So the winner lies
    in the middle of a population and has little noise of its own, and a stray cell is no population.
    Given each row's `needs` for a label, those are its mass in place of its rarity.
    """
    rows, known = (np.sort(rng.permutation(part)[:_POOL]) for part in (free, labelled))
    cells = load(take(matrix, np.concatenate([rows, known])))
    located = Neighborhood.fit(cells).locate(cells)
    points, anchors = located.points.split([len(rows), len(known)])
    smoothed = normalize(average(located.points, located.neighbors[: len(rows)]))
    masses = inverse_density(smoothed) if needs is None else torch.from_numpy(needs[rows] / needs[rows].sum())
    kept, masses = _thin(masses, rng)
    # Between unit vectors this is the squared distance, squared again so that a distant population weighs more.
    costs = (2 - 2 * smoothed[kept] @ points[kept].T).square_()
    served = nearest(smoothed[kept], anchors, 1)[0][:, 0].square() if len(known) else torch.full_like(masses, 16)
    chosen = kept[_medoids(costs, masses, served, count)]
    owners = nearest(smoothed, torch.cat([points[chosen], anchors]), 1)[1][:, 0]
    owners[chosen] = torch.arange(count)
    return rows[chosen], np.bincount(owners.numpy(), minlength=count)[:count] / len(rows)
