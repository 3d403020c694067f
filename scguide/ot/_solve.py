"""The paper's discrete models, as a product of objective, marginals and solver."""

from dataclasses import replace

import numpy as np
import torch

from .._numeric.arguments import (
    Array,
    Device,
    as_matrix,
    as_pairs,
    check_alpha,
    check_choice,
    check_memory,
    like_input,
    pick_device,
)
from .._numeric.distances import Geometry, Metric, pairwise_cost
from .._numeric.idle import idle_in_transport, warn_if_idle
from ._coupling import Coupling
from ._gromov import Objective, couple_gromov
from ._linear import Solver, couple, largest
from ._marginals import DEFAULT_MASS, build_marginals
from ._relation import check_relation, guide_between

METHODS = ("kpg-rl", "kpg-rl-kp", "kpg-rl-gw")


def read_domains(
    x: Array, y: Array, keypoints: Array | None, metric: Metric, device: Device
) -> tuple[Geometry, Geometry, torch.Tensor]:
    """Check both point sets and their pairs, and bring them to one dtype and device."""
    chosen = pick_device(device, x)
    source, target = as_matrix(x, "x", chosen), as_matrix(y, "y", chosen)
    dtype = torch.promote_types(source.dtype, target.dtype)
    pairs = as_pairs(keypoints, (len(source), len(target)), chosen)
    return Geometry(source.to(dtype), metric, "x"), Geometry(target.to(dtype), metric, "y"), pairs


def cross_cost(source: Geometry, target: Geometry) -> torch.Tensor:
    """Return the cost from each source to each target point, which needs them to share a space."""
    if source.metric == "precomputed":
        raise ValueError("method='kpg-rl-kp' with metric='precomputed' needs the costs across domains as `cost`.")
    if source.points.shape[1] != target.points.shape[1]:
        raise ValueError(
            f"'kpg-rl-kp' compares points across domains, but `x` has {source.points.shape[1]} features and `y` has "
            f"{target.points.shape[1]}. Pass `cost`, or use 'kpg-rl' or 'kpg-rl-gw', which need no common space."
        )
    return pairwise_cost(source.points, target.points, source.metric)


