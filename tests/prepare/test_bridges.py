import numpy as np
import pytest
import scanpy as sc
from anndata import AnnData

from scguide import tl
from scguide.prepare import Choice, Representation
from tests.tissue import bridge, combined, crossing, description, fewer_features, logged, measure, right, scaled


def other_spelling(adata):
    adata.var_names = adata.var_names.str.upper()
    return adata


@pytest.mark.slow
@pytest.mark.parametrize("change", [lambda adata: adata, fewer_features, other_spelling, logged, scaled])
@pytest.mark.parametrize("name", ["adt", "rna"])
def test_a_bridge_is_its_own_experiment(change, name):
    paired = bridge(effect=0.8, depth=0.4)
    paired[name] = change(paired[name])
    mdata = combined(bridge=paired)
    tl.align(mdata)
    assert right(mdata).mean() > 0.97
    assert crossing(*(adata.obsm["X_scguide"] for adata in mdata.mod.values())).mean() > 0.2


def test_a_bridge_joins_the_users_own_components():
    reference = logged(measure("rna", "reference"))
    sc.pp.pca(reference, n_comps=20)
    mdata = combined(reference=reference, bridge=bridge(effect=0.8))
    tl.align(mdata)
    assert description(mdata, "rna").startswith("X_pca")
    assert right(mdata).mean() > 0.97
    np.testing.assert_array_equal(mdata["rna"].obsm["X_pca"][:300], reference.obsm["X_pca"])


@pytest.mark.slow
@pytest.mark.parametrize("missed", range(5))
def test_a_type_that_the_bridge_missed_is_matched(missed):
    mdata = combined(bridge=bridge(n_cells=25, shares=np.arange(5) != missed))
    tl.align(mdata)
    assert right(mdata).mean() > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("shares", [(1, 36, 1, 1, 1), (0, 0, 1, 0, 0), (1, 0, 0, 0, 0), (0, 1, 0, 1, 0)])
def test_a_query_of_mostly_or_only_some_types(shares):
    mdata = combined(measure("adt", "query", shares=shares), bridge=bridge(effect=0.5))
    tl.align(mdata)
    assert right(mdata).mean() > 0.9


def test_imputation_is_in_the_units_of_the_main_cells():
    paired = bridge(n_cells=300, depth=5)
    paired["rna"] = fewer_features(paired["rna"])
    mdata, genes = combined(bridge=paired), ["g0", "g449"]
    tl.align(mdata)
    imputed, expected = tl.impute(mdata, genes, source="rna"), measure("rna", "query")[:, genes].to_df().mean()
    np.testing.assert_allclose(imputed[:300].mean(), expected, rtol=0.3)
    np.testing.assert_array_equal(imputed["g0"][300:], paired["rna"].to_df()["g0"])
    assert imputed["g449"][300:].mean() == pytest.approx(expected["g449"], rel=0.3)


def test_a_bridge_on_another_scale_gets_imputed_values_too():
    mdata = combined(reference=logged(measure("rna", "reference")), bridge=bridge(depth=50))
    tl.align(mdata)
    assert tl.impute(mdata, "g0", source="rna").max().item() < np.log1p(1e4) / 1.5


def test_the_counts_of_a_scaled_bridge_join_counts():
    paired = bridge()
    counts, paired["rna"] = paired["rna"].X, scaled(paired["rna"])
    paired["rna"].layers["counts"] = counts
    assert (combined(bridge=paired)["rna"].X[300:] != counts).nnz == 0


def test_without_features_a_bridge_brings_its_components():
    def bare(adata):
        return AnnData(obs=adata.obs, obsm={"X_scvi": np.log1p(adata.X.toarray()[:, :60]) - 0.7})

    paired = bridge()
    mdata = combined(reference=bare(measure("rna", "reference")), bridge=paired | {"rna": bare(paired["rna"])})
    tl.align(mdata, use_rep={"rna": "X_scvi"})
    assert right(mdata).mean() > 0.9


@pytest.mark.parametrize("effect", [0.0, 1.0])
def test_a_bridge_lies_as_far_out_as_few_cells_unless_it_differs_from_them(effect):
    cells, paired = measure("rna", "reference", 60, depth=0.3), bridge(n_cells=20, depth=0.3, effect=effect)
    adata = combined(reference=cells, bridge=paired)["rna"]
    recipe, alone = (Representation.fit(own, "rna", Choice()).recipe for own in (adata, cells))
    if effect:
        np.testing.assert_allclose(recipe(cells.X), alone(cells.X), atol=1e-4)
    else:
        spreads = [[np.linalg.norm(own(side.X).std(0)) for side in (paired["rna"], cells)] for own in (recipe, alone)]
        assert 1 - np.divide(*spreads[0]) < (1 - np.divide(*spreads[1])) / 2
