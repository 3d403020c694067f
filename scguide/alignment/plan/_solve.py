"""The plan between all cells, under squared distances between their features, as a sparse matrix."""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse
import torch

from ... import ot
from ..._numeric.distances import row_blocks, squared_distances
from ..._numeric.idle import effective
from ..._numeric.threads import release_memory, side_by_side
from ..._progress import progress
from ..._rows import spread
from ..._seeding import draw_seed
from ...ot.parts import DEFAULT_MASS, Marginals, build_marginals, largest
from .._options import Options
from ._shards import Shards, solve_shard

_DROPPED_SHARE = 0.02  # The most that a row of a dense plan loses in storage.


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


def _solve_sparse(
    x: np.ndarray, y: np.ndarray, marginals: Marginals, options: Options, scale: float, rng: np.random.Generator
) -> ot.Coupling:
    pinned = scipy.sparse.csr_matrix(
        (marginals.pinned.float().numpy(), tuple(marginals.pairs.T.numpy())), (len(x), len(y))
    )
    objective = float(np.square(x[marginals.pairs[:, 0]] - y[marginals.pairs[:, 1]]).sum(-1) @ marginals.pinned.numpy())
    if marginals.mass == 0:
        return ot.Coupling(pinned, True, 0, 0.0, objective)
    p, q = marginals.rows.numpy(), marginals.cols.numpy()
    free = np.flatnonzero(p), np.flatnonzero(q)
    shards = Shards.of(*map(len, free))
    rows, cols = ([own[at] for at in shards.deal(side, np.arange(len(own)))] for side, own in enumerate(free))
    generators = np.random.default_rng(draw_seed(rng)).spawn(len(shards))

    def solve(turn: int) -> ot.Coupling:
        i, j = (own[at] for own, at in zip((rows, cols), shards.meeting(turn), strict=True))
        own = solve_shard(shards, (x[i], y[j]), (p[i], q[j]), (1, 1), marginals.mass, options, scale, generators[turn])
        return replace(own, plan=spread(own.plan, np.arange(len(i)), j, (len(i), len(y))))

    parts = list(progress(side_by_side(solve, range(len(shards))), "Matching cells", len(shards)))
    summary = ot.Coupling(
        None,
        all(own.converged for own in parts),
        max(own.n_iter for own in parts),
        float(np.mean([own.marginal_error for own in parts])),
        objective + sum(own.objective for own in parts),
    )
    plan = scipy.sparse.vstack(
        [reduce(add, (own.plan for own in parts[at :: len(rows)])) for at in range(len(rows))], "csr"
    )
    del parts
    release_memory()
    plan = spread(plan, np.concatenate(rows), None, pinned.shape)
    return replace(summary, plan=plan + pinned)


def _masses(weights: tuple[np.ndarray, np.ndarray], pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weigh the cells of each side, and give both cells of a pair the mean mass of a query cell."""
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
        coupling = _solve_sparse(x, y, marginals, options, scale, rng)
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
