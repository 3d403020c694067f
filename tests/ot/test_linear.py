import numpy as np
import ot as pot
import pytest
from scipy.spatial.distance import cdist

from scguide import ot

from . import oracles


def free_block(matrix, pairs):
    return np.delete(np.delete(matrix, pairs[:, 0], 0), pairs[:, 1], 1)


@pytest.fixture(params=["kpg-rl", "kpg-rl-kp"])
def model(request):
    """The arguments of a linear model, and its cost."""
    x, y, pairs = oracles.problem(dims=(3, 3))
    cost = oracles.guide(x, y, pairs)
    if request.param == "kpg-rl-kp":
        cost = 0.3 * cdist(x, y, "sqeuclidean") + 0.7 * cost
    return {"x": x, "y": y, "keypoints": pairs, "method": request.param, "alpha": 0.3}, cost, pairs


@pytest.mark.parametrize("transport", ["balanced", "partial"])
def test_exact_matches_linprog(model, transport):
    arguments, cost, pairs = model
    p, q = oracles.masses(*cost.shape, pairs, transport)
    expected = oracles.linear_program(cost, p, q, pairs, 0.7 if transport == "partial" else None)
    found = ot.solve(**arguments, transport=transport, mass=0.7, epsilon=0)
    assert found.converged
    assert found.objective == pytest.approx(expected.fun, abs=1e-10)
    np.testing.assert_allclose(found.plan.ravel(), expected.x, atol=1e-9)


def test_balanced_matches_pot(model):
    arguments, cost, pairs = model
    masked = np.where(oracles.mask(*(pq := oracles.masses(*cost.shape, pairs, "balanced")), pairs), cost, np.inf)
    expected = pot.sinkhorn(*pq, masked / cost.max(), 0.02, numItermax=100_000, stopThr=1e-13)
    np.testing.assert_allclose(ot.solve(**arguments, epsilon=0.02, tol=1e-10).plan, expected, atol=1e-9)


