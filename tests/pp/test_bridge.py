import logging

import mudata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from anndata import AnnData

from scguide import pp

pytestmark = pytest.mark.filterwarnings("error:The bridge")
PANEL, GENES = ["CD3", "CD4", "PD-1", "CD19", "CD45RA"], ["CD3E", "MS4A1", "NKG7"]


def cells(prefix, n_cells, features):
    values = np.arange(1, n_cells * len(features) + 1, dtype=np.int32).reshape(n_cells, -1)
    obs = pd.DataFrame(index=[f"{prefix}{row}" for row in range(n_cells)])
    return AnnData(values, obs=obs, var=pd.DataFrame(index=features))


def combined(main, bridge):
    others = {"rna": cells("r", 3, GENES)}, {"rna": cells("b", 2, GENES)}
    return pp.combine({"x": main} | others[0], bridge={"x": bridge} | others[1])


def dense(matrix):
    matrix = matrix.compute() if hasattr(matrix, "compute") else matrix
    return matrix.toarray() if sp.issparse(matrix) else matrix


def test_features_are_brought_to_the_main_ones(caplog):
    main = cells("a", 4, PANEL)
    with caplog.at_level(logging.INFO, "scguide"):
        result = combined(main, cells("b", 2, ["CD279", "CD45RO", "CD19", "CD4_TotalSeqB", "cd3"]))["x"]
    assert result.var_names.tolist() == PANEL
    assert result.var["in_bridge"].tolist() == [True] * 4 + [False]
    assert result.obs["bridge"].tolist() == [False] * 4 + [True] * 2
    assert result.obs["bridge"].dtype == bool
    np.testing.assert_array_equal(result.X, [*main.X, [5, 4, 1, 3, 0], [10, 9, 6, 8, 0]])
    assert "4 of the 5 features, 3 of them under another name" in caplog.text
    assert main.obs.shape[1] == main.var.shape[1] == 0


def test_ids_and_separately_called_peaks():
    main, bridge = cells("a", 2, GENES), cells("b", 2, [f"ENSG0000000000{n}.7" for n in (3, 2, 1)])
    main.var["gene_ids"] = [f"ENSG0000000000{n}" for n in (1, 2, 3)]
    assert combined(main, bridge)["x"].X[2].tolist() == [3, 2, 1]
    main, bridge = cells("a", 2, ["chr1:100-900"]), cells("b", 2, ["1-50-200", "1-800-950", "2-1-900"])
    main.X, bridge.X = main.X.astype(np.uint8), np.full((2, 3), 200, np.uint8)
    assert combined(main, bridge)["x"].X.ravel().tolist() == [1, 2, 400, 400]


def test_few_shared_features_warn_and_none_are_refused():
    with pytest.warns(UserWarning, match="lacks 3 of the 5 features of 'x' .'PD-1'") as caught:
        combined(cells("a", 4, PANEL), cells("b", 2, PANEL[:2]))
    assert __file__ in [warning.filename for warning in caught]
    with pytest.raises(ValueError, match="share 0 features"):
        combined(cells("a", 4, PANEL), cells("b", 2, ["CD56", "CD14"]))


@pytest.mark.parametrize("own", [np.array, sp.csr_matrix, sp.csc_matrix, sp.csr_array])
@pytest.mark.parametrize("other", [np.array, sp.csc_matrix])
@pytest.mark.parametrize(("factor", "dtype"), [(1.0, np.int32), (-0.5, np.float32)])
def test_formats_and_dtypes(own, other, factor, dtype):
    main, bridge = cells("a", 4, PANEL), cells("b", 2, PANEL)
    expected = np.vstack([main.X, bridge.X * factor])
    main.X, bridge.X = own(main.X), other(bridge.X * factor)
    result = combined(main, bridge)["x"].X
    assert (type(result), result.dtype) == (type(main.X), dtype)
    np.testing.assert_array_equal(dense(result), expected)


@pytest.mark.parametrize("block", [np.array, sp.csr_matrix])
def test_dask_stays_lazy(block):
    array = pytest.importorskip("dask.array")
    main, bridge = cells("a", 4, PANEL), cells("b", 2, PANEL)
    expected = np.vstack([main.X, bridge.X])
    main.X, bridge.X = array.from_array(block(main.X), (2, 5), asarray=False), array.from_array(bridge.X)
    result = combined(main, bridge)["x"].X
    assert isinstance(result, array.Array)
    np.testing.assert_array_equal(dense(result), expected)


def test_without_x():
    main, bridge = cells("a", 4, PANEL), cells("b", 2, PANEL)
    main.layers["counts"], main.X = main.X, None
    result = combined(main, bridge)["x"]
    assert result.X is None
    np.testing.assert_array_equal(result.layers["counts"][4:], bridge.X)
    with pytest.raises(ValueError, match="has no `X`"):
        combined(cells("a", 4, PANEL), AnnData(obs=bridge.obs, var=bridge.var))


