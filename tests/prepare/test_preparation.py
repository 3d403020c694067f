import logging

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData, concat

from scguide import tl
from tests.helpers import embeddings, refused
from tests.tissue import combined, description, links, logged, measure, right, scaled


def aligned(query=None, reference=None, **options):
    return tl.align(combined(query, reference), links=links(), copy=True, **options)


@pytest.fixture(scope="module")
def from_counts():
    return aligned()


@pytest.mark.parametrize(("place", "layer"), [("counts", None), ("raw", None), ("umi_kept", "umi_kept")])
def test_counts_are_found_beside_a_scaled_x(from_counts, place, layer):
    counts = measure("rna", "reference")
    reference = scaled(counts)
    if place == "raw":
        reference.raw = counts
    else:
        reference.layers[place] = counts.X
    mdata = aligned(reference=reference, layer=layer)
    assert f"layer {place!r}" in description(mdata, "rna")
    np.testing.assert_allclose(embeddings(mdata), embeddings(from_counts), atol=1e-4)


def test_an_absent_layer_is_refused():
    refused(combined(), "`layer` is 'counts', which 'adt' does not have", links=links(), layer="counts")


def test_fractional_counts_are_counts():
    reference = measure("rna", "reference", depth=3)
    reference.X.data *= np.random.default_rng(0).uniform(0.8, 1, reference.X.nnz).astype(np.float32)
    assert "log-normalised counts" in description(aligned(reference=reference), "rna")


def test_a_spatial_panel_is_rna():
    panel = measure("rna", "query", depth=3)[:, :8].copy()
    panel.var_names = ["Gad2", "Slc32a1", "Rorb", "Gfap", "Aldoc", "Plp1", "Sox10", "Pdgfra"]
    table = pd.DataFrame({"slide": panel.var_names, "rna": [f"g{number}" for number in range(8)]})
    mdata = tl.align(combined(panel, name="slide"), links=table, copy=True)
    assert "log-normalised counts" in description(mdata, "slide")


def test_hashtags_and_controls_are_left_out_and_named(from_counts, caplog):
    query, names = measure("adt", "query"), ["Hashtag_1", "HTO2", "Mouse-IgG1-isotype-Ctrl"]
    tags = AnnData(5000.0 * np.eye(3)[np.arange(300) % 3], obs=query.obs, var=pd.DataFrame(index=names))
    with caplog.at_level(logging.WARNING, "scguide"):
        mdata = aligned(concat([query, tags], axis=1, merge="first"))
    assert all(name in caplog.text for name in names)
    np.testing.assert_allclose(embeddings(mdata), embeddings(from_counts), atol=1e-3)


@pytest.mark.parametrize("fitted_on_logs", [False, True])
def test_new_cells_are_converted_to_the_fitted_scale(fitted_on_logs):
    reference, new = measure("rna", "reference"), measure("rna", "later", 50)
    mdata = aligned(reference=logged(reference) if fitted_on_logs else reference)
    a, b = (tl.project(mdata, cells, "rna", copy=True).obsm["X_scguide"] for cells in (new, logged(new)))
    np.testing.assert_allclose(a, b, atol=1e-2)


def processed(adata):
    """As scanpy's tutorial leaves it: logs of all genes in `raw`, and some of them scaled in `X`."""
    adata = logged(adata)
    adata.raw = adata
    adata = adata[:, 20:].copy()
    adata.X = sc.pp.scale(adata.X.toarray())
    return adata


def share_right(mdata, new):
    projected = tl.project(mdata, new, "rna", column="cell_type", copy=True)
    return (projected.obs["scguide_cell_type"] == new.obs["cell_type"].to_numpy()).mean()


def test_raw_serves_links_but_brings_no_removed_feature_back():
    panel = measure("rna", "query", depth=3)[:, :30].copy()
    mdata = combined(panel, processed(measure("rna", "reference")), name="xenium")
    tl.align(mdata, links="auto")
    assert len(mdata.uns["scguide"]["alignments"]["xenium"]["links"]["target"]) == 30
    assert mdata.uns["scguide"]["modalities"]["rna"]["representation"]["n_features"] == 430
    assert right(mdata, "xenium").mean() > 0.95
    assert tl.impute(mdata, "g0", source="rna", layer="raw").min().item() >= 0


def test_a_raw_under_other_names_is_passed_over():
    reference = logged(measure("rna", "reference"))
    counts = measure("rna", "reference")
    counts.var_names = "ENSG" + counts.var_names
    reference.raw = counts
    assert right(aligned(reference=reference)).mean() > 0.97


def test_x_can_be_insisted_on():
    reference = scaled(measure("rna", "reference"))
    reference.layers["counts"] = measure("rna", "reference").X
    assert description(aligned(reference=reference, layer="X"), "rna").startswith("X, each feature scaled")


def test_a_few_new_cells_need_only_the_scaled_x():
    cells = processed(measure("rna", "reference", 310))
    new = AnnData(cells.X[300:], obs=cells.obs[300:], var=cells.var)
    assert share_right(aligned(reference=cells[:300].copy()), new) == 1


def test_new_cells_bring_their_own_counts(from_counts):
    counts = measure("rna", "later", 5)
    got, expected = (tl.project(from_counts, new, "rna", copy=True) for new in (processed(counts), counts))
    np.testing.assert_allclose(got.obsm["X_scguide"], expected.obsm["X_scguide"], atol=1e-2)
