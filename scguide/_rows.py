"""Row access to matrices that are in memory, on disk or spread over a Dask cluster."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from ._progress import progress

RowFunction = Callable[[Any], np.ndarray]
#: Takes a block, and the number of each of its rows in the whole matrix.
NumberedFunction = Callable[[Any, np.ndarray], np.ndarray]

_BLOCK_ROWS = 4096
_BLOCK_ENTRIES = 1 << 25


def is_dask(matrix: object) -> bool:
    """Tell a Dask array without importing Dask."""
    return hasattr(matrix, "map_blocks") and hasattr(matrix, "dask")


def _blocks(matrix: Any) -> list[slice]:
    step = max(64, min(_BLOCK_ROWS, _BLOCK_ENTRIES // matrix.shape[1]))
    return [slice(start, start + step) for start in range(0, matrix.shape[0], step)]


def _stack(parts: list[Any]) -> Any:
    return scipy.sparse.vstack(parts, format="csr") if scipy.sparse.issparse(parts[0]) else np.concatenate(parts)


def _pick(block: Any, rows: np.ndarray) -> Any:
    return block.tocsr()[rows] if scipy.sparse.issparse(block) else np.asarray(block)[rows]


def take(matrix: Any, rows: np.ndarray) -> Any:
    """Load some rows, in the order given, as an array or a CSR matrix."""
    if isinstance(matrix, np.ndarray) or scipy.sparse.issparse(matrix):
        return _pick(matrix, rows)
    if not len(rows):
        return np.empty((0, matrix.shape[1]), matrix.dtype)
    wanted, order = np.unique(rows, return_inverse=True)

    def within(start: int, stop: int) -> np.ndarray:
        return wanted[np.searchsorted(wanted, start) : np.searchsorted(wanted, stop)] - start

    if is_dask(matrix):
        import dask

        edges = np.cumsum([0, *matrix.chunks[0]])
        blocks = zip(matrix.rechunk({1: -1}).to_delayed().ravel(), map(within, edges, edges[1:]), strict=True)
        parts = dask.compute(*(dask.delayed(_pick)(block, local) for block, local in blocks if len(local)))
        return _stack(list(parts))[order]
    spans = ((span, within(span.start, span.stop)) for span in _blocks(matrix))
    return _stack([_pick(matrix[span], local) for span, local in spans if len(local)])[order]


def spread(matrix: Any, rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> scipy.sparse.csr_matrix:
    """Put the rows and columns of a CSR matrix at the given positions of a larger one. Its values may be shared."""
    if (np.diff(rows) < 0).any():
        matrix = matrix[np.argsort(rows)]
    starts = np.zeros(shape[0] + 1, np.int64)
    starts[np.sort(rows) + 1] = np.diff(matrix.indptr)
    return scipy.sparse.csr_matrix((matrix.data, cols.astype(np.int32)[matrix.indices], starts.cumsum()), shape)


def dense(block: Any) -> np.ndarray:
    """Return rows in memory as an array."""
    return block.toarray() if scipy.sparse.issparse(block) else np.asarray(block)


def _in_blocks(
    matrix: Any, function: NumberedFunction, width: int, description: str | None = None, block_info: Any = None
) -> np.ndarray:
    first = block_info[0]["array-location"][0][0] if block_info else 0
    result = np.empty((matrix.shape[0], width), np.float32)
    for span in progress(_blocks(matrix), description) if description else _blocks(matrix):
        result[span] = function(matrix[span], first + np.arange(*span.indices(len(result))))
    return result


def _unnumbered(function: RowFunction, block: Any, _: np.ndarray) -> np.ndarray:
    return function(block)


def map_rows(matrix: Any, function: RowFunction, width: int, description: str) -> np.ndarray:
    """Do as `map_numbered_rows` for a function that needs only the block."""
    return map_numbered_rows(matrix, partial(_unnumbered, function), width, description)


def map_numbered_rows(
    matrix: Any, function: NumberedFunction, width: int, description: str, *, lazy: bool = False
) -> Any:
    """Apply a row-wise function block by block, and return `width` float32 columns.

    A Dask array's blocks become tasks on the current client. With `lazy`, its result stays a Dask array.
    """
    if not is_dask(matrix):
        return _in_blocks(matrix, function, width, description)
    import dask

    result = matrix.rechunk({1: -1}).map_blocks(
        _in_blocks,
        dask.delayed(function, traverse=False),
        width,
        chunks=(matrix.chunks[0], (width,)),
        meta=np.empty((0, 0), np.float32),
    )
    # Blocks go straight to the caller: `result.compute()` would first join them on one worker.
    return result if lazy else np.concatenate(dask.compute(*result.to_delayed().ravel()))