def test_the_main_cells_lose_nothing(tmp_path):
    main, bridge = cells("a", 4, [*PANEL, "CD14", "CD56"]), cells("b", 2, [*PANEL, "CD14"])
    main.raw = main.copy()
    main = main[:, :5].copy()
    main.layers = {"counts": main.X * 2, "scaled": main.X / 2}
    main.var["kept"], main.varm["PCs"], main.varp["near"], main.uns["note"] = True, np.ones((5, 2)), np.eye(5), "kept"
    main.obsm = {
        "X_pca": np.ones((4, 2), np.float32),
        "spatial": np.ones((4, 2), int),
        "sparse": sp.csr_matrix((4, 3)),
        "wide": sp.csr_matrix((4, 3000)),
        "table": pd.DataFrame({"text": list("abcd"), "n": range(4)}, index=main.obs_names),
    }
    main.obsp = {"graph": sp.csr_matrix(np.ones((4, 4))), "dense": np.ones((4, 4))}
    bridge.layers["counts"], bridge.obsm["X_pca"] = bridge.X * 3, np.zeros((2, 2))
    mdata = combined(main, bridge)
    mdata.write(tmp_path / "both.h5mu")
    result = mudata.read_h5mu(tmp_path / "both.h5mu")["x"]
    np.testing.assert_array_equal(result.layers["counts"], np.vstack([main.X * 2, bridge.X[:, :5] * 3]))
    np.testing.assert_array_equal(result.layers["scaled"], np.vstack([main.X / 2, bridge.X[:, :5]]))
    np.testing.assert_array_equal(result.raw.X, np.vstack([main.raw.X, np.pad(bridge.X, ((0, 0), (0, 1)))]))
    assert result.raw.var["in_bridge"].tolist() == [True] * 6 + [False]
    for key in ("X_pca", "spatial", "sparse", "wide"):
        np.testing.assert_array_equal(dense(result.obsm[key])[:4], dense(main.obsm[key]))
        assert np.isnan(dense(result.obsm[key])[4:, : 3 if key != "wide" else 1]).all()
    assert result.obsm["X_pca"].dtype == np.float32
    assert result.obsm["table"].isna().sum().tolist() == [2, 2]
    for graph in result.obsp.values():
        np.testing.assert_array_equal(dense(graph), np.pad(np.ones((4, 4)), (0, 2)))
    assert (result.uns["note"], list(result.varm), list(result.varp)) == ("kept", ["PCs"], ["near"])
    assert result.var["kept"].all()


def test_columns_keep_their_types(tmp_path):
    main, bridge = cells("a", 2, PANEL), cells("b", 2, PANEL)
    stage = pd.Categorical(["late", "early"], ["late", "early"], ordered=True)
    main.obs = main.obs.assign(stage=stage, cluster=[1, 2], ok=True, batch=[0, 1], donor="d", size=np.float32(1), n=3)
    bridge.obs = bridge.obs.assign(stage=["a", None], batch="run", donor=7, size=2, n=4, own=True)
    mdata = combined(main, bridge)
    obs = mdata["x"].obs
    assert obs["stage"].cat.categories.tolist() == ["late", "early", "a"]
    assert obs["stage"].cat.ordered
    types = obs.dtypes[["cluster", "ok", "batch", "size", "n", "own"]].astype(str).tolist()
    assert types == ["Int64", "boolean", "Int64", "float32", "int64", "boolean"]
    assert obs["donor"].tolist() == ["d", "d", "7", "7"]
    assert obs["batch_bridge"].dropna().to_dict() == {"b0": "run", "b1": "run"}
    mdata.write(tmp_path / "both.h5mu")


def test_a_bridge_over_two_of_three_modalities():
    main = {name: cells("cell", 3, GENES) for name in ("a", "b", "c")}
    bridge = {"a": cells("p", 3, GENES)[::-1], "c": cells("p", 4, GENES)[1:]}
    mdata = pp.combine(main, keypoints=[], bridge=bridge)
    assert set(mdata["a"].obs_names) & set(mdata["c"].obs_names) == {"p1", "p2"}
    assert mdata["a"]["p1"].X.tolist() == mdata["c"]["p1"].X.tolist() == [[4, 5, 6]]
    assert mdata["b"].obs["bridge"].tolist() == [False] * 3
    assert mdata.n_obs == 13
    assert pp.combine(main, keypoints=[]).n_obs == 9
    with pytest.raises(ValueError, match="at least two of the modalities"):
        pp.combine(main, bridge={"a": bridge["a"], "d": bridge["c"]})
    with pytest.raises(ValueError, match="not both"):
        pp.combine(main, keypoints=[("cell0", "cell0")], bridge=bridge)
    with pytest.warns(UserWarning, match="holds no pairs"):
        pp.combine(main, bridge={"a": cells("p", 3, GENES), "c": cells("q", 3, GENES)})
