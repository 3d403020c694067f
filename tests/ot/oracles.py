"""The paper's formulas as slow loops and generic programs. Nothing here uses scguide."""

import numpy as np
from scipy.optimize import linprog
from scipy.spatial.distance import cdist, jensenshannon
from scipy.special import softmax
from scipy.stats import entropy

DIVERGENCES = {
    "js": lambda r, s: jensenshannon(r, s) ** 2,
    "hellinger": lambda r, s: 1 - np.sqrt(r * s).sum(),
    "kl": entropy,
    "reverse-kl": lambda r, s: entropy(s, r),
    "l1": lambda r, s: np.abs(r - s).sum(),
    "chi2": lambda r, s: ((r - s) ** 2 / (r + s)).sum(),
}


def problem(m=14, n=11, n_pairs=3, seed=0, dims=(3, 4)):
    rng = np.random.default_rng(seed)
    pairs = np.c_[rng.permutation(m)[:n_pairs], rng.permutation(n)[:n_pairs]]
    return rng.normal(size=(m, dims[0])), rng.normal(size=(n, dims[1])), pairs


def relations(points, rows, rho=0.1, metric="sqeuclidean"):
    cost = cdist(points, points, metric)
    return softmax(-cost[:, rows] / (rho * cost.max()), axis=1)


def guide(x, y, pairs, divergence="js", rho=0.1, metric="sqeuclidean"):
    source, target = relations(x, pairs[:, 0], rho, metric), relations(y, pairs[:, 1], rho, metric)
    return np.array([[DIVERGENCES[divergence](r, s) for s in target] for r in source])


def masses(m, n, pairs, transport):
    p = np.full(m, 1 / m)
    q = np.full(n, (1 - len(pairs) / m) / (n - len(pairs)) if transport == "balanced" else 1 / n)
    q[pairs[:, 1]] = 1 / m
    return p, q


def mask(p, q, pairs):
    """Appendix A's mask; where its rules conflict, the zero wins."""
    allowed = np.ones((len(p), len(q)), bool)
    for i, j in pairs:
        allowed[i] &= p[i] > q[j]
        allowed[:, j] &= q[j] > p[i]
    allowed[tuple(pairs.T)] = True
    return allowed


def linear_program(cost, p, q, pairs, mass=None):
    """Solve the masked program, balanced or, given `mass`, partial."""
    m, n = cost.shape
    sums = np.r_[np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))]
    limits = np.r_[p, q]
    if mass is None:
        constraints = {"A_eq": sums, "b_eq": limits}
    else:
        exact = np.r_[pairs[:, 0], m + pairs[:, 1]]
        equal = {"A_eq": np.r_[sums[exact], np.ones((1, m * n))], "b_eq": np.r_[limits[exact], mass]}
        constraints = {"A_ub": sums, "b_ub": limits, **equal}
    bounds = [(0, None if allowed else 0) for allowed in mask(p, q, pairs).ravel()]
    return linprog(cost.ravel(), bounds=bounds, **constraints)


def distortion(within_x, within_y, plan):
    return np.einsum("ijkl,kl->ij", (within_x[:, None, :, None] - within_y[None, :, None, :]) ** 2, plan)


def generalised_sinkhorn(kernel, p, q, pairs, exponent, n_iter=5000):
    power_u, power_v = np.full(len(p), exponent), np.full(len(q), exponent)
    power_u[pairs[:, 0]] = power_v[pairs[:, 1]] = 1
    v = np.ones(len(q))
    for _ in range(n_iter):
        u = (p / (kernel @ v)) ** power_u
        v = (q / (u @ kernel)) ** power_v
    return u[:, None] * kernel * v
