import random

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse
import torch
from sklearn.preprocessing import normalize

import scguide
from scguide import get, tl
from tests.helpers import accuracy, embeddings, named_plan, rebuilt


def test_writes_the_documented_fields(aligned):
    atac, rna = aligned["atac"], aligned["rna"]
    union = pd.DataFrame(aligned.obsm["X_scguide"], index=aligned.obs_names)
    views = [adata[["pair_3"]].obsm["X_scguide"][0] for adata in (atac, rna)]
    np.testing.assert_allclose(union.loc["pair_3"], np.mean(views, axis=0), atol=1e-6)
    single = atac.obs_names[~atac.obs_names.isin(rna.obs_names)]
    np.testing.assert_array_equal(union.loc[single], atac[single].obsm["X_scguide"])
    square = aligned.obsp["scguide"]
    assert square.format == "csr"
    assert square[aligned.obs_names.get_indexer(single)].sum() > 0.5
    assert square[:, aligned.obs_names.get_indexer(single)].nnz == 0
    assert atac.obs["scguide_confidence"].between(0, 1).all()
    assert aligned.uns["scguide"]["alignments"]["atac"]["converged"]


@pytest.mark.parametrize("transport", ["balanced", "partial", "unbalanced"])
@pytest.mark.parametrize("method", ["refined", "kpg-rl", "kpg-rl-gw"])
def test_each_model_matches_types_and_keeps_pairs(mdata, method, transport):
    tl.align(mdata, method=method, transport=transport)
    assert accuracy(mdata) > 0.9
    plan = named_plan(mdata)
    for name in get.keypoints(mdata)["atac"]:
        assert plan.loc[name, name] == pytest.approx(1 / 240, rel=1e-4)
        assert np.count_nonzero(plan.loc[name]) == np.count_nonzero(plan[name]) == 1
    if transport != "unbalanced":
        assert plan.to_numpy().sum() == pytest.approx(1 if transport == "balanced" else 0.9, abs=0.01)


def test_kpg_rl_is_the_array_solver_on_unit_rows(mdata):
    tl.align(mdata, method="kpg-rl", use_rep="X")
    pairs = np.column_stack([mdata[name].obs_names.get_indexer(get.keypoints(mdata)[name]) for name in mdata.mod])
    expected = scguide.ot.solve(normalize(mdata["atac"].X), normalize(mdata["rna"].X), pairs, transport="unbalanced")
    assert np.abs(named_plan(mdata).to_numpy() - expected.plan).sum() < 0.01


def test_kpg_rl_kp_follows_a_given_cost(mdata):
    same = mdata["atac"].obs["cell_id"].to_numpy()[:, None] == mdata["rna"].obs["cell_id"].to_numpy()
    tl.align(mdata, method="kpg-rl-kp", cost=~same, transport="balanced", epsilon=0)
    assert named_plan(mdata).to_numpy()[same].sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "embedding"), [("kpg-rl", "unioncom"), ("refined", "barycentric")])
def test_other_embeddings(mdata, method, embedding):
    first, second = (tl.align(mdata, method=method, embedding=embedding, copy=True) for _ in range(2))
    assert accuracy(first) > 0.9
    np.testing.assert_array_equal(embeddings(first), embeddings(second))


def test_cells_that_the_plan_leaves_out_are_embedded(mdata):
    tl.align(mdata, method="kpg-rl", transport="partial", mass=0.5, epsilon=0)
    assert (named_plan(mdata).sum(axis=1) == 0).sum() > 100
    assert np.isfinite(embeddings(mdata)).all()


@pytest.mark.parametrize(
    "form", [list, dict, pd.DataFrame, lambda pairs: pd.DataFrame(pairs, columns=["atac", "rna"]).iloc[:, ::-1]]
)
def test_keypoints_by_name(mdata, aligned, form):
    pairs = [(name, f"{name}!") for name in get.keypoints(aligned)["atac"]]
    mdata["rna"].obs_names += "!"
    tl.align(mdata, keypoints=form(pairs))
    np.testing.assert_allclose(embeddings(mdata), embeddings(aligned), atol=1e-5)