def test_partial_matches_pot_on_the_extended_problem(model):
    arguments, cost, pairs = model
    p, q = oracles.masses(*cost.shape, pairs, "partial")
    extended = np.pad(np.where(oracles.mask(p, q, pairs), cost / cost.max(), np.inf), (0, 1))
    extended[pairs[:, 0], -1] = extended[-1, pairs[:, 1]] = extended[-1, -1] = np.inf
    a, b = np.r_[p, q.sum() - 0.7], np.r_[q, p.sum() - 0.7]
    expected = pot.sinkhorn(a, b, extended, 0.02, numItermax=100_000, stopThr=1e-13)[:-1, :-1]
    found = ot.solve(**arguments, transport="partial", mass=0.7, epsilon=0.02, tol=1e-10)
    np.testing.assert_allclose(found.plan, expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore:If reg_type")
def test_unbalanced_matches_pot(model):
    arguments, cost, pairs = model
    block = free_block(cost, pairs) / cost.max()
    p, q = np.full(len(block), 1 / 14), np.full(block.shape[1], 1 / 11)
    expected = pot.sinkhorn_unbalanced(p, q, block, 0.02, 0.5, reg_type="entropy", numItermax=9999, stopThr=1e-14)
    found = ot.solve(**arguments, transport="unbalanced", epsilon=0.02, marginal_penalty=0.5, tol=1e-11).plan
    np.testing.assert_allclose(free_block(found, pairs), expected, atol=1e-9)
    np.testing.assert_allclose(found[tuple(pairs.T)], 1 / 14)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("transport", ["balanced", "partial"])
def test_small_epsilon_approaches_the_exact_solution(transport, dtype):
    x, y, pairs = oracles.problem(120, 100, n_pairs=5)
    found = ot.solve(x.astype(dtype), y.astype(dtype), pairs, transport=transport, epsilon=1e-4)
    assert found.plan.dtype == dtype
    assert found.objective == pytest.approx(ot.solve(x, y, pairs, transport=transport, epsilon=0).objective, abs=1e-4)


@pytest.mark.parametrize("penalty", [1e-3, 1, 100])
def test_unbalanced_at_small_epsilon_meets_the_optimality_conditions(penalty):
    x, y, pairs = oracles.problem(60, 60)
    cost = oracles.guide(x, y, pairs)
    plan = ot.solve(x, y, pairs, transport="unbalanced", epsilon=1e-4, marginal_penalty=penalty, tol=1e-9).plan
    plan, cost = free_block(plan, pairs), free_block(cost, pairs) / cost.max()
    i, j = np.nonzero(plan > 1e-5)
    slope = cost[i, j] + 1e-4 * np.log(plan[i, j]) + penalty * np.log(plan.sum(1)[i] * plan.sum(0)[j] * 60**2)
    assert len(slope) > 10
    np.testing.assert_allclose(slope, 0, atol=1e-4 * max(penalty, 0.1))


class TestPairsOfUnequalMass:
    """Appendix A's example: pairs (3, 2), (4, 4) and (6, 5), counted from 1, with p3 > q2, p4 = q4 and p6 < q5."""

    pairs = np.array([[2, 1], [3, 3], [5, 4]])
    p = np.array([2, 2, 4, 3, 3, 1, 5]) / 20
    q = np.array([5, 2, 3, 3, 4, 3]) / 20
    cost = np.random.default_rng(0).random((7, 6))

    def solve(self, **options):
        return ot.solve_linear(self.cost, self.pairs, p=self.p, q=self.q, tol=1e-11, **options)

    @pytest.mark.parametrize("transport", ["balanced", "partial", "unbalanced"])
    def test_support_is_the_mask(self, transport):
        plan = self.solve(transport=transport, epsilon=0.1).plan
        np.testing.assert_array_equal(plan > 0, oracles.mask(self.p, self.q, self.pairs))
        np.testing.assert_allclose(plan[tuple(self.pairs.T)], [0.1, 0.15, 0.05])
        np.testing.assert_allclose([plan[2].sum(), plan[:, 4].sum()], [0.2, 0.2], atol=1e-9)

    @pytest.mark.parametrize("mass", [None, 0.45, 0.5, 0.9, 1.0])
    def test_exact_matches_linprog(self, mass):
        found = self.solve(epsilon=0, **({"transport": "partial", "mass": mass} if mass else {}))
        assert found.objective == pytest.approx(oracles.linear_program(self.cost, self.p, self.q, self.pairs, mass).fun)

    def test_unbalanced_matches_the_generalised_iteration(self):
        kernel = oracles.mask(self.p, self.q, self.pairs) * np.exp(-self.cost / self.cost.max() / 0.1)
        expected = oracles.generalised_sinkhorn(kernel, self.p, self.q, self.pairs, 1 / 1.1, n_iter=50_000)
        np.testing.assert_allclose(self.solve(transport="unbalanced", epsilon=0.1).plan, expected, atol=1e-4)

    def test_too_little_mass_is_infeasible(self):
        assert not oracles.linear_program(self.cost, self.p, self.q, self.pairs, 0.44).success
        with pytest.raises(ValueError, match=r"keypoints must move all of theirs, 0\.45"):
            self.solve(transport="partial", mass=0.44)


@pytest.mark.parametrize("epsilon", [0, 0.01])
def test_massless_points_get_nothing(epsilon):
    x, y, _ = oracles.problem(6, 6)
    p, q = np.array([1, 1, 0, 1, 1, 1.0]), np.array([1, 1, 1, 2, 0, 0.0])
    plan = ot.solve(x, y, [(0, 0), (1, 1)], p=p, q=q, epsilon=epsilon).plan
    np.testing.assert_allclose(np.r_[plan.sum(1), plan.sum(0)], np.r_[p, q], atol=1e-5)


@pytest.mark.parametrize("method", ["kpg-rl", "kpg-rl-gw"])
@pytest.mark.parametrize("transport", ["balanced", "partial", "unbalanced"])
def test_fully_paired_points(method, transport):
    x, y, pairs = oracles.problem(5, 5, n_pairs=5)
    plan = ot.solve(x, y, pairs, method=method, transport=transport, mass=1).plan
    np.testing.assert_allclose(plan[tuple(pairs.T)], 0.2)
    assert np.count_nonzero(plan) == 5


def test_own_guide_and_cost_are_used_and_left_unchanged():
    x, y, pairs = oracles.problem()
    guide, cost = np.random.default_rng(1).random((2, 14, 11))
    combined = 0.5 * guide + 0.5 * cost
    found = ot.solve(x, y, pairs, method="kpg-rl-kp", guide=guide, cost=cost, epsilon=0)
    expected = oracles.linear_program(combined, *oracles.masses(14, 11, pairs, "balanced"), pairs)
    assert found.objective == pytest.approx(expected.fun)
    np.testing.assert_array_equal(0.5 * guide + 0.5 * cost, combined)


@pytest.mark.parametrize("method", ["kpg-rl", "kpg-rl-gw"])
@pytest.mark.parametrize("epsilon", [0, 0.001])
def test_iteration_cap_never_passes_as_converged(method, epsilon):
    with pytest.warns(ot.ConvergenceWarning, match="max_iter"):
        found = ot.solve(*oracles.problem(60, 50), method=method, epsilon=epsilon, max_iter=3)
    assert not found.converged
    assert np.isfinite(found.plan).all()


@pytest.mark.parametrize("transport", ["balanced", "partial", "unbalanced"])
def test_the_shortcuts_of_a_large_problem_change_only_its_iterations(monkeypatch, transport):
    rng = np.random.default_rng(0)
    x, y = (rng.normal(size=(5, 3))[rng.integers(5, size=400)] + 0.2 * rng.normal(size=(400, 3)) for _ in range(2))
    cost, pairs = np.square(x[:, None] - y).sum(2), [(0, 0), (1, 5)]
    plain = ot.solve_linear(cost, pairs, transport=transport)
    monkeypatch.setattr("scguide.ot._kernels._MANY_POINTS", 200)
    quick = ot.solve_linear(cost, pairs, transport=transport)
    assert np.abs(quick.plan - plain.plan).sum() < 1e-4
    assert quick.n_iter < plain.n_iter
