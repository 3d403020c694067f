"""With very few pairs, the shapes of both sides match the types that no pair is of."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from scguide import pp, tl
from tests.helpers import accuracy, load_cells

SEEDS = range(5)


def test_two_pairs_match_the_other_types_too(data_folder):
    cells = load_cells(data_folder, "multiome_pbmc3k", 1200)
    results = [tl.align(pp.hide_pairs(cells, 2, rng=seed), use_rep="X", copy=True) for seed in SEEDS]
    assert np.median(list(map(accuracy, results))) > 0.85


@pytest.mark.parametrize("name", ["snare", "multiome_pbmc3k"])
def test_a_missing_type_is_not_trusted_for_it(data_folder, name):
    cells, found = load_cells(data_folder, name, 1200), []
    for seed in SEEDS:
        mdata = tl.align(pp.miss_type(cells, "cell_type", rng=seed), use_rep="X", copy=True)
        tl.transfer_labels(mdata, "cell_type", source="target")
        obs = mdata["source"].obs
        is_there = obs["cell_type"].isin(mdata["target"].obs["cell_type"])
        found.append(
            [
                roc_auc_score(is_there, obs["scguide_confidence"]),
                *obs["scguide_cell_type_score"].groupby(is_there).mean(),
            ]
        )
    auroc, missing, others = np.median(found, axis=0)
    assert auroc > 0.85
    assert missing < others - 0.15
