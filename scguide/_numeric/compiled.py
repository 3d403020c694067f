"""Loops that numba compiles. Loading them takes a second, so only large inputs use them.

None starts threads of its own: those would bring a second OpenMP beside torch's, which crashes on macOS.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

_TILE = 2**17  # Scores that stay in the processor's cache.
_USUAL_QUERIES, _MOST_QUERIES = 128, 256  # Each product first copies the whole base, so a tile may outgrow the cache.
_LANES = 64  # A loop of a fixed length becomes a few vector instructions.
_HALVINGS = 12
_FAR = np.float32(3e38)

#: `scan` finds at most this many neighbours.
MOST_NEIGHBORS = 128


def _compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    options |= {"nogil": True, "fastmath": {"nnan", "nsz", "reassoc", "contract"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # There is no folder to cache in.
        return numba.njit(**options)(function)


def _inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that allocates nothing, and so need not count references to its arrays."""
    return _compiled(function, _nrt=False)


@_inner
def _fold(scores: np.ndarray, lanes: np.ndarray) -> None:
    """Put the least of every `_LANES`-th score into `lanes`."""
    for lane in range(_LANES):
        lanes[lane] = scores[lane]
    for start in range(_LANES, len(scores), _LANES):
        part = scores[start:]
        for lane in range(_LANES):
            lanes[lane] = part[lane] if part[lane] < lanes[lane] else lanes[lane]


@_inner
def _count_below(lanes: np.ndarray, limit: np.float32) -> np.int32:
    count = np.int32(0)
    for lane in range(_LANES):
        count = np.int32(count + np.int32(lanes[lane] < limit))
    return count


@_inner
def _bound(lanes: np.ndarray, k: int) -> np.float32:
    """Return a value that `k` lanes do not exceed, and few more."""
    if k > _LANES:
        return _FAR
    low = high = lanes[0]
    for lane in range(_LANES):
        low = lanes[lane] if lanes[lane] < low else low
        high = lanes[lane] if lanes[lane] > high else high
    if k == 1:
        return low
    for _ in range(_HALVINGS):
        middle = low + (high - low) * np.float32(0.5)
        count = _count_below(lanes, middle)
        low, high = (low, middle) if count >= k else (middle, high)
        if k <= count <= k + 1 + k // 8:
            break
    return high


@_inner
def _insert(score: np.float32, row: int, best: np.ndarray, rows: np.ndarray) -> None:
    slot = len(best) - 1
    if score < best[slot]:
        while slot and best[slot - 1] > score:
            best[slot], rows[slot] = best[slot - 1], rows[slot - 1]
            slot -= 1
        best[slot], rows[slot] = score, row


@_inner
def _within(scores: np.ndarray, lanes: np.ndarray, bound: np.float32, picked: np.ndarray, places: np.ndarray) -> int:
    """Put the positions of the scores within the bound into `places`, and count them. Only their lanes are read."""
    n_picked = count = 0
    for lane in range(_LANES):  # Writing each and keeping some needs no branch.
        picked[n_picked] = lane
        n_picked += lanes[lane] <= bound
    for one in range(n_picked):
        for at in range(picked[one], len(scores), _LANES):
            places[count] = at
            count += scores[at] <= bound
    return count


@_inner
def _fill(
    scores: np.ndarray, places: np.ndarray, first: int, best: np.ndarray, rows: np.ndarray, lanes: np.ndarray
) -> None:
    """Sort at most `_LANES` scores into an unfilled `best`. Counting has no branches, and so beats inserting."""
    for lane in range(_LANES):
        lanes[lane] = _FAR
    for one in range(len(places)):
        lanes[one] = scores[places[one]]
    for one in range(len(places)):
        slot = np.int64(_count_below(lanes, lanes[one]))
        while slot < len(best) and rows[slot] >= 0:  # Equal scores.
            slot += 1
        if slot < len(best) and lanes[one] < _FAR:
            best[slot], rows[slot] = lanes[one], first + places[one]


@_inner
def _keep_least(
    tile: np.ndarray, chosen: np.ndarray, first: int, best: np.ndarray, rows: np.ndarray, room: tuple[np.ndarray, ...]
) -> None:
    """Merge each row of scores, numbered from `first`, into the sorted `best` of its query."""
    k, (lanes, picked, places) = best.shape[1], room
    for at in range(len(chosen)):
        scores, own, found = tile[at], best[chosen[at]], rows[chosen[at]]
        _fold(scores, lanes)
        count = _within(scores, lanes, _bound(lanes, k) if own[k - 1] >= _FAR else own[k - 1], picked, places)
        if own[0] >= _FAR and 4 < count <= _LANES:
            _fill(scores, places[:count], first, own, found, lanes)
        else:
            for one in range(count):
                _insert(scores[places[one]], first + places[one], own, found)


def unfilled(n_queries: int, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores and the row numbers that `scan` starts from."""
    return np.full((n_queries, k), _FAR, np.float32), np.full((n_queries, k), -1, np.int32)


@_compiled
def scan(
    query: np.ndarray, chosen: np.ndarray, base: np.ndarray, first: int, best: np.ndarray, rows: np.ndarray
) -> None:
    """Merge the rows of `base`, numbered from `first`, into the `best` of the `chosen` queries.

    The score of a query and a row ``(w, c)`` of `base` is ``query @ w + c``, and the least are kept.
    """
    size, width = -(-len(base) // _LANES) * _LANES, query.shape[1]
    step = min(len(chosen), max(8, min(_TILE // size, _MOST_QUERIES), min(4 * _TILE // size, _USUAL_QUERIES)))
    tile, scores = np.ones((step, width + 1), np.float32), np.empty((step, size), np.float32)
    padded = np.zeros((size, width + 1), np.float32)
    for row in range(len(base)):
        for column in range(width + 1):
            padded[row, column] = base[row, column]
    padded[len(base) :, width] = _FAR
    room = (np.empty(_LANES, np.float32), np.empty(_LANES + 1, np.uint32), np.empty(size + 1, np.uint32))
    for start in range(0, len(chosen), max(step, 1)):
        count = min(step, len(chosen) - start)
        for at in range(count):
            own, into = query[chosen[start + at]], tile[at]
            for column in range(width):
                into[column] = own[column]
        np.dot(tile[:count], padded.T, scores[:count])
        _keep_least(scores, chosen[start : start + count], first, best, rows, room)


@_compiled
def scan_lists(
    query: np.ndarray, codes: np.ndarray, base: np.ndarray, lists: np.ndarray, best: np.ndarray, rows: np.ndarray
) -> None:
    """Fill each query's `best` from those rows of `base` that are true in the row of `lists` that its code names."""
    for code in range(len(lists)):
        chosen, members = np.flatnonzero(codes == code), np.flatnonzero(lists[code])
        if len(chosen):
            scan(query, chosen, base[members], 0, best, rows)
            for at in chosen:
                for slot in range(rows.shape[1]):
                    rows[at, slot] = members[rows[at, slot]]
