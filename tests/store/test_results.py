import anndata
import mudata
import muon
import numpy as np
import pandas as pd
import pytest

import scguide
from scguide import get, tl
from tests.helpers import count_data, embeddings, named_plan, round_trip


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*[zZ]arr")
@pytest.mark.parametrize("kind", ["h5mu", "zarr"])
@pytest.mark.parametrize("options", [{}, {"method": "kpg-rl", "label_key": "cell_type"}])
def test_survives_saving(tmp_path, kind, options):
    mdata = tl.align(count_data(), copy=True, **options)
    tl.transfer_labels(mdata, "cell_type", source="rna")
    plan, loaded = named_plan(mdata), round_trip(mdata, tmp_path, kind)
    pd.testing.assert_frame_equal(named_plan(loaded), plan, check_index_type=False, check_column_type=False)
    for name, adata in mdata.mod.items():
        again = tl.project(loaded, adata, name, copy=True)
        np.testing.assert_allclose(again.obsm["X_scguide"], adata.obsm["X_scguide"], atol=1e-3)
    assert tl.cross_validate(loaded, n_folds=2).foscttm < 0.3
    tl.align(loaded)
    assert "scguide_cell_type" not in loaded["atac"].obs


@pytest.mark.parametrize("layout", ["csr", "csc", "dense"])
def test_backed(tmp_path, layout):
    mdata = count_data()
    for adata in mdata.mod.values():
        adata.X = adata.X.toarray() if layout == "dense" else adata.X.asformat(layout)
    mdata.write_h5mu(tmp_path / "counts.h5mu")
    backed = mudata.read_h5mu(tmp_path / "counts.h5mu", backed="r")
    for data in (mdata, backed):
        tl.align(data)
        tl.transfer_labels(data, "cell_type", source="rna")
    np.testing.assert_allclose(embeddings(backed), embeddings(mdata), atol=1e-4)
    imputed = [tl.impute(data, ["g7", "g2"], source="rna") for data in (mdata, backed)]
    np.testing.assert_allclose(*imputed, atol=1e-3)


def sort_one(mdata):
    mdata.mod["atac"] = mdata["atac"][np.argsort(mdata["atac"].obs_names)].copy()
    return mdata


def sort_and_update(mdata):
    sort_one(mdata).update()
    return mdata


def filter_one(mdata):
    muon.pp.filter_obs(mdata["rna"], np.arange(240) % 3 > 0)
    mdata.update()
    return mdata


@pytest.mark.parametrize("change", [sort_one, sort_and_update, filter_one, lambda m: m[::-2].copy(), lambda m: m[::2]])
def test_right_after_filtering_and_sorting(aligned, change):
    before = named_plan(aligned)
    after = named_plan(change(aligned))
    pd.testing.assert_frame_equal(after, before.loc[after.index, after.columns])


def rename(mdata):
    mdata["atac"].obs_names = np.roll(mdata["atac"].obs_names, 1)


def add_cells(mdata):
    extra = mdata["atac"][:5].copy()
    extra.obs_names = [f"new_{row}" for row in range(5)]
    mdata.mod["atac"] = anndata.concat([mdata["atac"], extra])
    mdata.update()


def join_another_run(mdata):
    other = tl.align(mdata, use_rep="X", copy=True)
    mdata.mod["atac"] = anndata.concat([mdata["atac"][:100], other["atac"][100:]])


@pytest.mark.parametrize("change", [rename, add_cells, join_another_run])
@pytest.mark.parametrize(
    "read", [get.matches, scguide.pl.embedding, lambda m: tl.transfer_labels(m, "cell_type", source="rna")]
)
def test_stale_results_are_refused(aligned, change, read):
    change(aligned)
    with pytest.raises(ValueError, match="added, renamed or changed"):
        read(aligned)


def test_aligning_again_mends_stale_results(aligned):
    add_cells(aligned)
    tl.align(aligned)
    assert get.plan(aligned).shape == (245, 240)
    assert np.isfinite(aligned.obsm["X_scguide"]).all()


def test_two_keys_coexist(aligned):
    before = named_plan(aligned)
    tl.align(aligned, ("rna", "atac"), method="kpg-rl", key_added="paper")
    pd.testing.assert_frame_equal(named_plan(aligned), before)
    assert get.matches(aligned, key="paper").columns[0] == "rna"
    with pytest.raises(ValueError, match="'scguide', 'paper'"):
        get.plan(aligned, key="third")


def test_a_newer_format_is_refused(aligned):
    aligned.uns["scguide"] = {"format_version": 99}
    with pytest.raises(ValueError, match="format version 99"):
        get.plan(aligned)
