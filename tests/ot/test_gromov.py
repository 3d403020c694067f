import numpy as np
import ot as pot
import pytest
from scipy.spatial.distance import cdist

from scguide import ot

from . import oracles


@pytest.fixture(params=["sqeuclidean", "euclidean"])
def case(request):
    """Squared Euclidean costs take the low-rank path, all others the dense one."""
    x, y, pairs = oracles.problem(20, 20, dims=(2, 3))
    within = [cdist(z, z, request.param) for z in (x, y)]
    guide = oracles.guide(x, y, pairs, metric=request.param)
    arguments = {"x": x, "y": y, "keypoints": pairs, "metric": request.param, "method": "kpg-rl-gw", "alpha": 0.7}
    return {**arguments, "scale_costs": True}, pairs, guide / guide.max(), [cost / cost.max() for cost in within]


UNIFORM = np.full(20, 1 / 20)


def masked(guide, pairs, barrier):
    return guide + barrier * ~oracles.mask(UNIFORM, UNIFORM, pairs)


def product_start(pairs):
    allowed = oracles.mask(UNIFORM, UNIFORM, pairs)
    return allowed / allowed.sum(1, keepdims=True) / 20


def test_exact_matches_pot(case):
    arguments, pairs, guide, within = case
    expected = pot.gromov.fused_gromov_wasserstein(
        masked(guide, pairs, 99), *within, alpha=0.7, G0=product_start(pairs)
    )
    np.testing.assert_allclose(ot.solve(**arguments, epsilon=0).plan, expected, atol=1e-10)


def test_entropic_matches_pot(case):
    arguments, pairs, guide, within = case
    expected = pot.gromov.entropic_fused_gromov_wasserstein(
        masked(guide, pairs, 99), *within, alpha=0.7, epsilon=0.03, G0=product_start(pairs), tol=1e-12
    )
    np.testing.assert_allclose(ot.solve(**arguments, epsilon=0.03, tol=1e-11).plan, expected, atol=1e-7)


def test_exact_partial_is_stationary_and_reports_its_objective(case):
    arguments, pairs, guide, within = case
    found = ot.solve(**arguments, epsilon=0, transport="partial", mass=0.6, tol=1e-9)
    loss = 0.7 * oracles.distortion(*within, found.plan)
    assert found.objective == pytest.approx((found.plan * (loss + 0.3 * guide)).sum())
    gradient = 2 * loss + 0.3 * guide
    best = oracles.linear_program(gradient, UNIFORM, UNIFORM, pairs, 0.6).fun
    assert (gradient * found.plan).sum() == pytest.approx(best, abs=1e-8)


def test_entropic_partial_is_a_fixed_point_of_sinkhorn(case):
    arguments, pairs, guide, within = case
    plan = ot.solve(**arguments, epsilon=0.03, transport="partial", mass=0.6, tol=1e-11).plan
    extended = np.pad(masked(1.4 * oracles.distortion(*within, plan) + 0.3 * guide, pairs, 99), (0, 1))
    extended[pairs[:, 0], -1] = extended[-1, pairs[:, 1]] = extended[-1, -1] = 99
    masses = np.r_[UNIFORM, 0.4]
    expected = pot.sinkhorn(masses, masses, extended, 0.03, numItermax=100_000, stopThr=1e-13)
    np.testing.assert_allclose(plan, expected[:-1, :-1], atol=1e-8)


def test_unbalanced_matches_algorithm_1_as_a_loop(case):
    arguments, pairs, guide, within = case
    allowed, product = oracles.mask(UNIFORM, UNIFORM, pairs), np.outer(UNIFORM, UNIFORM)
    plan = product_start(pairs)
    for _ in range(60):
        mass = plan.sum()
        offset = sum(0.5 * side @ np.log(side / UNIFORM) for side in (plan.sum(0), plan.sum(1)))
        offset += 0.05 * plan[allowed] @ np.log(plan[allowed] / product[allowed])
        cost = 0.7 * oracles.distortion(*within, plan) + 0.3 * guide + offset
        kernel = allowed * product * np.exp(-cost / (0.05 * mass))
        plan = oracles.generalised_sinkhorn(kernel, UNIFORM, UNIFORM, pairs, 0.5 / 0.55, n_iter=150)
        plan *= np.sqrt(mass / plan.sum())
    found = ot.solve(**arguments, transport="unbalanced", epsilon=0.05, marginal_penalty=0.5, tol=1e-11)
    np.testing.assert_allclose(found.plan, plan, atol=1e-8)


def test_unbalanced_without_keypoints_matches_pot(case):
    arguments, _, guide, within = case
    expected, _ = pot.gromov.fused_unbalanced_gromov_wasserstein(
        *(cost * 0.7**0.5 for cost in within), M=guide, alpha=0.6, reg_marginals=1, epsilon=0.05,
        unbalanced_solver="sinkhorn", tol=1e-12, tol_ot=1e-13, max_iter_ot=5000,
    )  # fmt: skip
    found = ot.solve(**{**arguments, "keypoints": None}, guide=guide, transport="unbalanced", epsilon=0.05, tol=1e-11)
    np.testing.assert_allclose(found.plan, expected, atol=1e-6)


@pytest.mark.parametrize("transport", ["balanced", "partial", "unbalanced"])
def test_small_epsilon_is_stable(transport):
    x, y, pairs = oracles.problem(40, 30)
    found = ot.solve(x, y, pairs, method="kpg-rl-gw", transport=transport, epsilon=1e-4, scale_costs=True)
    assert found.marginal_error <= 1e-6
    np.testing.assert_allclose(found.plan[tuple(pairs.T)], 1 / 40)


def test_costs_are_not_rescaled_by_default():
    x, y, pairs = oracles.problem()
    found = ot.solve(x, y, pairs, method="kpg-rl-gw", epsilon=0)
    loss = oracles.distortion(cdist(x, x, "sqeuclidean"), cdist(y, y, "sqeuclidean"), found.plan)
    assert found.objective == pytest.approx((found.plan * (loss + oracles.guide(x, y, pairs))).sum() / 2)
