import warnings

import numpy as np
import ot as pot
import pytest
import torch
from scipy.spatial.distance import cdist
from torch import nn

import scguide
from scguide import neural
from scguide.neural._guide import Guide

PAIRS = [(0, 0), (1, 1), (2, 2)]
CENTRES = {2: np.array([[0, 4], [4, 0], [-4, -2]]), 3: np.array([[5, 0, 0], [0, 0, 5], [0, 5, 0]])}


def mixture(n_points, width, seed):
    labels = np.arange(n_points) % 3
    return CENTRES[width][labels] + 0.5 * np.random.default_rng(seed).normal(size=(n_points, width)), labels


X, Y = mixture(300, 2, 0)[0], mixture(330, 3, 1)[0]


@pytest.fixture(scope="module")
def dual():
    return neural.fit_dual(X, Y, PAIRS, n_steps=300)


def test_batches_see_the_guiding_matrix():
    guide = Guide(torch.tensor(X).float(), torch.tensor(Y).float(), PAIRS, 0.1, torch.device("cpu"))
    expected = scguide.ot.guiding_matrix(X, Y, PAIRS)
    found = guide.matrix(guide.relations(0, np.arange(300)), guide.relations(1, np.arange(330)))
    np.testing.assert_allclose(found, expected / expected.max(), atol=1e-4)


@pytest.mark.slow
def test_dual_gives_the_primal_plan():
    x, y, epsilon = X[:24], Y[:30], 0.05
    guide = scguide.ot.guiding_matrix(x, y, PAIRS)
    p, q = np.full(21, 1 / 24), np.full(27, 21 / 24 / 27)
    # With uniform masses, the chi-squared term is a plain quadratic one.
    free = pot.smooth.smooth_ot_dual(p, q, guide[3:, 3:] / guide.max(), 2 * epsilon / (p[0] * q[0]), stopThr=1e-14)
    plan = neural.fit_dual(x, y, PAIRS, epsilon=epsilon, n_steps=600).plan()
    assert np.abs(plan[3:, 3:] - free).sum() < 0.02
    np.testing.assert_allclose(plan[:3], np.eye(3, 30) / 24, atol=1e-7)
    assert not plan[3:, :3].any()


def right_component(fitted):
    held_out, labels = mixture(300, 2, 2)
    distances = cdist(fitted.transform(held_out), CENTRES[3])
    return np.mean(distances.argmin(1) == labels), np.median(distances.min(1))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bp", "mbp", "msp", "cfm", "sf2m"])
def test_guided_maps_learn(dual, method):
    share, distance = right_component(
        neural.fit_map(X, Y, PAIRS, method=method, dual=dual, n_steps=800 if method == "mbp" else 400, batch_size=48)
    )
    assert share >= 0.9
    assert distance < 1.8


@pytest.mark.slow
def test_the_control_reaches_the_target_but_ignores_the_pairs():
    share, distance = right_component(neural.fit_map(X, Y, None, method="ot-cfm", n_steps=400, batch_size=48))
    assert share < 0.5
    assert distance < 1.8


@pytest.mark.parametrize("method", ["msp", "sf2m"])
def test_resuming_gives_the_same_map(tmp_path, dual, method):
    def fit(n_steps, checkpoint=None, y=Y):
        return neural.fit_map(X, y, PAIRS, method=method, dual=dual, n_steps=n_steps, checkpoint=checkpoint)

    state = torch.get_rng_state()
    fit(4, tmp_path)
    np.testing.assert_array_equal(fit(8, tmp_path).transform(X), fit(8).transform(X))
    assert torch.equal(state, torch.get_rng_state())
    with pytest.raises(ValueError, match="other data or settings"):
        fit(8, tmp_path, Y + 1)


@pytest.mark.parametrize("changed", ["dual", "encoder"])
def test_resuming_under_another_model_warns(tmp_path, dual, changed):
    options = {"method": "bp", "dual": dual, "encoder": nn.Linear(3, 2), "n_steps": 2, "checkpoint": tmp_path}
    with warnings.catch_warnings(action="error"):
        for _ in range(2):
            neural.fit_map(X, Y, PAIRS, **options)
    options[changed] = neural.fit_dual(X, Y, PAIRS, n_steps=2) if changed == "dual" else nn.Linear(3, 2)
    with pytest.warns(UserWarning, match="another `dual` or `encoder`"):
        neural.fit_map(X, Y, PAIRS, **options)


@pytest.mark.parametrize("network", [None, nn.Linear(2, 3)])
def test_save_and_load(tmp_path, dual, network):
    fitted = neural.fit_map(X, Y, PAIRS, method="bp", dual=dual, network=network, n_steps=3)
    fitted.save(tmp_path / "map.pt")
    np.testing.assert_array_equal(
        neural.load_map(tmp_path / "map.pt", network=network).transform(X), fitted.transform(X)
    )


def test_pickled_objects_are_not_loaded(tmp_path):
    torch.save({"kind": "map", "format_version": 1, "weights": nn.Linear(1, 1)}, tmp_path / "map.pt")
    with pytest.raises(ValueError, match="not a map"):
        neural.load_map(tmp_path / "map.pt")


def test_errors(dual):
    with pytest.raises(FloatingPointError, match="learning_rate"):
        neural.fit_map(X, Y, PAIRS, method="bp", dual=dual, learning_rate=1e20, n_steps=20)
    with pytest.raises(ValueError, match="at least 2 pairs"):
        neural.fit_map(X, Y, PAIRS[:1])
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        neural.fit_map(X, Y, PAIRS, dual=dual, n_steps=1).transform(Y)
