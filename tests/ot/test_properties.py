import numpy as np
import pytest
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import ortho_group

from scguide import ot

from . import oracles

seeds = st.integers(0, 10_000)
problems = st.builds(oracles.problem, st.integers(6, 15), st.integers(6, 15), st.integers(2, 4), seeds, st.just((3, 3)))
models = st.fixed_dictionaries(
    {
        "method": st.sampled_from(["kpg-rl", "kpg-rl-kp", "kpg-rl-gw"]),
        "transport": st.sampled_from(["balanced", "partial", "unbalanced"]),
        "epsilon": st.sampled_from([0, 0.005, 0.05]),
        "mass": st.just(0.68),
        "scale_costs": st.just(True),
    }
).filter(lambda model: model["epsilon"] or model["transport"] != "unbalanced")


@given(problems, models)
def test_marginals_hold_and_keypoints_keep_their_partners(problem, model):
    x, y, pairs = problem
    p, q = oracles.masses(len(x), len(y), pairs, "balanced")
    plan = ot.solve(x, y, pairs, p=p, q=q, **model).plan
    i, j = pairs.T
    assert (plan >= 0).all()
    for moved in (plan[i, j], plan.sum(1)[i], plan.sum(0)[j]):
        np.testing.assert_allclose(moved, p[i], rtol=1e-12)
    if model["transport"] != "unbalanced":
        assert (np.r_[plan.sum(1), plan.sum(0)] <= np.r_[p, q] + 1e-6).all()
        assert plan.sum() == pytest.approx(1 if model["transport"] == "balanced" else 0.68, abs=1e-6)


@given(problems, models, seeds, st.floats(1e-3, 1e3))
def test_order_and_scale_do_not_matter(problem, model, seed, scale):
    x, y, pairs = problem
    model = {**model, "mass": 0.67, "scale_costs": model["method"] != "kpg-rl"}
    rng = np.random.default_rng(seed)
    rows, cols = rng.permutation(len(x)), rng.permutation(len(y))
    moved = np.c_[rows.argsort()[pairs[:, 0]], cols.argsort()[pairs[:, 1]]][::-1]
    expected = ot.solve(x, y, pairs, **model).plan[np.ix_(rows, cols)]
    np.testing.assert_allclose(ot.solve(scale * x[rows], scale * y[cols], moved, **model).plan, expected, atol=1e-4)


@given(seeds, st.floats(0.05, 0.95))
def test_wasserstein_distance_is_a_metric(seed, alpha):
    a, b, c = np.random.default_rng(seed).normal(size=(3, 8, 2))

    def distance(x, y):
        return ot.keypoint_wasserstein(x, y, [(0, 0), (1, 1), (2, 2)], alpha=alpha)

    assert distance(a, a[[0, 1, 2, 7, 6, 5, 4, 3]]) == pytest.approx(0, abs=1e-7)
    assert distance(a, b) > 0
    assert distance(a, b) == pytest.approx(distance(b, a))
    assert distance(a, c) <= distance(a, b) + distance(b, c) + 1e-12


def test_wasserstein_distance_matches_linprog():
    x, y, pairs = oracles.problem(dims=(3, 3))
    cost = 0.5 * cdist(x, y) + 0.5 * np.sqrt(oracles.guide(x, y, pairs, metric="euclidean"))
    expected = oracles.linear_program(cost, *oracles.masses(14, 11, pairs, "balanced"), pairs).fun
    assert ot.keypoint_wasserstein(x, y, pairs) == pytest.approx(expected)


@given(seeds)
def test_gromov_divergence_vanishes_only_on_isometric_sets(seed):
    x, other = np.random.default_rng(seed).normal(size=(2, 10, 3))
    pairs = np.c_[:4, :4]
    rotated = np.c_[x, np.zeros(10)] @ ortho_group.rvs(4, random_state=seed) + 5
    assert ot.keypoint_gromov(x, rotated, pairs) == pytest.approx(0, abs=1e-10)
    assert ot.keypoint_gromov(x, other, pairs) > 1e-3


@pytest.mark.parametrize("loss", [ot.keypoint_wasserstein, ot.keypoint_gromov])
def test_losses_have_the_right_gradient(loss):
    x, y, pairs = oracles.problem(7, 7, dims=(2, 2))
    x, y = (torch.tensor(z, requires_grad=True) for z in (x, y))
    assert torch.autograd.gradcheck(lambda a, b: loss(a, b, pairs), (x, y))
    loss(x, x.detach(), np.c_[:3, :3]).backward()
    assert x.grad.isfinite().all()


@pytest.mark.parametrize("kind", [np.array, torch.tensor, scipy.sparse.csr_array])
def test_barycentric_projection(kind):
    plan, y = kind(np.array([[1.0, 3], [2, 0], [0, 0]])), np.array([[0.0, 4], [4, 8]])
    np.testing.assert_allclose(ot.barycentric_projection(plan, y, fill=np.nan), [[3, 7], [0, 4], [np.nan, np.nan]])
    with pytest.raises(ValueError, match="1 rows of `plan` send no mass"):
        ot.barycentric_projection(plan, y)