@pytest.mark.parametrize("convert", [scipy.sparse.csr_matrix, scipy.sparse.csc_array, pd.DataFrame, np.float64])
def test_any_kind_of_matrix(mdata, convert):
    expected = tl.align(mdata, use_rep="X", copy=True)
    for adata in mdata.mod.values():
        values = convert(adata.X)
        adata.obsm["own"] = values.set_axis(adata.obs_names) if convert is pd.DataFrame else values
    tl.align(mdata, use_rep="own")
    np.testing.assert_allclose(embeddings(mdata), embeddings(expected), atol=1e-4)


@pytest.mark.parametrize("method", ["refined", "kpg-rl"])
def test_integers_and_empty_cells(mdata, method):
    mdata["atac"].X = np.round(mdata["atac"].X * 10).astype(np.int16)
    mdata["atac"].X[:3] = 0
    tl.align(mdata, use_rep="X", method=method)
    assert np.isfinite(embeddings(mdata)).all()
    assert accuracy(mdata) > 0.9


@pytest.mark.parametrize(("n_cells", "n_pairs"), [(2, 2), (3, 2), (200, 2), (300, 300)])
@pytest.mark.parametrize("transport", ["balanced", "partial", "unbalanced"])
def test_from_two_pairs_to_all(n_cells, n_pairs, transport):
    mdata = scguide.datasets.simulate(n_cells, n_pairs=n_pairs, n_types=2)
    tl.align(mdata, transport=transport)
    assert np.diag(get.flow(mdata, "cell_type")).min() > 0.9


def test_a_side_of_pairs_only(mdata):
    mdata = rebuilt(mdata, rna=mdata["rna"][mdata["rna"].obs_names.str.startswith("pair")])
    tl.align(mdata)
    assert accuracy(mdata) > 0.9


def test_a_single_feature():
    mdata = scguide.datasets.simulate(200, n_types=2, n_features=(1, 20))
    mdata["atac"].X = mdata["atac"].X * 0.1 + 5 + mdata["atac"].obs["cell_type"].cat.codes.to_numpy()[:, None]
    tl.align(mdata, use_rep="X")
    assert accuracy(mdata) > 0.9


def test_same_seed_same_result_and_global_state_untouched(mdata, aligned):
    def state():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = state()
    tl.align(mdata, embedding="unioncom", key_added="other")
    tl.align(mdata)
    assert state() == before
    np.testing.assert_array_equal(embeddings(mdata), embeddings(aligned))


def test_copy_leaves_the_input_alone(mdata):
    assert "X_scguide" in tl.align(mdata[::2], copy=True).obsm
    assert "X_scguide" not in mdata["atac"].obsm


def test_scanpy_takes_the_result(aligned):
    sc.pp.neighbors(aligned, use_rep="X_scguide", transformer="sklearn", method="gauss")
    types = pd.concat([adata.obs["cell_type"] for adata in aligned.mod.values()]).groupby(level=0).first()
    rows, cols = aligned.obsp["distances"].nonzero()
    labels = types[aligned.obs_names].to_numpy()
    assert (labels[rows] == labels[cols]).mean() > 0.95


def test_a_solver_that_stops_short_warns(mdata):
    with pytest.warns(scguide.ot.ConvergenceWarning):
        tl.align(mdata, method="kpg-rl", max_iter=3)
    assert not mdata.uns["scguide"]["alignments"]["atac"]["converged"]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"method": "kpg-rl", "embedding": "unioncom"}, {"route": "sparse"}])
def test_nothing_lands_on_the_default_device(mdata, options):
    with torch.device("meta"):
        tl.align(mdata, **options)
    assert accuracy(mdata) > 0.9


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
@pytest.mark.parametrize("method", ["refined", "kpg-rl"])
def test_cuda(mdata, method):
    tl.align(mdata, method=method, device="cuda")
    assert accuracy(mdata) > 0.9
