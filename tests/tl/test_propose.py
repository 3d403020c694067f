import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from anndata import AnnData

from scguide import datasets, pp, tl


def clusters(sizes, seed=0, noise=0.4):
    """Cells around a random centre for each type. Their noise varies, and `obs["noise"]` is its length."""
    rng = np.random.default_rng(seed)
    types = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    offsets = noise * rng.normal(size=(len(types), 20)) * rng.uniform(0.5, 1.5, (len(types), 1))
    obs = pd.DataFrame({"type": types.astype(str), "noise": np.linalg.norm(offsets, axis=1)})
    values = rng.normal(size=(len(sizes), 20))[types] + offsets
    return AnnData(values.astype("f4"), obs=obs.set_axis([f"c{row}" for row in obs.index]))


def types_of(adata, n_cells, **options):
    return adata.obs.loc[tl.propose_keypoints(adata, n_cells, use_rep="X", **options).index, "type"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sizes", [(900, 400, 150, 30, 20), (5000, 2000, 900, 40, 25)])
def test_rare_types_get_a_cell_before_common_ones_get_two(sizes, seed):
    assert sorted(types_of(clusters(sizes, seed), 5, rng=seed)) == list("01234")


def test_proposed_cells_are_typical_and_stand_for_their_type():
    adata = clusters((500, 300, 200))
    proposed = tl.propose_keypoints(adata, 3, use_rep="X")
    assert adata.obs.loc[proposed.index, "noise"].max() < adata.obs["noise"].quantile(0.15)
    assert proposed["share"].tolist() == pytest.approx([0.5, 0.3, 0.2], abs=0.01)


def test_stray_cells_are_no_population():
    adata = clusters((400, 300, 200, 25, *[1] * 10))
    assert set(types_of(adata, 4)) == set("0123")


def test_labels_that_exist_are_not_asked_for_again():
    adata = clusters((300, 300, 100, 100))
    first = adata.obs["type"].drop_duplicates()
    adata.obs["given"] = first[first.isin(["0", "2"])].reindex(adata.obs_names).fillna("Unknown")
    proposed = tl.propose_keypoints(adata, 2, label_key="given", use_rep="X")
    assert adata.obs.loc[proposed.index, "type"].tolist() == ["1", "3"]
    assert proposed["share"].sum() == pytest.approx(0.5, abs=0.01)


def test_batches_are_no_populations():
    adata = clusters((500, 300, 200), noise=0.25)
    adata.obs["run"] = np.arange(adata.n_obs) % 2
    adata.X += 3 * np.outer(adata.obs["run"], np.random.default_rng(1).normal(size=20)).astype("f4")
    corrected, plain = (tl.propose_keypoints(adata, 3, use_rep="X", batch_key=key)["share"] for key in ("run", None))
    assert corrected.tolist() == pytest.approx([0.5, 0.3, 0.2], abs=0.01)
    assert plain.tolist() != pytest.approx([0.5, 0.3, 0.2], abs=0.01)


@pytest.mark.parametrize("n_obs", [2, 3, 7, 40])
def test_every_cell_can_be_proposed_once(n_obs):
    adata = clusters((n_obs,))
    adata.X[2:5] = adata.X[0]
    proposed = tl.propose_keypoints(adata, n_obs, use_rep="X")
    assert proposed["share"].to_dict() == pytest.approx(dict.fromkeys(adata.obs_names, 1 / n_obs))


def test_counts_give_the_same_cells_however_they_are_held(tmp_path):
    adata = datasets.pbmc_panels()["panel_a"].copy()
    counts = scipy.sparse.csr_matrix(adata.X).toarray()
    counts[:30] = 0
    adata.X = scipy.sparse.csr_matrix(counts)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    columns, expected = list(adata.obs), tl.propose_keypoints(adata, 8).index
    assert not expected.isin(adata.obs_names[:30]).any()
    assert (list(adata.obs), list(adata.obsm)) == (columns, [])
    others = [AnnData(x, adata.obs, adata.var) for x in (counts, dask.array.from_array(counts, (100, -1)))]
    for other in (*others, adata[:], anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")):
        assert tl.propose_keypoints(other, 8).index.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_cells": 0}, "whole number"),
        ({"n_cells": 0.1}, "whole number"),
        ({"n_cells": 501}, "whole number"),
        ({"n_cells": 61}, "only 60 cells"),
        ({"label_key": "type"}, "Every cell has a label"),
        ({"label_key": "kind"}, "no column"),
        ({"batch_key": "kind"}, "no column"),
        ({"assay": "dna"}, "`assay` must be"),
        ({"layer": "counts"}, "layer"),
        ({"use_rep": "X_pca"}, "X_pca"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tl.propose_keypoints(clusters((30, 30)), **options)


def test_a_mudata_needs_the_modality(mdata):
    with pytest.raises(ValueError, match="Choose from 'atac', 'rna'"):
        tl.propose_keypoints(mdata)


def test_the_name_of_the_modality_tells_the_assay_as_in_align(caplog):
    adata = clusters((200, 150, 100))
    rng = np.random.default_rng(0)
    adata.X = rng.poisson(20 * np.exp(adata.X + rng.normal(size=(adata.n_obs, 1)) / 2)).astype("f4")
    expected = tl.propose_keypoints(adata, 6, assay="protein")
    mdata = pp.combine({"adt": adata, "rna": clusters((50,))}, keypoints=[])
    assert tl.propose_keypoints(adata, 6, modality="adt").equals(expected)
    assert tl.propose_keypoints(mdata, 6, modality="adt")["share"].tolist() == expected["share"].tolist()
    assert "assay is unknown" not in caplog.text
    assert not tl.propose_keypoints(adata, 6).equals(expected)
    assert "assay is unknown" in caplog.text
