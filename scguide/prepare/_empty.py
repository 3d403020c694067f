"""Rows that hold no cell: padding, and the empty droplets of an unfiltered matrix."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData

from .._rows import dense, map_rows
from ._assays import are_whole
from ._batches import MISSING
from ._matrices import Matrix, thinned
from ._measurements import bridge_rows

#: With fewer features, a real cell may be zero in all; with fewer than the second number, nearly so.
_FEWEST_FOR_ZEROS, _FEWEST_FOR_DEPTH = 3, 10
#: A droplet has under this share of a typical cell's counts, and fewer than this many.
_DROPLET_SHARE, _DROPLET_COUNTS = 0.04, 100
_AGGREGATES = 20  # So many of the deepest rows may be clumps of antibody, which hold much of all counts.
#: Droplets all draw on one ambient profile. Rows that vary this many times as much as that would give are cells.
_OVERDISPERSION, _FEWEST_TESTED, _MOST_TESTED = 1.6, 30, 500
_FEWEST_COPIES = 5
_GLANCE = 500


def _summaries(columns: np.ndarray | None, block: Any) -> np.ndarray:
    """Return each row's sum of magnitudes, its number of non-zeros, and two numbers that only its copies share."""
    block = block if columns is None else block[:, columns]
    probes = np.random.default_rng(0).uniform(1, 2, (block.shape[1], 2))
    block = block if scipy.sparse.issparse(block) else np.asarray(block)
    with np.errstate(invalid="ignore", over="ignore"):  # NaN is refused later, by name.
        parts = [abs(block) @ np.ones(block.shape[1]), np.ravel((block != 0).sum(1)), block @ probes]
        return np.column_stack(parts).astype(np.float32)


def _copies(signatures: np.ndarray) -> np.ndarray:
    """Find zeros that were scaled or reduced along with the cells: one row, repeated far more than any other."""
    codes = pd.factorize(np.ascontiguousarray(signatures).view(np.int64)[:, 0])[0]
    counts = np.append(np.bincount(codes), 0)
    second, first = np.argsort(counts)[-2:]
    is_padding = counts[first] >= max(_FEWEST_COPIES, 10 * counts[second]) and len(codes) - counts[first] >= 10
    return (codes == first) & is_padding


def _typical(depths: np.ndarray) -> float:
    """Return the depth of the row that the median count lies in. No number of droplets moves it much."""
    depths = np.sort(depths)
    depths = np.minimum(depths, depths[-1 - min(_AGGREGATES, len(depths) // 20)])
    return float(depths[np.searchsorted(depths.cumsum(dtype=np.float64), depths.sum(dtype=np.float64) / 2)])


def _are_cells(matrix: Matrix, rows: np.ndarray) -> bool:
    counts = matrix.read(thinned(rows, _MOST_TESTED))
    totals = np.ravel(counts.sum(0))
    counts = dense(counts[:, np.argsort(totals)[-50:]]).astype(np.float64)
    counts = counts[counts.any(1)][:, counts.any(0)]
    if len(counts) < _FEWEST_TESTED:
        return False
    expected = np.outer(counts.sum(1), counts.sum(0)) / counts.sum()
    return bool(np.median(((counts - expected) ** 2 / expected).mean(1)) > _OVERDISPERSION)


def _droplets(matrix: Matrix, rows: np.ndarray, depths: np.ndarray, *, counted: bool) -> np.ndarray:
    """Return those `rows` of one experiment that are far shallower than its cells."""
    share = _DROPLET_SHARE * (1 if counted else 2)  # The features that are seen grow more slowly than the counts.
    low = rows[depths[rows] < min(share * _typical(depths[rows]), _DROPLET_COUNTS)]
    if counted and len(low) >= _FEWEST_TESTED and _are_cells(matrix, low):  # Those of a shallower experiment.
        return _droplets(matrix, low, depths, counted=counted)
    return low


def experiments_of(adata: AnnData, batches: pd.Categorical | None) -> np.ndarray:
    """Give one number to the rows whose depths can be compared. Droplets often have no batch."""
    codes = np.zeros(adata.n_obs, np.int16) if batches is None else batches.codes.astype(np.int16)
    if batches is not None and MISSING in batches.categories and len(batches.categories) > 1:
        missing = batches == MISSING
        codes[missing] = np.bincount(codes[~missing], minlength=1).argmax()
    return np.where(bridge_rows(adata), -1, codes)


def find_empty(matrix: Matrix, experiments: np.ndarray) -> np.ndarray:
    """Return whether each row is empty. `experiments` numbers the rows whose depths can be compared."""
    n_features = matrix.values.shape[1] if matrix.columns is None else len(matrix.columns)
    if n_features < _FEWEST_FOR_ZEROS:
        return np.zeros(len(experiments), bool)
    summaries = map_rows(matrix.values, partial(_summaries, matrix.columns), 4, "Checking cells")
    empty = summaries[:, 1] == 0
    if n_features < _FEWEST_FOR_DEPTH or empty.all() or not np.isfinite(summaries).all():
        return empty
    counted = are_whole(matrix.read(thinned(np.flatnonzero(~empty), _GLANCE)))
    if not counted:
        empty[~empty] = _copies(summaries[~empty, 2:])
    depths = summaries[:, 0 if counted else 1]  # Once normalised, only the number of features seen tells the depth.
    for code in np.unique(experiments[~empty]):
        empty[_droplets(matrix, np.flatnonzero((experiments == code) & ~empty), depths, counted=counted)] = True
    return empty
