"""`ot.solve` against a numpy guiding matrix and POT, on real cells with 20 keypoints."""

import argparse
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import ot as pot
from scipy.special import softmax
from sklearn.preprocessing import normalize

import scguide

from .common import data_path, in_new_process, measured, print_table, timed

EPSILON, MASS, TOL, N_KEYPOINTS = 0.005, 0.9, 1e-6, 20
#: POT stops on the change of its scalings. At this one, its marginal error is about TOL.
UNBALANCED_STOP = 1e-6
PAIRS = np.column_stack([np.arange(N_KEYPOINTS)] * 2)


def _cells(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return two overlapping sets of cells, whose first rows are the keypoints."""
    with np.load(data_path("cells/cite_pbmc10k.npz")) as data:
        return normalize(data["source"][:n]), normalize(data["target"][np.r_[:N_KEYPOINTS, N_KEYPOINTS - n : 0]])


def numpy_guide(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    r, s = (softmax(-cost[:, :N_KEYPOINTS] / (0.1 * cost.max()), axis=1) for cost in (pot.dist(x), pot.dist(y)))
    guide = np.add.outer((r * np.log(r)).sum(1), (s * np.log(s)).sum(1)).astype(np.float64) / 2
    for start in range(0, len(r), 100):
        mean = (r[start : start + 100, None] + s) / 2
        guide[start : start + 100] -= (mean * np.log(mean)).sum(2)
    return np.maximum(guide / guide.max(), 0, out=guide)


def _sinkhorn(cost: np.ndarray, n: int, transport: str, cap: int) -> tuple[np.ndarray, float]:
    """Run POT on the unpaired points, which is what the mask leaves. Return its plan and its L1 marginal error."""
    p = q = np.full(len(cost), 1 / n)
    if transport == "unbalanced":
        plan, log = pot.unbalanced.sinkhorn_unbalanced(
            p, q, cost, EPSILON, 1.0, reg_type="entropy", numItermax=cap, stopThr=UNBALANCED_STOP, log=True
        )
        return plan, float(np.abs(plan.sum(1) - p * np.exp(-EPSILON * log["logu"])).sum())
    if transport == "partial":  # A dummy point a side: POT's own entropic partial solver is slower than this.
        p = q = np.append(p, 1 - MASS)
        cost = np.pad(cost, (0, 1))
        cost[-1, -1] = 1e3
    plan = pot.sinkhorn(p, q, cost, EPSILON, numItermax=cap, stopThr=2 * TOL / n**0.5)  # POT stops on the L2 norm.
    return plan, float(np.abs(plan.sum(0) - q).sum())


def _gromov_objective(x: np.ndarray, y: np.ndarray, guide: np.ndarray, plan: np.ndarray) -> float:
    a, b = (cost / cost.max() for cost in (pot.dist(x.astype(float)), pot.dist(y.astype(float))))
    p, q = plan.sum(1), plan.sum(0)
    return float((p @ a**2 @ p + q @ b**2 @ q - 2 * np.vdot(a @ plan, plan @ b) + np.vdot(guide, plan)) / 2)


def _pot_gromov(x: np.ndarray, y: np.ndarray, transport: str) -> np.ndarray:
    a, b = (cost / cost.max() for cost in (pot.dist(x.astype(float)), pot.dist(y.astype(float))))
    cost, p = numpy_guide(x, y), pot.unif(len(x))
    cost[:N_KEYPOINTS] = cost[:, :N_KEYPOINTS] = 4
    cost[PAIRS[:, 0], PAIRS[:, 1]] = 0
    if transport == "balanced":
        return pot.gromov.entropic_fused_gromov_wasserstein(cost, a, b, p, p, epsilon=EPSILON, alpha=0.5, tol=1e-7)
    if transport == "partial":
        return pot.gromov.partial_fused_gromov_wasserstein(
            cost, a, b, p, p, m=MASS, alpha=0.5, tol=1e-6, numItermax=10**7
        )
    options = {
        "reg_marginals": 1.0,
        "epsilon": EPSILON,
        "divergence": "kl",
        "unbalanced_solver": "sinkhorn",
        "alpha": 1.0,
    }
    return pot.gromov.fused_unbalanced_gromov_wasserstein(a, b, p, p, M=cost, **options)[0]


def run(side: str, case: str, transport: str, n: int) -> dict[str, float]:
    """Time one side of one case, after a small warm-up."""
    warnings.simplefilter("ignore")
    x, y = _cells(n)
    scguide.ot.solve(x[:600], y[:600], PAIRS)
    result: dict[str, float] = {}

    def ours() -> np.ndarray:
        epsilon = 0 if case == "exact" or (case, transport) == ("gromov", "partial") else EPSILON
        method = "kpg-rl-gw" if case == "gromov" else "kpg-rl"
        coupling = scguide.ot.solve(x, y, PAIRS, method=method, transport=transport, epsilon=epsilon, scale_costs=True)
        result["error"] = coupling.marginal_error
        return coupling.plan

    def theirs() -> np.ndarray:
        if case == "gromov":
            return _pot_gromov(x, y, transport)
        cost, start = np.ascontiguousarray(numpy_guide(x, y)[N_KEYPOINTS:, N_KEYPOINTS:]), time.perf_counter()
        if case == "exact":
            return pot.emd([], [], cost, numItermax=10**9)
        plan, result["error"] = _sinkhorn(cost, n, transport, 20_000)
        result["loop"] = time.perf_counter() - start
        return plan

    plan, result["seconds"], before, peak = measured(ours if side == "scguide" else theirs)
    result["memory"] = peak - before
    if case == "gromov":
        result["objective"], result["mass"] = _gromov_objective(x, y, numpy_guide(x, y), plan.astype(float)), plan.sum()
    if (side, case) == ("scguide", "entropic"):
        guide = scguide.ot.guiding_matrix(x, y, PAIRS)
        loops = [timed(lambda: scguide.ot.solve_linear(guide, PAIRS, transport=transport))[1] for _ in range(5)]
        result["loop"] = float(np.median(loops))  # One run is so short that any hiccup shows.
    return result


def _rows(cases: list[str], transports: list[str]) -> Iterator[list[Any]]:
    for case in cases:
        for transport in ["balanced"] if case == "exact" else transports:
            n = 2000 if case == "gromov" else 5000
            ours, theirs = (in_new_process(run, side, case, transport, n) for side in ("scguide", "pot"))

            def both(name: str, form: str, results: tuple = (ours, theirs)) -> str:
                return " / ".join(format(one[name], form) if name in one else "-" for one in results)

            loop = theirs["loop"] / ours["loop"] if case == "entropic" else "-"
            quality = (
                f"{both('objective', '.5f')}, mass {both('mass', '.2f')}" if case == "gromov" else both("error", ".0e")
            )
            yield [
                f"{case} {transport}",
                n,
                both("seconds", ".2f"),
                theirs["seconds"] / ours["seconds"],
                loop,
                both("memory", ".2f"),
                quality,
            ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=["entropic", "exact", "gromov"])
    parser.add_argument("--transports", nargs="+", default=["balanced", "partial", "unbalanced"])
    args = parser.parse_args()
    header = ["Case", "Points", "Seconds", "Times faster", "Loop alone", "Extra GB", "Marginal error, or objective"]
    print_table("scguide / numpy and POT", header, _rows(args.cases, args.transports))
