"""Carry values from cells that have them to their neighbours in the common space."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from .._numeric.distances import row_blocks
from .._numeric.search import search
from .checks import as_labels, is_numeric


def neighbor_weights(query: np.ndarray, base: np.ndarray, n_neighbors: int) -> scipy.sparse.csr_matrix:
    """Return a matrix whose rows average over each query's nearest rows of `base`, the nearer ones counting more."""
    if not isinstance(n_neighbors, int | np.integer) or n_neighbors < 1:
        raise ValueError(f"`n_neighbors` must be a positive whole number, got {n_neighbors!r}.")
    weights, rows = search(query, base, n_neighbors)
    weights -= weights[:, :1].copy()
    weights *= -2 / (weights[:, -1:] + np.float32(1e-12))
    np.exp(weights, out=weights)
    weights /= weights.sum(1, keepdims=True)
    starts = np.arange(0, rows.size + 1, rows.shape[1])
    return scipy.sparse.csr_matrix((weights.ravel(), rows.ravel(), starts), (len(query), len(base)))


def with_partners(weights: scipy.sparse.csr_matrix, partners: np.ndarray) -> scipy.sparse.csr_matrix:
    """Give each query that has a partner, which -1 denies, all its weight there. This changes `weights`."""
    paired = np.flatnonzero(partners >= 0)
    k = weights.indptr[1]
    weights.data.reshape(-1, k)[paired] = np.arange(k) == 0
    weights.indices.reshape(-1, k)[paired] = partners[paired, None]
    return weights


def vote(
    values: pd.Series, base: np.ndarray, query: np.ndarray, partners: np.ndarray, n_neighbors: int
) -> tuple[Any, np.ndarray]:
    """Return each query's predicted value, and from 0 to 1 how well its neighbours agree on it."""
    numeric = is_numeric(values)
    values = values.astype(np.float64).replace([np.inf, -np.inf], np.nan) if numeric else as_labels(values)
    known = values.notna().to_numpy()
    if not known.any():
        raise ValueError(f"The column {values.name!r} has no values in the source modality. Is `source` the right one?")
    position = np.append(np.where(known, known.cumsum() - 1, -1), -1)
    weights = neighbor_weights(query, base if known.all() else base[known], n_neighbors)
    weights = with_partners(weights, position[partners])
    if numeric:
        centre = values.mean()
        numbers = values.to_numpy()[known] - centre
        mean = weights @ numbers
        return mean + centre, (1 - (weights @ numbers**2 - mean**2) / (numbers.var() + 1e-300)).clip(0, 1)
    codes = values.cat.codes.to_numpy()[known][weights.indices].reshape(len(query), -1)
    shares = weights.data.reshape(codes.shape)
    support = np.empty_like(shares)
    for rows in row_blocks(len(codes), codes.shape[1] ** 2):
        support[rows] = np.einsum("ijk,ik->ij", codes[rows, :, None] == codes[rows, None], shares[rows])
    winners = np.take_along_axis(codes, support.argmax(1)[:, None], 1)[:, 0]
    return pd.Categorical.from_codes(winners, dtype=values.dtype), support.max(1).clip(0, 1)
