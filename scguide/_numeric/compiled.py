"""Loops that numba compiles. Loading them takes a second, so only large inputs use them.

None starts threads of its own: those would bring a second OpenMP beside torch's, which crashes on macOS.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

_TILE = 2**17  # Scores that stay in the processor's cache.
_LANES = 256
_FAR = np.float32(3e38)


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": {"nnan", "nsz", "reassoc", "contract"},
        "error_model": "numpy",
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # There is no folder to cache in.
        return numba.njit(**options)(function)


@_compiled
def _fold(values: np.ndarray, size: int, lanes: np.ndarray, width: int) -> None:
    """Put the least of every `width`-th value into `lanes`."""
    for lane in range(width):
        lanes[lane] = _FAR
    for start in range(0, size, width):
        part = values[start : min(start + width, size)]
        for lane in range(len(part)):
            lanes[lane] = part[lane] if part[lane] < lanes[lane] else lanes[lane]


@_compiled
def _bound(lanes: np.ndarray, width: int, k: int) -> np.float32:
    """Return the `k`-th least lane. Counting has no branches, and so beats sorting."""
    bound = _FAR
    for one in range(width):
        own, count = lanes[one], np.int32(0)
        for other in range(width):
            count += np.int32(lanes[other] <= own)
        bound = own if count >= k and own < bound else bound
    return bound


@_compiled
def _keep_least(scores: np.ndarray, first: int, best: np.ndarray, rows: np.ndarray, room: np.ndarray) -> None:
    """Merge `scores`, numbered from `first`, into the sorted `best`.

    The least of each lane is found with vector instructions. The `k`-th of those bounds the answer, and only the few
    lanes within the bound are read again.
    """
    size, k, coarse = len(scores), len(best), 16
    while coarse < 2 * k:
        coarse *= 2
    width = _LANES if size >= 4 * _LANES else max(coarse, _LANES // 4)
    lanes, groups = room[:_LANES], room[_LANES:]
    _fold(scores, size, lanes, width)
    bound = best[k - 1]
    if bound >= _FAR:
        _fold(lanes, width, groups, coarse)
        bound = _bound(groups, coarse, k)
    for lane in range(width):
        if lanes[lane] <= bound:
            for at in range(lane, size, width):
                score = scores[at]
                if score <= bound and score < best[k - 1]:
                    slot = k - 1
                    while slot and best[slot - 1] > score:
                        best[slot], rows[slot] = best[slot - 1], rows[slot - 1]
                        slot -= 1
                    best[slot], rows[slot] = score, first + at


#: `scan` finds at most this many neighbours.
MOST_NEIGHBORS = _LANES // 2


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
    step, width = max(8, min(_TILE // len(base), 256)), query.shape[1]
    tile, scores = np.ones((step, width + 1), np.float32), np.empty((step, len(base)), np.float32)
    room, columns = np.empty(2 * _LANES, np.float32), np.ascontiguousarray(base.T)
    for start in range(0, len(chosen), step):
        count = min(step, len(chosen) - start)
        for at in range(count):
            for column in range(width):
                tile[at, column] = query[chosen[start + at], column]
        np.dot(tile[:count], columns, scores[:count])
        for at in range(count):
            _keep_least(scores[at], first, best[chosen[start + at]], rows[chosen[start + at]], room)
