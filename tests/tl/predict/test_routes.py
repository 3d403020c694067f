"""A cell gets the same label, score and probabilities from `transfer_labels`, `project` and an atlas."""

import mudata
import numpy as np
import pandas as pd
import pytest

import scguide
from scguide import get, tl
from tests.runs import sides, with_labels
from tests.tissue import links, measure

LEVELS = ["class", "cell_type"]
COLUMNS = [f"scguide_{level}{end}" for level in LEVELS for end in ("", "_score")]


def cells(n_cells=300):
    """Return noisy cells, of which some are paired, and some have a label: a few of those a wrong one."""
    query, reference = sides(20, n_cells=n_cells)
    query.X.data = np.random.default_rng(0).binomial(query.X.data.astype(int), 0.05).astype("f4")
    query.X.eliminate_zeros()
    for adata in (query, reference):
        adata.obs["class"] = np.where(adata.obs["cell_type"].isin(["a", "b"]), "first", "second")
    with_labels(query, 8).obs.loc["query-250", "label"] = "second"
    reference.obs["label"] = reference.obs["cell_type"]
    return {"adt": query, "rna": reference}


def assert_same(found, expected):
    names = found.obs_names
    pd.testing.assert_frame_equal(
        found.obs[COLUMNS], expected.obs.loc[names, COLUMNS], atol=2e-3, check_index_type=False
    )
    for level in LEVELS:
        np.testing.assert_allclose(
            get.probabilities(found, level), get.probabilities(expected[names], level), atol=2e-3
        )


@pytest.fixture(scope="module")
def transferred():
    mdata = scguide.pp.combine(cells())
    tl.align(mdata, links=links())
    tl.transfer_labels(mdata, LEVELS, source="rna", label_key="label", n_neighbors=7)
    assert mdata["adt"].obs["scguide_cell_type_score"].min() < 0.6
    return mdata


@pytest.mark.parametrize("chosen", ["all", "a pair", "a keypoint", "one type", "the shallowest"])
def test_projected_cells_whatever_others_come_with_them(transferred, chosen):
    fresh = cells()["adt"]
    rows = {
        "all": slice(None, None, -1),
        "a pair": ["pair-3"],
        "a keypoint": ["query-250"],
        "one type": fresh.obs["cell_type"] == "c",
        "the shallowest": np.argsort(np.ravel(fresh.X.sum(1)))[:5],
    }
    assert_same(tl.project(transferred, fresh[rows[chosen]], "adt", column=LEVELS, copy=True), transferred["adt"])


@pytest.mark.parametrize("size", [1, 7])
def test_new_cells_in_any_company(transferred, size):
    new = measure("adt", "later", 14, depth=0.05)
    together = tl.project(transferred, new, "adt", column=LEVELS, copy=True)
    for start in range(0, new.n_obs, size):
        assert_same(tl.project(transferred, new[start : start + size], "adt", column=LEVELS, copy=True), together)


def test_one_level_is_projected_as_it_was_transferred_also_from_a_file(transferred, tmp_path):
    transferred.copy().write_h5mu(tmp_path / "result.h5mu")
    new = tl.project(mudata.read_h5mu(tmp_path / "result.h5mu"), cells()["adt"], "adt", column="class", copy=True)
    assert "scguide_cell_type" not in new.obs
    np.testing.assert_allclose(new.obs["scguide_class_score"], transferred["adt"].obs["scguide_class_score"], atol=2e-3)


def test_another_cell_under_an_aligned_name_takes_no_label_from_it(transferred):
    fresh = cells()["adt"]
    other = fresh[fresh.obs["cell_type"] != fresh.obs["cell_type"]["pair-3"]][-1:].copy()
    expected = tl.project(transferred, other, "adt", column="cell_type", copy=True).obs["scguide_cell_type_score"]
    other.obs_names = ["pair-3"]
    tl.project(transferred, other, "adt", column="cell_type")
    assert other.obs["scguide_cell_type_score"].iloc[0] == expected.iloc[0]


@pytest.mark.parametrize("change", ["removed", "renamed"])
def test_projection_needs_no_aligned_cells_of_its_modality(aligned, change):
    new = aligned["atac"][~aligned["atac"].obs_names.isin(aligned["rna"].obs_names)].copy()
    expected = tl.project(aligned, new, "atac", column="cell_type", copy=True).obs
    if change == "removed":
        del aligned.mod["atac"]
    else:
        aligned["atac"].obs_names = [new.obs_names[0], *("other_" + aligned["atac"].obs_names[1:])]
    pd.testing.assert_frame_equal(
        tl.project(aligned, new, "atac", column="cell_type", copy=True).obs, expected, atol=1e-3
    )


@pytest.mark.parametrize("change", ["deleted", "filtered"])
def test_lost_corrections_are_named(transferred, change):
    mdata = transferred.copy()
    if change == "deleted":
        del mdata["adt"].obs["label"]
    else:
        mdata.mod["adt"] = mdata["adt"][mdata["adt"].obs["label"] != "a"].copy()
    with pytest.warns(UserWarning, match="is gone or changed"):
        tl.project(mdata, cells()["adt"], "adt", column="cell_type", copy=True)


def test_a_further_level_keeps_the_corrections_and_numbers_keep_their_scores(transferred):
    mdata = transferred.copy()
    mdata["rna"].obs["time"] = np.linspace(0, 1, mdata["rna"].n_obs)
    tl.transfer_labels(mdata, "cell_type", source="rna", exclude="a")
    tl.transfer_labels(mdata, "time", source="rna")
    assert "a" not in set(tl.project(mdata, cells()["adt"], "adt", column=LEVELS, copy=True).obs["scguide_cell_type"])
    found = tl.project(mdata, cells()["adt"], "adt", column="time", copy=True).obs.filter(like="scguide")
    pd.testing.assert_frame_equal(found, mdata["adt"].obs[found.columns], atol=1e-4)


@pytest.mark.slow
def test_an_atlas_takes_columns_that_nest_as_levels_and_keeps_all_keypoints(tmp_path):
    inputs = cells(2500)
    own = inputs["adt"].obs
    own.loc[own.index[-1200:], "label"] = own["cell_type"][-1200:]
    own.loc["query-250", "label"] = own["cell_type"]["query-250"]
    options = {"links": links(), "label_key": "label", "sample_size": 1000}
    sample = tl.align_atlas(inputs, tmp_path / "atlas.zarr", transfer=LEVELS[::-1], **options)
    atlas = scguide.read(tmp_path / "atlas.zarr")["adt"]
    assert sample["adt"].n_obs < 2000
    assert_same(sample["adt"], atlas)
    named = own.dropna(subset="label")
    assert (atlas.obs.loc[named.index, "scguide_cell_type"].astype(str) == named["label"]).all()
    unnamed = inputs["adt"][own["label"].isna()]
    assert_same(tl.project(sample, unnamed, "adt", column=LEVELS, copy=True), atlas)
