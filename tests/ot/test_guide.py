import numpy as np
import ot as pot
import pytest
from scipy.spatial.distance import cdist
from scipy.special import rel_entr

from scguide import ot

from . import oracles


@pytest.mark.parametrize("divergence", oracles.DIVERGENCES)
def test_divergence_matches_its_formula(divergence):
    x, y, pairs = oracles.problem()
    found = ot.guiding_matrix(x, y, pairs, divergence=divergence, temperature=0.2)
    np.testing.assert_allclose(found, oracles.guide(x, y, pairs, divergence, rho=0.2), atol=1e-12)


@pytest.mark.parametrize("divergence", ["js", "chi2"])
@pytest.mark.parametrize(("dtype", "atol"), [(np.float32, 5e-6), (np.float64, 1e-10)])
@pytest.mark.parametrize("temperature", [0.01, 0.1, 3])
def test_large_guide_matches_its_formula(divergence, dtype, atol, temperature):
    x, y, pairs = oracles.problem(400, 300, n_pairs=40)
    r, s = oracles.relations(x, pairs[:, 0], temperature)[:, None], oracles.relations(y, pairs[:, 1], temperature)
    terms = (r - s) ** 2 / (r + s) if divergence == "chi2" else sum(rel_entr(z, (r + s) / 2) for z in (r, s)) / 2
    found = ot.guiding_matrix(x.astype(dtype), y.astype(dtype), pairs, divergence=divergence, temperature=temperature)
    np.testing.assert_allclose(found, terms.sum(2), atol=atol)


def test_distance_variant_compares_costs_to_keypoints():
    x, y, pairs = oracles.problem()
    within = [cdist(z, z, "sqeuclidean") for z in (x, y)]
    near = [cost[:, rows] / cost.max() for cost, rows in zip(within, pairs.T, strict=True)]
    found = ot.guiding_matrix(x, y, pairs, divergence="distance")
    np.testing.assert_allclose(found, cdist(*near, "sqeuclidean"), atol=1e-12)


def test_gromov_divergence_is_near_pot():
    x, y, pairs = oracles.problem(7, 6, n_pairs=4)
    within = [cdist(z, z, "sqeuclidean") for z in (x, y)]
    costs = [cost[np.ix_(rows, rows)] / cost.max() for cost, rows in zip(within, pairs.T, strict=True)]
    expected = [
        [pot.gromov.entropic_gromov_wasserstein2(*costs, r, s, epsilon=0.05) for s in oracles.relations(y, pairs[:, 1])]
        for r in oracles.relations(x, pairs[:, 0])
    ]
    np.testing.assert_allclose(ot.guiding_matrix(x, y, pairs, divergence="gromov"), expected, atol=1e-3)


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "cosine"])
def test_named_callable_and_precomputed_metrics_agree_with_scipy(metric):
    x, y, pairs = oracles.problem()
    expected = oracles.guide(x, y, pairs, metric=metric)
    for found in (
        ot.guiding_matrix(x, y, pairs, metric=metric),
        ot.guiding_matrix(x, y, pairs, metric=lambda a, b: cdist(a, b, metric)),
        ot.guiding_matrix(cdist(x, x, metric), cdist(y, y, metric), pairs, metric="precomputed"),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_float32_far_from_the_origin():
    x, y, pairs = oracles.problem()
    found = ot.guiding_matrix((x + 1000).astype(np.float32), y.astype(np.float32), pairs)
    np.testing.assert_allclose(found, oracles.guide(x, y, pairs), atol=1e-3)
