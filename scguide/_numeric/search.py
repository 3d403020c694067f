"""Nearest neighbours among any number of points, which are approximate among many."""

import numpy as np
import torch

from .._progress import progress
from .distances import row_blocks
from .neighbors import Shortlists, nearest, scan_all, scored
from .threads import side_by_side

_EXACT_PAIRS = 1 << 27
_LIST_SIZE, _LIST_SAMPLE, _LIST_ROUNDS = 256, 24, 3
_PROBES = 2
_QUERY_BLOCK = 1 << 14
#: From so many lists on, the nearest is itself sought in shortlists, which cover this many around each.
_MANY_LISTS, _COVERED = 600, 10


def _lengths(points: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", points, points)


def _members(codes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in the order of their codes, and where each code starts among them."""
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    return order, np.concatenate([[0], np.bincount(codes, minlength=count).cumsum()])


def _shortlists(centres: np.ndarray) -> Shortlists | None:
    return Shortlists.of(torch.from_numpy(centres), _COVERED) if len(centres) >= _MANY_LISTS else None


class Index:
    """Many points, sorted into lists around centres. A query reads only the lists of its nearest centres."""

    def __init__(self, base: np.ndarray) -> None:
        # The rule keeps the cost of finding a list level with that of reading it.
        count = int(min(len(base) / _LIST_SIZE, 2 * len(base) ** 0.5))
        sample = base[np.random.default_rng(0).choice(len(base), _LIST_SAMPLE * count, replace=False)]
        centres = sample[:count]
        for _ in range(_LIST_ROUNDS):
            codes = scan_all(sample, scored(centres, _lengths(centres)), 1, _shortlists(centres))[1][:, 0]
            order, starts = _members(codes, len(centres))
            starts = np.unique(starts)
            centres = np.add.reduceat(sample[order], starts[:-1]) / np.diff(starts)[:, None].astype(np.float32)
        self._centres, self._shortlists = scored(centres, _lengths(centres)), _shortlists(centres)
        order, self._starts = _members(scan_all(base, self._centres, 1, self._shortlists)[1][:, 0], len(centres))
        self._base, self._order = base, order.astype(np.int32)

    def _points(self, first: int, last: int) -> np.ndarray:
        """Gather some lists. A sorted copy of all would be as large as the base."""
        points = self._base.take(self._order[first:last], axis=0)
        return scored(points, _lengths(points))

    def _read_lists(self, query: np.ndarray, lists: np.ndarray, best: np.ndarray, rows: np.ndarray) -> None:
        """Merge one list into each query's `best`. A list is read once, for all who ask."""
        from . import compiled

        asking, edges = _members(lists, len(self._centres))
        wanted = np.flatnonzero(np.diff(edges) * np.diff(self._starts))

        def read(some: np.ndarray) -> None:
            for own in some:
                first, last = self._starts[own : own + 2]
                compiled.scan(query, asking[edges[own] : edges[own + 1]], self._points(first, last), first, best, rows)

        parts = np.array_split(wanted, 1 + len(query) // _QUERY_BLOCK)
        list(progress(side_by_side(read, parts), "Searching neighbours", len(parts)))

    def _probe(self, query: np.ndarray, k: int, probes: int) -> tuple[np.ndarray, np.ndarray]:
        from . import compiled

        if probes > min(len(self._centres), compiled.MOST_NEIGHBORS):
            return scan_all(query, self._points(0, len(self._base)), k)
        nearby = scan_all(query, self._centres, probes, self._shortlists if probes <= _COVERED else None)[1]
        best, rows = compiled.unfilled(len(query), k)
        for lists in nearby.T:  # The nearest list first sets a close bound.
            self._read_lists(query, lists, best, rows)
        if len(short := np.flatnonzero(rows[:, -1] < 0)):  # Their lists held fewer than k points.
            best[short], rows[short] = self._probe(query[short], k, 4 * probes)
        return best, rows

    def search(self, query: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Do as `nearest`. A query's result does not depend on the other queries."""
        distances, rows = self._probe(query, k, _PROBES)
        for span in row_blocks(*rows.shape):
            distances[span] = np.maximum(distances[span] + _lengths(query[span])[:, None], 0)
            rows[span] = self._order[rows[span]]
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
