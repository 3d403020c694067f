"""The plan between all cells, under squared distances between their features, as a sparse matrix."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
import torch

from ... import ot
from ..._numeric.distances import row_blocks, squared_distances
from ..._numeric.idle import effective
from ..._numeric.neighbors import search
from ..._rows import spread
from ...ot._linear import Solver, largest
from ...ot._marginals import Marginals, build_marginals
from ...ot._sinkhorn import sinkhorn
from ...ot._sparse import SparseKernel
from .._options import Options

DEFAULT_MASS = 0.9

_DROPPED_SHARE = 0.02  # The most that a row of a dense plan loses in storage.
_NEIGHBORS = 8
_GROUPS = 200
_ROUTES_PER_CELL = 6
_SPARSE_TOL, _SPARSE_ITER = 1e-3, 1000


def mass_to_move(options: Options, shape: tuple[int, int], n_pairs: int) -> float:
    """Return the user's `mass`, or else 0.9 brought into the range that the default masses allow."""
    if options.mass is not None:
        return options.mass
    pinned = n_pairs / shape[0]
    return max(pinned, min(DEFAULT_MASS, pinned + 1 - n_pairs / shape[1]))


def compress(plan: torch.Tensor) -> scipy.sparse.csr_matrix:
    """Drop the entries that are far below their row's mean."""
    parts = []
    for rows in row_blocks(*plan.shape):
        block = plan[rows].float().cpu().numpy()
        kept = block > _DROPPED_SHARE * block.mean(1, keepdims=True)
        starts = np.concatenate([[0], np.count_nonzero(kept, axis=1).cumsum()])
        flat = np.flatnonzero(kept)
        parts.append(scipy.sparse.csr_matrix((block.ravel()[flat], flat % block.shape[1], starts), block.shape))
    return scipy.sparse.vstack(parts, format="csr")


def capped(plan: scipy.sparse.csr_matrix, pairs: np.ndarray, total: float) -> scipy.sparse.csr_matrix:
    """Scale a plan down to the `total` that there is to move. The pairs keep their mass.

    Unbalanced transport can move more, since entropy rewards mass wherever matches cost next to nothing.
    """
    moved = plan.data.sum(dtype=np.float64)
    if moved <= total * (1 + 1e-5):
        return plan
    partners = np.full(plan.shape[0], -1, plan.indices.dtype)
    partners[pairs[:, 0]] = pairs[:, 1]
    free = plan.indices != np.repeat(partners, np.diff(plan.indptr))
    pinned = plan.data[~free].sum(dtype=np.float64)
    plan.data[free] *= max(total - pinned, 0) / max(moved - pinned, 1e-300)
    return plan


