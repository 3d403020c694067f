"""Whether labels mark groups of similar cells."""

import numpy as np
import torch
from torch.nn.functional import normalize

from ..._rows import take
from ..landmarks import Neighborhood, load
from ._chance import Check, odds_of, permutation_test
from ._problem import Cells, Problem

_MEMBERS, _CELLS = 30, 1500  # At most so many labelled cells are tested: of one label, and of all.
_FEWEST_TESTED = 4


def labelled_rows(side: Cells, n_labels: int, rng: np.random.Generator) -> np.ndarray:
    """Draw some cells of each label, in the order of the labels."""
    codes = side.codes
    rows = rng.permutation(side.order[codes[side.order] >= 0])
    rows = rows[np.argsort(codes[rows], kind="stable")]
    turn = np.arange(len(rows)) - np.searchsorted(codes[rows], codes[rows])
    return rows[turn < max(2, min(_MEMBERS, _CELLS // n_labels))]


def _coherence(points: torch.Tensor, codes: np.ndarray, rng: np.random.Generator) -> tuple[float, ...]:
    """Test whether a labelled cell is nearest to the other cells of its label. Return the share, chance and p."""
    tested = np.bincount(codes)[codes] > 1
    if tested.sum() < _FEWEST_TESTED:
        return np.nan, np.nan, np.nan
    points = normalize(points - points.mean(0))
    likeness = (points @ points.T).fill_diagonal_(-2)
    neighbors = likeness.topk(max(1, min(3, len(codes) // (codes.max() + 1) - 1))).indices.cpu().numpy()[tested]

    def statistics(orders: np.ndarray) -> np.ndarray:
        shuffled = codes[orders]
        return (shuffled[:, neighbors] == shuffled[:, tested, None]).mean((1, 2))[:, None]

    return permutation_test(statistics, len(codes), rng)


def check_labels(problem: Problem, neighborhoods: list[Neighborhood], rng: np.random.Generator) -> Check:
    """Return the check of the side whose labels hold less well.

    Names that were swapped pass it, since any naming of clusters holds within its own modality. Nor does the likeness
    between types tell: CD4 and CD8 T cells are near in RNA and far apart in protein. Only other evidence can.
    """
    size, found = problem.n_labels, []
    if size < 2:
        return Check.untested(size)
    for side, neighborhood in zip(problem.sides, neighborhoods, strict=True):
        rows = labelled_rows(side, size, rng)
        points = normalize(load(take(side.matrix, rows), neighborhood.centre.device) - neighborhood.centre)
        score, chance, p_value = _coherence(points, side.codes[rows].astype(np.int64), rng)
        found.append(Check(size, score, chance, p_value, 1.0 if np.isnan(p_value) else odds_of(p_value, len(rows))))
    return min(found, key=lambda check: (check.odds, check.score))
