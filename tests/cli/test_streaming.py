"""The command on matrices that it leaves on disk."""

from pathlib import Path

import anndata
import h5py
import mudata
import numpy as np
import pandas as pd
import pytest
import scanpy

import scguide
from scguide import _disk
from tests.cli.support import accuracy, measure, result, write_inputs
from tests.helpers import embeddings
from tests.io.support import assert_same

JOB = "--links auto --transfer cell_type --force"


@pytest.fixture
def inputs(run, monkeypatch):
    monkeypatch.setattr("scguide.io._lazy.LAZY_ENTRIES", 100)
    monkeypatch.setattr("scguide._rows._BLOCK_ROWS", 4)
    return write_inputs()


@pytest.mark.parametrize("line", ["query.h5ad reference.h5ad", "query.zarr reference.zarr", "both.h5mu", "both.zarr"])
def test_counts_are_never_read_whole_and_arrive_whole(run, inputs, monkeypatch, line):
    query, reference = inputs
    expected = scguide.tl.align(scguide.pp.combine({"query": query, "reference": reference}), links="auto", copy=True)
    query.X, reference.layers["twice"], reference.raw = query.X.toarray(), 2 * reference.X, reference
    reference.X = reference.X.tocsc()
    both = scguide.pp.combine({"query": query, "reference": reference})
    both.uns["note"], both.obs["mine"] = "kept", 7
    for name, data in (("query", query), ("reference", reference), ("both", both)):
        data.write(f"{name}.h5mu" if data is both else f"{name}.h5ad")
        data.write_zarr(f"{name}.zarr")
    opened, open_matrix = [], _disk.DiskMatrix.__init__
    monkeypatch.setattr(_disk.DiskMatrix, "__init__", lambda own, *args: open_matrix(own, *args) or opened.append(own))
    assert run(f"align {line} {JOB} -o out.h5mu")[0] == 0
    assert len(opened) >= 4
    found = result()
    np.testing.assert_allclose(embeddings(found), embeddings(expected), atol=1e-3)
    for own in (found["reference"], found["reference"].raw.to_adata()):
        assert_same(own, reference)
    assert_same(found["query"], query)
    assert (found["reference"].layers["twice"] != 2 * reference.X).nnz == 0
    assert "both" not in line or (found.uns["note"], found.obs["mine"].iloc[0]) == ("kept", 7)


@pytest.mark.parametrize(("limit", "kind"), [(2**31 - 1, np.int32), (1000, np.int64)])
def test_scanpy_reduces_the_counts_that_were_streamed(run, inputs, monkeypatch, limit, kind):
    monkeypatch.setattr("scguide.io._writing._MOST_NARROW", limit)
    assert run(f"align query.h5ad reference.h5ad {JOB} -o out.h5mu")[0] == 0
    with h5py.File("out.h5mu") as file:
        assert file["mod/reference/X/indptr"].dtype == file["mod/reference/X/indices"].dtype == kind
    found = mudata.read_h5mu("out.h5mu")["reference"]
    assert_same(found, inputs[1])
    assert scanpy.pp.pca(found.X, 3).shape == (found.n_obs, 3)


def test_a_bridge_and_mixed_features_beside_counts_on_disk(run, inputs):
    parts = {"GEX": inputs[1], "ADT": measure("adt", "reference")}
    anndata.concat(parts, axis=1, label="feature_types", merge="first").write_h5ad("reference.h5ad")
    scguide.pp.combine({name: measure(name, "bridge", 60) for name in ("adt", "rna")}).write_h5mu("bridge.h5mu")
    assert (
        run(f"align query.h5ad reference.h5ad --keys adt rna --bridge bridge.h5mu {JOB} -o out.h5mu --report r.html")[0]
        == 0
    )
    assert_same(result()["rna"][:150], inputs[1])
    assert accuracy(result()["adt"].obs) > 0.9


def test_a_new_batch_is_mapped_onto_an_atlas_without_a_refit(run, inputs, monkeypatch):
    query = anndata.concat([measure("adt", "one"), measure("adt", "two", effect=0.7)])
    query.obs.columns = ["truth", "run"]
    query.write_h5ad("query.h5ad")
    assert run(f"align query.h5ad reference.h5ad {JOB} --batch-key query=run -o out.zarr --report r.html")[0] == 0
    assert accuracy(result("out.zarr")["query"].obs.join(query.obs)) > 0.9
    assert "a sample of 300" in Path("r.html").read_text()
    new = measure("adt", "three", effect=1.0)
    new.obs = pd.DataFrame({"truth": new.obs["cell_type"], "run": "three"})
    new.write_h5ad("new.h5ad")
    monkeypatch.setattr(scguide.alignment, "align", None)
    assert run("project out.zarr new.h5ad -o mapped.h5ad")[0] == 0
    assert accuracy(result("mapped.h5ad").obs) > 0.9
    assert_same(result("mapped.h5ad"), new)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o out.h5mu --scheduler tcp://127.0.0.1:1", "Name the output .zarr"),
        ("-o out.zarr --table t.csv", "--table does not go with a zarr output"),
        ("-o out.zarr --scheduler tcp://127.0.0.1:1", "No Dask scheduler answers"),
        ("-o out.zarr --method kpg-rl", "leave --method out"),
    ],
)
def test_mistakes(run, inputs, monkeypatch, options, message):
    monkeypatch.setattr("scguide.cli._atlas._CONNECT_SECONDS", 0.2)
    assert message in run(f"align query.h5ad reference.h5ad {JOB} {options}")[1]
    assert len(list(Path().iterdir())) == 2
