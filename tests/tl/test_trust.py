import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import scguide
from scguide import get, pp, tl
from tests.helpers import accuracy, load_cells, rebuilt


def spoil(mdata, n_wrong):
    """Return the pairs with the partners of the first few rotated, and the cells that this gave another type."""
    source, target = mdata.mod.values()
    names = source.obs_names[source.obs_names.isin(target.obs_names)].to_numpy()
    partners = np.concatenate([np.roll(names[:n_wrong], 1), names[n_wrong:]])
    wrong = source.obs["cell_type"][names].to_numpy() != target.obs["cell_type"][partners].to_numpy()
    return list(zip(names, partners, strict=True)), set(names[wrong])


def test_confidence_is_low_without_a_counterpart(mdata):
    mdata = rebuilt(mdata, rna=mdata["rna"][mdata["rna"].obs["cell_type"] != "type_0"])
    tl.align(mdata)
    obs = mdata["atac"].obs
    assert roc_auc_score(obs["cell_type"] != "type_0", obs["scguide_confidence"]) > 0.98
    sent = get.flow(mdata, "cell_type", normalize=False).sum(axis=1) / obs["cell_type"].value_counts()
    assert sent["type_0"] < 0.7 * sent.drop("type_0").min()


def test_random_pairs_warn(mdata):
    with pytest.warns(tl.KeypointWarning, match="no better than random"):
        tl.align(mdata, keypoints=list(zip(mdata["atac"].obs_names[:30], mdata["rna"].obs_names[:30], strict=True)))
    assert tl.cross_validate(mdata).p_value > 0.01


@pytest.mark.parametrize("few_and_random", [True, False])
def test_true_or_too_few_pairs_do_not_warn(mdata, few_and_random):
    pairs = list(zip(mdata["atac"].obs_names[:5], mdata["rna"].obs_names[:5], strict=True)) if few_and_random else None
    with warnings.catch_warnings():
        warnings.simplefilter("error", tl.KeypointWarning)
        tl.align(mdata, keypoints=pairs)
    assert np.isnan(mdata.uns["scguide"]["alignments"]["atac"]["pairs_p_value"]) == few_and_random


@pytest.mark.slow
def test_cross_validation_lists_wrong_pairs():
    mdata = scguide.datasets.simulate(500, n_pairs=100)
    pairs, wrong = spoil(mdata, 20)
    tl.align(mdata, keypoints=pairs)
    result = tl.cross_validate(mdata)
    found = set(result.suspect["atac"])
    assert len(found & wrong) >= 0.6 * len(wrong)
    assert len(found - wrong) <= 2
    assert result.foscttm < 0.25
    assert result.p_value < 1e-6
    assert accuracy(mdata) > 0.97


def test_cross_validation_needs_something_to_hold_out(mdata):
    for adata in mdata.mod.values():
        adata.obs["one"] = adata.obs["cell_type"].mask(adata.obs["cell_type"].duplicated())
    tl.align(mdata, keypoints=[], label_key="one")
    with pytest.raises(ValueError, match="at least 4 paired cells"):
        tl.cross_validate(mdata)


@pytest.mark.slow
@pytest.mark.parametrize("keypoints", [[], None])
@pytest.mark.parametrize("options", [{}, {"method": "kpg-rl"}, {"route": "sparse"}])
def test_labels_as_keypoints(mdata, keypoints, options):
    for adata in mdata.mod.values():
        adata.obs["few"] = (
            adata.obs["cell_type"].astype(object).where(adata.obs.groupby("cell_type", observed=True).cumcount() < 3)
        )
    mdata["rna"].obs.loc[mdata["rna"].obs_names[-1], "few"] = "only here"
    tl.align(mdata, keypoints=keypoints, label_key="few", **options)
    assert list(mdata.uns["scguide"]["alignments"]["atac"]["labels"]) == [f"type_{code}" for code in range(4)]
    assert get.plan(mdata).shape == (240, 240)
    assert accuracy(mdata) > 0.9


def test_real_cells_are_right_more_often_with_higher_confidence(data_folder):
    mdata = pp.hide_pairs(load_cells(data_folder, "teaseq_pbmc"), 20)
    tl.align(mdata, use_rep="X")
    tl.transfer_labels(mdata, "cell_type", source="target")
    obs = mdata["source"].obs
    right = obs["scguide_cell_type"].astype(str) == obs["cell_type"].astype(str)
    thirds = right.groupby(pd.qcut(obs["scguide_cell_type_score"], 3), observed=True).mean()
    assert thirds.is_monotonic_increasing
    assert thirds.iloc[-1] > thirds.iloc[0] + 0.2


def test_real_cells_bear_wrong_pairs(data_folder):
    mdata = pp.hide_pairs(load_cells(data_folder, "multiome_pbmc3k"), 100, overlap=0.2)
    clean, spoilt = (tl.align(mdata, use_rep="X", keypoints=spoil(mdata, n)[0], copy=True) for n in (0, 20))
    assert accuracy(spoilt) > accuracy(clean) - 0.03 > 0.88
