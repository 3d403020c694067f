"""Nearest neighbours: exact among a few thousand points, approximate among many."""

import numpy as np
import torch

from .._progress import progress
from .distances import row_blocks
from .threads import side_by_side

#: From this many pairs on, loading compiled code pays off. It is more than those among the landmarks.
COMPILED_PAIRS = 12_000_000

_EXACT_PAIRS = 1 << 27
_LIST_SIZE, _LIST_SAMPLE, _LIST_ROUNDS = 256, 24, 3
_PROBES = 2
_EXACT_BLOCK, _QUERY_BLOCK = 1 << 12, 1 << 16


def _scored(base: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return `base` in the form that `compiled.scan` takes. A score is a squared distance less the query's length."""
    return np.column_stack([-2 * base, lengths])


def _scan_all(query: np.ndarray, scored: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    from . import compiled

    query, (best, rows) = np.require(query, np.float32, ["C", "W"]), compiled.unfilled(len(query), k)

    def scan(start: int) -> None:
        compiled.scan(query, np.arange(start, min(start + _EXACT_BLOCK, len(query))), scored, 0, best, rows)

    list(side_by_side(scan, range(0, len(query), _EXACT_BLOCK)))
    return best, rows


def _can_compile(query: torch.Tensor, base: torch.Tensor, k: int) -> bool:
    if len(query) * len(base) < COMPILED_PAIRS or query.device.type != "cpu" or query.dtype != torch.float32:
        return False
    from .compiled import MOST_NEIGHBORS

    return k <= MOST_NEIGHBORS and not (query.requires_grad or base.requires_grad) and bool(query.sum().isfinite())


def nearest(
    query: torch.Tensor, base: torch.Tensor, k: int, bonus: torch.Tensor | None = None
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the squared distances to the `k` nearest rows of `base`, nearest first, and their row numbers.

    Each row of `base` is ranked as if it were nearer by its `bonus`.
    """
    lengths, k = base.square().sum(1) - (0 if bonus is None else bonus), min(k, len(base))
    if _can_compile(query, base, k):
        best, order = _scan_all(query.numpy(), _scored(base.numpy(), lengths.numpy()), k)
        distances, rows = torch.from_numpy(best), torch.from_numpy(order).long()
    else:
        found = [
            torch.addmm(lengths, query[own], base.T, alpha=-2).topk(k, largest=False)
            for own in row_blocks(max(1, len(query)), len(base))
        ]
        distances, rows = torch.cat([part.values for part in found]), torch.cat([part.indices for part in found])
    distances += query.square().sum(1, keepdim=True) + (0 if bonus is None else bonus.take(rows))
    return distances.clamp_(min=0), rows


def average(values: torch.Tensor, neighbors: torch.Tensor, weights: torch.Tensor | None = None) -> torch.Tensor:
    """Average rows of `values` over each row of `neighbors`. Each row of `weights` sums to 1."""
    mode = "mean" if weights is None else "sum"
    return torch.nn.functional.embedding_bag(neighbors, values.contiguous(), mode=mode, per_sample_weights=weights)


def share_out(masses: torch.Tensor, neighbors: torch.Tensor, size: int) -> torch.Tensor:
    """Divide each mass among its row of `neighbors`, and return what each of `size` points gets."""
    shares = (masses / neighbors.shape[1]).repeat_interleave(neighbors.shape[1])
    return masses.new_zeros(size).index_add_(0, neighbors.flatten(), shares)


def _lengths(points: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", points, points)


def _members(codes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in the order of their codes, and where each code starts among them."""
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    return order, np.concatenate([[0], np.bincount(codes, minlength=count).cumsum()])


class Index:
    """Many points, sorted into lists around centres. A query reads only the lists of its nearest centres."""

    def __init__(self, base: np.ndarray) -> None:
        # The rule keeps the cost of finding a list level with that of reading it.
        count = int(min(len(base) / _LIST_SIZE, 2 * len(base) ** 0.5))
        sample = base[np.random.default_rng(0).choice(len(base), _LIST_SAMPLE * count, replace=False)]
        centres = sample[:count]
        for _ in range(_LIST_ROUNDS):
            order, starts = _members(_scan_all(sample, _scored(centres, _lengths(centres)), 1)[1][:, 0], len(centres))
            starts = np.unique(starts)
            centres = np.add.reduceat(sample[order], starts[:-1]) / np.diff(starts)[:, None].astype(np.float32)
        self._centres = _scored(centres, _lengths(centres))
        order, self._starts = _members(_scan_all(base, self._centres, 1)[1][:, 0], len(centres))
        self._order, self._points = order.astype(np.int32), np.empty((len(base), base.shape[1] + 1), np.float32)
        for rows in row_blocks(*base.shape):
            block = base[order[rows]]
            self._points[rows] = _scored(block, _lengths(block))

    def _probe(self, query: np.ndarray, k: int, probes: int) -> tuple[np.ndarray, np.ndarray]:
        from . import compiled

        if probes > min(len(self._centres), compiled.MOST_NEIGHBORS):
            return _scan_all(query, self._points, k)
        best, rows = compiled.unfilled(len(query), k)
        for lists in _scan_all(query, self._centres, probes)[1].T:  # The nearest list first sets a close bound.
            asking, edges = _members(lists, len(self._centres))
            for own in np.flatnonzero(np.diff(edges) * np.diff(self._starts)):
                first, last = self._starts[own : own + 2]
                compiled.scan(query, asking[edges[own] : edges[own + 1]], self._points[first:last], first, best, rows)
        if len(short := np.flatnonzero(rows[:, -1] < 0)):  # Their lists held fewer than k points.
            best[short], rows[short] = self._probe(query[short], k, 4 * probes)
        return best, rows

    def search(self, query: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Do as `nearest`. A query's result does not depend on the other queries."""
        distances, rows = np.empty((len(query), k), np.float32), np.empty((len(query), k), np.int32)

        def fill(start: int) -> None:
            span = slice(start, start + _QUERY_BLOCK)
            best, found = self._probe(query[span], k, _PROBES)
            distances[span], rows[span] = np.maximum(best + _lengths(query[span])[:, None], 0), self._order[found]

        starts = range(0, len(query), _QUERY_BLOCK)
        list(progress(side_by_side(fill, starts), "Searching neighbours", len(starts)))
        return distances, rows


def search(query: np.ndarray, base: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Do as `nearest` for arrays of any length, through an `Index` once exact search is too slow."""
    k = min(k, len(base))
    query, base = (np.require(points, np.float32, ["C", "W"]) for points in (query, base))
    if len(query) * len(base) > _EXACT_PAIRS and min(len(query), len(base)) >= 16 * _LIST_SIZE:
        from .compiled import MOST_NEIGHBORS

        if k <= MOST_NEIGHBORS:
            return Index(base).search(query, k)
    exact = nearest(torch.from_numpy(query), torch.from_numpy(base), k)
    return exact[0].numpy(), exact[1].numpy().astype(np.int32)