def _groups(points: np.ndarray, masses: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return the group of each point, and the centre and mass of each group."""
    seeds = points[rng.choice(len(points), min(_GROUPS, len(points)), replace=False)]
    group = np.unique(search(points, seeds, 1)[1][:, 0], return_inverse=True)[1]
    members = scipy.sparse.csr_matrix((np.ones(len(points), np.float32), (group, np.arange(len(points)))))
    return group, members @ points / np.bincount(group)[:, None], np.bincount(group, masses)


def _routes(x: np.ndarray, y: np.ndarray, marginals: Marginals, rng: np.random.Generator) -> list[np.ndarray]:
    """Draw edges along a plan between groups of cells. Neighbours alone cannot carry prescribed masses."""
    (group_x, centres_x, p), (group_y, centres_y, q) = (
        _groups(points, masses.numpy(), rng) for points, masses in ((x, marginals.rows), (y, marginals.cols))
    )
    cost = squared_distances(torch.from_numpy(centres_x), torch.from_numpy(centres_y))
    settings = effective(transport=marginals.transport, mass=marginals.mass, epsilon=0)
    flow = ot.solve_linear(cost.numpy(), p=p, q=q, **settings).plan
    a, b = np.nonzero(flow)
    counts = np.ceil(flow[a, b] / flow.sum() * _ROUTES_PER_CELL * max(len(x), len(y))).astype(int)
    order = rng.permutation(counts.sum())
    ends = []
    for group, wanted in ((group_x, a), (group_y, b)):
        wanted = np.repeat(wanted, counts)[order]
        members, sizes, demand = np.argsort(group, kind="stable"), np.bincount(group), np.bincount(wanted)
        turn = np.empty(len(wanted), np.int64)  # The members of a group take its edges in turn.
        turn[np.argsort(wanted, kind="stable")] = np.arange(len(wanted)) - np.repeat(demand.cumsum() - demand, demand)
        ends.append(members[(sizes.cumsum() - sizes)[wanted] + turn % sizes[wanted]].astype(np.int32))
    return ends


def _neighbor_graph(x: np.ndarray, y: np.ndarray) -> scipy.sparse.csr_matrix:
    found = search(x, y, _NEIGHBORS)[1]
    starts = np.arange(0, found.size + 1, found.shape[1])
    return scipy.sparse.csr_matrix((np.ones(found.size, bool), found.ravel(), starts), (len(x), len(y)))


def _sparse_cost(
    x: np.ndarray, y: np.ndarray, marginals: Marginals, rng: np.random.Generator
) -> scipy.sparse.csr_matrix:
    support = _neighbor_graph(x, y) + _neighbor_graph(y, x).T
    if marginals.transport != "unbalanced":
        i, j = _routes(x, y, marginals, rng)
        support += scipy.sparse.csr_matrix((np.ones(len(i), bool), (i, j)), support.shape)
    rows = np.repeat(np.arange(len(x), dtype=np.int32), np.diff(support.indptr))
    cost = np.empty(support.nnz, np.float32)
    for span in row_blocks(support.nnz, 4 * x.shape[1]):
        gap = x.take(rows[span], 0) - y.take(support.indices[span], 0)
        cost[span] = np.einsum("ij,ij->i", gap, gap)
    return scipy.sparse.csr_matrix((cost, support.indices, support.indptr), support.shape)


def _solve_sparse(
    x: np.ndarray, y: np.ndarray, marginals: Marginals, solver: Solver, scale: float, rng: np.random.Generator
) -> ot.Coupling:
    pinned = scipy.sparse.csr_matrix(
        (marginals.pinned.float().numpy(), tuple(marginals.pairs.T.numpy())), (len(x), len(y))
    )
    objective = float(np.square(x[marginals.pairs[:, 0]] - y[marginals.pairs[:, 1]]).sum(-1) @ marginals.pinned.numpy())
    if marginals.mass == 0:
        return ot.Coupling(pinned, True, 0, 0.0, objective)
    i, j = (np.flatnonzero(masses.numpy()) for masses in (marginals.rows, marginals.cols))
    left = replace(
        marginals,
        rows=marginals.rows[i],
        cols=marginals.cols[j],
        hard_rows=marginals.hard_rows[i],
        hard_cols=marginals.hard_cols[j],
    )
    cost = _sparse_cost(x[i], y[j], left, rng)
    tol, max_iter = max(solver.tol, _SPARSE_TOL), solver.max_iter or _SPARSE_ITER
    found = sinkhorn(SparseKernel(cost), left, epsilon=solver.epsilon, scale=scale, tol=tol, max_iter=max_iter)
    values = found.plan.numpy()
    plan = spread(scipy.sparse.csr_matrix((values, cost.indices, cost.indptr), cost.shape), i, j, pinned.shape)
    objective += float((values * cost.data).sum(dtype=np.float64))
    return ot.Coupling(plan + pinned, found.converged, found.n_iter, found.error, objective)


def _masses(weights: tuple[np.ndarray, np.ndarray], pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weigh the cells of each side, and give both cells of a pair the mean mass of a source cell."""
    p, q = (side / side.sum(dtype=np.float64) for side in weights)
    p[pairs[:, 0]] = q[pairs[:, 1]] = 1 / len(p)
    return p, q


def solve_plan(
    x: np.ndarray,
    y: np.ndarray,
    pairs: np.ndarray,
    options: Options,
    *,
    scale: float,
    route: str,
    rng: np.random.Generator,
    device: torch.device,
    weights: tuple[np.ndarray, np.ndarray] | None = None,
) -> ot.Coupling:
    """Return a coupling with a CSR plan. Epsilon and the marginal penalty are relative to the cost `scale`."""
    shape = (len(x), len(y))
    p, q = _masses(weights, pairs) if weights and options.transport == "unbalanced" else (None, None)
    mass = mass_to_move(options, shape, len(pairs))
    if route == "sparse":
        index = torch.from_numpy(pairs)
        marginals = build_marginals(shape, index, p, q, options.transport, mass, options.marginal_penalty)
        coupling = _solve_sparse(x, y, marginals, options.solver, scale, rng)
        coupling.warn_if_short()
        return coupling
    cost = squared_distances(torch.from_numpy(x).to(device), torch.from_numpy(y).to(device))
    coupling = solve_scaled(cost, pairs, options, scale=scale, p=p, q=q, mass=mass)
    return replace(coupling, plan=compress(coupling.plan))


def solve_scaled(
    cost: torch.Tensor, pairs: Any, options: Options, *, scale: float, mass: float, p: Any = None, q: Any = None
) -> ot.Coupling:
    """Solve a dense problem whose epsilon and marginal penalty are relative to `scale`, not to the largest cost."""
    ratio = scale / largest(cost)
    settings = effective(
        transport=options.transport,
        epsilon=options.epsilon * ratio,
        mass=mass,
        marginal_penalty=options.marginal_penalty * ratio,
        tol=options.tol,
        max_iter=options.max_iter,
    )
    return ot.solve_linear(cost, pairs, p=p, q=q, **settings)