@torch.no_grad()
def solve(
    x: Array,
    y: Array,
    keypoints: Array | None,
    *,
    p: Array | None = None,
    q: Array | None = None,
    method: str = "kpg-rl",
    transport: str = "balanced",
    epsilon: float = 0.005,
    temperature: float = 0.1,
    alpha: float = 0.5,
    mass: float = DEFAULT_MASS,
    marginal_penalty: float = 1.0,
    divergence: str = "js",
    metric: Metric = "sqeuclidean",
    cost: Array | None = None,
    guide: Array | None = None,
    scale_costs: bool = False,
    tol: float = 1e-6,
    max_iter: int | None = None,
    device: Device = None,
) -> Coupling:
    """Solve keypoint-guided optimal transport between two point sets.

    Among the plans that match each keypoint to its partner, minimise

    - ``"kpg-rl"``: ``<plan, G>``,
    - ``"kpg-rl-kp"``: ``<plan, alpha * C + (1 - alpha) * G>``, or
    - ``"kpg-rl-gw"``: ``alpha * sum (Cs[i, k] - Ct[j, l])**2 plan[i, j] plan[k, l] + (1 - alpha) * <plan, G>``,

    where ``G[i, j]`` is the divergence between the relations of ``x[i]`` and ``y[j]`` to their keypoints
    (Gu et al., *Keypoint-Guided Optimal Transport*). This builds dense ``(m, n)`` arrays. The work is done in float32
    if both inputs are float32, and in float64 otherwise. An argument that the others leave without effect, such as
    `mass` in balanced transport, gets a warning.

    Parameters
    ----------
    x, y
        Source and target points, of shapes ``(m, d)`` and ``(n, e)``: arrays or tensors.
    keypoints
        Row numbers of the paired points, shape ``(U, 2)``. At least two pairs are needed, unless `guide` is given or
        `alpha` is 1.
    p, q
        Masses of the points. By default they are uniform, except that a target keypoint gets its partner's mass and,
        in balanced transport, the other targets share what is left. If a pair's masses differ, the pair carries the
        smaller one and the rest must go to other points.
    method
        The objective, from the list above.
    transport
        ``"balanced"`` moves all mass, ``"partial"`` moves `mass`, and ``"unbalanced"`` pays a KL penalty for
        departing from `p` and `q`. The keypoints always move all of their mass.
    epsilon
        Weight of the entropy, relative to the largest cost. 0 solves balanced and partial transport exactly.
    temperature
        Softmax temperature of the relations, as a share of the largest cost in a domain (rho in the paper).
    alpha
        Weight of the cost or the Gromov term, from 0 to 1.
    mass
        The total that partial transport moves (s in the paper).
    marginal_penalty
        Weight of unbalanced transport's penalty (mu in the paper), relative to the largest cost.
    divergence
        How relations are compared: ``"js"``, ``"hellinger"``, ``"kl"`` (source from target), ``"reverse-kl"``,
        ``"l1"``, ``"chi2"``, ``"gromov"``, or ``"distance"``, which compares the costs to the keypoints themselves.
    metric
        Ground cost: ``"sqeuclidean"``, ``"euclidean"``, ``"cityblock"``, ``"cosine"``, a symmetric function from two
        tensors to their pairwise costs, or ``"precomputed"`` if `x` and `y` are the square within-domain costs.
    cost
        ``C`` for ``"kpg-rl-kp"``, shape ``(m, n)``. By default it is `metric` between `x` and `y`.
    guide
        Your own ``G``, shape ``(m, n)``.
    scale_costs
        Divide each of ``C``, ``Cs``, ``Ct`` and ``G`` by its maximum, so that `alpha` means the same in any units.
    tol
        The marginal error at which Sinkhorn's iteration stops. Gromov steps stop once the plan moves by less than
        ``100 * tol`` or, if exact, once a step would gain less than `tol` of the objective.
    max_iter
        Cap on Sinkhorn iterations (10,000 by default), Gromov steps (1,000) and simplex pivots (none).
    device
        Where to compute. By default, where `x` is if that is a CUDA device, and else on the CPU.

    Returns
    -------
    The coupling. Its plan is a tensor on the device of `x` if that is a tensor, and a numpy array otherwise.

    Examples
    --------
    >>> x = [[0.0], [1.0], [9.0], [10.0]]
    >>> y = [[5.0, 5.0], [4.5, 5.0], [0.0, 0.5], [0.0, 0.0]]
    >>> solve(x, y, [(0, 3), (3, 0)], epsilon=0).plan.argmax(1).tolist()
    [3, 2, 1, 0]
    """
    check_choice("method", method, METHODS)
    check_alpha(alpha)
    if cost is not None and method != "kpg-rl-kp":
        raise ValueError(f"`cost` has no part in method={method!r}. Use method='kpg-rl-kp', or pass it as `guide`.")
    solver = Solver(epsilon, tol, max_iter)
    solver.check(transport)
    given = {"method": method, "alpha": alpha, "cost": cost, "guide": guide, "metric": metric}
    given |= {"temperature": temperature, "divergence": divergence, "epsilon": epsilon, "tol": tol}
    given |= {"transport": transport, "mass": mass, "marginal_penalty": marginal_penalty}
    warn_if_idle(solve, given, idle_in_transport(given))
    source, target, pairs = read_domains(x, y, keypoints, metric, device)
    points, shape = source.points, (len(source.points), len(target.points))
    alpha = 0.0 if method == "kpg-rl" else alpha
    if guide is None and alpha < 1:
        check_relation(len(pairs), temperature, divergence)
    marginals = build_marginals(shape, pairs, p, q, transport, mass, marginal_penalty)
    n_bytes = shape[0] * shape[1] * solver.bytes_per_entry(points.dtype)
    if method == "kpg-rl-gw":
        n_bytes += points.itemsize * (6 * shape[0] * shape[1] + 2 * shape[0] ** 2 + 2 * shape[1] ** 2)
    check_memory(shape, n_bytes, points.device)

    def weighted(matrix: torch.Tensor, weight: float) -> torch.Tensor:
        weight /= largest(matrix) if scale_costs else 1
        return matrix if weight == 1 else matrix * weight

    if guide is not None:
        linear = weighted(as_matrix(guide, "guide", points.device, points.dtype, shape), 1 - alpha)
    elif alpha < 1:
        linear = weighted(guide_between(source, target, pairs, temperature, divergence), 1 - alpha)
    else:
        linear = points.new_zeros(shape)

    if method == "kpg-rl-gw":
        units = (float(source.max), float(target.max)) if scale_costs else (1.0, 1.0)
        coupling = couple_gromov(Objective(source, target, units, alpha, linear), marginals, solver)
    else:
        if method == "kpg-rl-kp":
            own = None if cost is None else as_matrix(cost, "cost", points.device, points.dtype, shape)
            linear = linear + weighted(cross_cost(source, target) if own is None else own, alpha)
        coupling = couple(linear, marginals, solver)
    coupling.warn_if_short()
    return replace(coupling, plan=like_input(coupling.plan, x))


