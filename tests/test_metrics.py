import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.neighbors import KNeighborsClassifier

import scguide
from scguide import metrics, tl


@pytest.fixture(scope="module")
def noisy():
    return tl.align(scguide.datasets.simulate(200, noise=1.2), copy=True)


def test_accuracy_is_that_of_scikit_learn(noisy):
    atac, rna = noisy["atac"][~noisy["atac"].obs_names.str.startswith("pair")], noisy["rna"]
    classifier = KNeighborsClassifier(5).fit(rna.obsm["X_scguide"], rna.obs["cell_type"])
    expected = classifier.score(atac.obsm["X_scguide"], atac.obs["cell_type"])
    assert metrics.transfer_accuracy(noisy, "cell_type") == pytest.approx(expected)
    assert expected < 1


def test_foscttm_is_its_formula(noisy):
    x, y = (adata.obsm["X_scguide"][np.argsort(adata.obs["cell_id"].to_numpy())][20:] for adata in noisy.mod.values())
    distance = cdist(x, y)
    closer = [(distance[i] < distance[i, i]).sum() + (distance[:, i] < distance[i, i]).sum() for i in range(180)]
    assert metrics.foscttm(noisy) == pytest.approx(np.mean(closer) / 2 / 179, abs=1e-4)


def test_foscttm_needs_hidden_pairs():
    with pytest.raises(ValueError, match="hide_pairs"):
        metrics.foscttm(tl.align(scguide.datasets.simulate(30, n_pairs=30), copy=True))
