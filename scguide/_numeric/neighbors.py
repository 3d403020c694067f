"""Nearest neighbours: exact among a few thousand points, approximate among many."""

import numpy as np
import torch

from .._progress import progress
from .distances import row_blocks

_EXACT_PAIRS = 1 << 27
_LIST_SIZE = 256
_PROBES = 2
_QUERY_BLOCK = 1 << 15


def nearest(
    query: torch.Tensor, base: torch.Tensor, k: int, bonus: torch.Tensor | None = None
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the squared distances to the `k` nearest rows of `base`, nearest first, and their row numbers.

    Each row of `base` is ranked as if it were nearer by its `bonus`.
    """
    lengths = base.square().sum(1) - (0 if bonus is None else bonus)
    found = [
        torch.addmm(lengths, query[rows], base.T, alpha=-2).topk(min(k, len(base)), largest=False)
        for rows in row_blocks(max(1, len(query)), len(base))
    ]
    distances, rows = torch.cat([part.values for part in found]), torch.cat([part.indices for part in found])
    distances += query.square().sum(1, keepdim=True) + (0 if bonus is None else bonus[rows])
    return distances.clamp_(min=0), rows


def average(values: torch.Tensor, neighbors: torch.Tensor, weights: torch.Tensor | None = None) -> torch.Tensor:
    """Average rows of `values` over each row of `neighbors`. Each row of `weights` sums to 1."""
    mode = "mean" if weights is None else "sum"
    return torch.nn.functional.embedding_bag(neighbors, values.contiguous(), mode=mode, per_sample_weights=weights)


def share_out(masses: torch.Tensor, neighbors: torch.Tensor, size: int) -> torch.Tensor:
    """Divide each mass among its row of `neighbors`, and return what each of `size` points gets."""
    shares = (masses / neighbors.shape[1]).repeat_interleave(neighbors.shape[1])
    return masses.new_zeros(size).index_add_(0, neighbors.flatten(), shares)


def search(query: np.ndarray, base: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Do as `nearest` for arrays of any length, through an inverted-file index once exact search is too slow."""
    k = min(k, len(base))
    query, base = (np.require(points, np.float32, ["C", "W"]) for points in (query, base))
    if len(query) * len(base) <= _EXACT_PAIRS or min(len(query), len(base)) < 16 * _LIST_SIZE:
        exact = nearest(torch.from_numpy(query), torch.from_numpy(base), k)
        return exact[0].numpy(), exact[1].numpy().astype(np.int32)
    import faiss

    # The rule keeps the cost of finding a list level with that of scanning it.
    n_lists = int(min(len(base) / _LIST_SIZE, 3 * len(base) ** 0.5))
    index = faiss.IndexIVFFlat(faiss.IndexFlatL2(base.shape[1]), base.shape[1], n_lists)
    index.cp.niter, index.cp.max_points_per_centroid, index.cp.min_points_per_centroid = 4, 32, 1
    index.nprobe = _PROBES
    index.train(base)
    index.add(base)
    distances, rows = np.empty((len(query), k), np.float32), np.empty((len(query), k), np.int32)
    for start in progress(range(0, len(query), _QUERY_BLOCK), "Searching neighbours"):
        span = slice(start, start + _QUERY_BLOCK)
        distances[span], rows[span] = index.search(query[span], k)
    while len(short := np.flatnonzero(rows[:, -1] < 0)):  # Their lists held fewer than k points.
        index.nprobe *= 4
        distances[short], rows[short] = index.search(query[short], k)
    return distances, rows