@torch.no_grad()
def solve_linear(
    cost: Array,
    keypoints: Array | None = None,
    *,
    p: Array | None = None,
    q: Array | None = None,
    transport: str = "balanced",
    epsilon: float = 0.005,
    mass: float = DEFAULT_MASS,
    marginal_penalty: float = 1.0,
    tol: float = 1e-6,
    max_iter: int | None = None,
    device: Device = None,
) -> Coupling:
    """Minimise ``<plan, cost>`` over the plans that match each keypoint to its partner.

    `cost` has shape ``(m, n)``; without keypoints this is ordinary optimal transport. The other parameters and the
    result are those of :func:`solve`.
    """
    solver = Solver(epsilon, tol, max_iter)
    solver.check(transport)
    given = {"transport": transport, "mass": mass, "marginal_penalty": marginal_penalty, "epsilon": epsilon, "tol": tol}
    warn_if_idle(solve_linear, given, idle_in_transport(given))
    matrix = as_matrix(cost, "cost", pick_device(device, cost))
    shape = (matrix.shape[0], matrix.shape[1])
    pairs = as_pairs(keypoints, shape, matrix.device)
    marginals = build_marginals(shape, pairs, p, q, transport, mass, marginal_penalty)
    check_memory(shape, matrix.numel() * (solver.bytes_per_entry(matrix.dtype) - matrix.itemsize), matrix.device)
    coupling = couple(matrix, marginals, solver)
    coupling.warn_if_short()
    return replace(coupling, plan=like_input(coupling.plan, cost))


@torch.no_grad()
def guiding_matrix(
    x: Array,
    y: Array,
    keypoints: Array,
    *,
    temperature: float = 0.1,
    divergence: str = "js",
    metric: Metric = "sqeuclidean",
    device: Device = None,
) -> np.ndarray | torch.Tensor:
    """Return the dense guiding matrix ``G``, of shape ``(m, n)``. The parameters are those of :func:`solve`."""
    given = {"temperature": temperature, "divergence": divergence}
    warn_if_idle(guiding_matrix, given, idle_in_transport(given))
    source, target, pairs = read_domains(x, y, keypoints, metric, device)
    shape = (len(source.points), len(target.points))
    check_memory(shape, 2 * shape[0] * shape[1] * source.points.itemsize, pairs.device)
    return like_input(guide_between(source, target, pairs, temperature, divergence), x)
