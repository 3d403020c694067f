import warnings

import numpy as np
import pytest

import scguide
from scguide import get, ot, tl
from tests.tissue import combined, links

X, Y = np.random.default_rng(0).normal(size=(2, 30, 3))
PAIRS = [(0, 0), (1, 1), (2, 2)]
CHANGES = {"mass": 0.6, "marginal_penalty": 0.07, "alpha": 0.2, "temperature": 0.3, "epsilon": 0.06}


def outcome(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plan = call()
    return plan, [item for item in caught if "has no effect" in str(item.message)]


def assert_effect_or_warning(solve):
    """Each argument must change the plan or be warned of, and never both."""
    usual, told = outcome(solve)
    assert not told
    for name, value in CHANGES.items():
        plan, told = outcome(lambda: solve(**{name: value}))  # noqa: B023
        assert (abs(plan - usual).max() == 0) == bool(told), name
        assert [(str(item.message).split()[0], item.filename) for item in told] in ([], [(f"`{name}`", __file__)])


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["balanced", "partial", "unbalanced"])
@pytest.mark.parametrize("options", [{}, {"method": "kpg-rl"}, {"method": "kpg-rl", "divergence": "distance"}])
def test_arguments_of_align(transport, options):
    mdata = scguide.datasets.simulate(60, n_pairs=20)
    assert_effect_or_warning(lambda **own: get.plan(tl.align(mdata, transport=transport, copy=True, **options, **own)))


@pytest.mark.slow
def test_arguments_of_align_with_links_alone():
    assert_effect_or_warning(lambda **own: get.plan(tl.align(combined(), links=links(), copy=True, **own)))


@pytest.mark.parametrize("transport", ["balanced", "partial", "unbalanced"])
@pytest.mark.parametrize("options", [{}, {"method": "kpg-rl-kp"}, {"guide": np.abs(X @ Y.T)}])
def test_arguments_of_solve(transport, options):
    assert_effect_or_warning(lambda **own: ot.solve(X, Y, PAIRS, transport=transport, **options, **own).plan)


@pytest.mark.parametrize("refine", [False, True])
def test_arguments_of_the_classifier(refine):
    labels = np.arange(30) % 3
    known = np.where(np.arange(30) < 3, labels, -1)

    def plan(**own):
        return scguide.hda.KeypointClassifier(refine=refine, **own).fit(X, labels, Y, known).coupling_.plan

    assert_effect_or_warning(plan)


def test_other_idle_arguments_are_named(aligned):
    aligned["rna"].obsm["mine"] = aligned["rna"].X
    calls = {
        "layer": lambda: tl.align(aligned, use_rep={"rna": "mine"}, layer={"rna": "X"}, copy=True),
        "min_score": lambda: tl.project(aligned, aligned["atac"], "atac", min_score=0.5, copy=True),
        "tol": lambda: ot.solve_linear(np.abs(X @ Y.T), epsilon=0, tol=0.1),
        "projection_weight": lambda: scguide.neural.fit_map(X, Y, PAIRS, method="cfm", n_steps=1, projection_weight=2),
    }
    for name, call in calls.items():
        with pytest.warns(UserWarning, match=f"`{name}` has no effect"):
            call()


@pytest.mark.slow
@pytest.mark.parametrize("route", ["dense", "sparse"])
@pytest.mark.parametrize("options", [{}, {"epsilon": 0.3}, {"method": "kpg-rl", "epsilon": 0.3}])
def test_the_plan_moves_at_most_all_mass_and_the_pairs_all_of_theirs(mdata, route, options):
    tl.align(mdata, route=route, **options)
    plan, pairs = get.plan(mdata), get.keypoints(mdata)
    assert 0.5 < plan.sum() <= 1.0001
    rows, cols = (mdata[name].obs_names.get_indexer(pairs[name]) for name in ("atac", "rna"))
    np.testing.assert_allclose(np.ravel(plan[rows, cols]), 1 / 240, rtol=1e-4)


def test_a_tiny_mass_is_moved_or_refused(mdata):
    options = {"keypoints": [], "label_key": "cell_type", "transport": "partial"}
    assert get.plan(tl.align(mdata, mass=1e-4, copy=True, **options)).sum() == pytest.approx(1e-4, rel=0.05)
    with pytest.raises(ValueError, match="`mass` is 1e-06"):
        tl.align(mdata, mass=1e-6, **options)
