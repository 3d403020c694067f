"""Unregularised balanced and partial transport, by POT's network simplex."""

import warnings

import numpy as np
import torch

from ._coupling import Solution
from ._marginals import Marginals
from ._pricing import MIN_POINTS, solve_by_pricing

MAX_ITER = 2_000_000_000

_OPTIMAL = 1


def network_simplex(
    cost: torch.Tensor, marginals: Marginals, max_iter: int | None, start: tuple | None = None
) -> Solution:
    """Solve the linear program on the masses that the keypoints leave. It runs on the CPU, in float64."""
    import ot as pot

    partial = marginals.transport == "partial"
    a, b = (side.cpu().numpy() for side in (marginals.with_slack() if partial else (marginals.rows, marginals.cols)))
    m, n = cost.shape
    low, high = map(float, cost.aminmax())
    matrix = np.zeros((len(a), len(b)))
    torch.from_numpy(matrix)[:m, :n].copy_(cost).sub_(low).div_(high - low or 1.0)
    if partial:
        # Rerouting a unit of mass changes the cost by at most 1 for each forbidden edge it leaves, so 4 keeps them
        # empty. An infinite or huge cost would make the solver fail or lose its precision.
        matrix[:m, n] = 4 * marginals.hard_rows.cpu().numpy()
        matrix[m, :n] = 4 * marginals.hard_cols.cpu().numpy()
        matrix[m, n] = 4
    total = a.sum()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="numItermax reached|Problem infeasible")
        problem = a / total, b / b.sum(), matrix
        priced = solve_by_pricing(*problem, MAX_ITER) if min(m, n) >= MIN_POINTS and not max_iter else None
        flow, log = priced or pot.emd(*problem, numItermax=max_iter or MAX_ITER, log=True, potentials_init=start)
    flow *= total
    error = (np.abs(flow.sum(1) - a).sum() + np.abs(flow.sum(0) - b).sum()) / marginals.total
    plan = torch.from_numpy(flow)[:m, :n].to(cost).contiguous()
    return Solution(plan, log["result_code"] == _OPTIMAL, 1, float(error), (log["u"], log["v"]))
