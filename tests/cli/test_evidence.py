"""The command on separate experiments: links, a bridge, annotations and several queries."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import scguide
from tests.cli.support import LINKS, accuracy, description, measure, result, write_inputs
from tests.helpers import embeddings
from tests.io.support import barcodes, frame, saved

JOB = "align query.h5ad reference.h5ad --transfer cell_type -o out.h5mu"


@pytest.fixture
def inputs(run):
    return write_inputs()


@pytest.mark.slow
def test_the_main_job_equals_python(run, inputs):
    code, output = run(f"{JOB} --links auto --report report.html")
    assert (code, "Warning" in output) == (0, False)
    mdata = scguide.pp.combine(dict(zip(("query", "reference"), inputs, strict=True)))
    scguide.tl.align(mdata, links="auto")
    np.testing.assert_allclose(embeddings(result()), embeddings(mdata), atol=1e-4)
    assert accuracy(result()["query"].obs) > 0.9
    page = Path("report.html").read_text()
    assert f"scguide {JOB} --links auto" in page
    assert "150 cells and 15 features, from query.h5ad" in page


@pytest.mark.slow
def test_links_from_a_file(run, inputs):
    LINKS.iloc[:12, ::-1].assign(weight=0.5).to_csv("links.csv", sep=";", decimal=",")
    assert run(f"{JOB} --links links.csv")[0] == 0
    assert result().uns["scguide"]["alignments"]["query"]["links"]["weight"].tolist() == [0.5] * 12
    assert run(f"{JOB} --links auto links.csv --force")[0] == 0
    assert result().uns["scguide"]["alignments"]["query"]["links"]["weight"].tolist() == [0.5] * 12 + [1] * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "option", "says"),
    [
        (lambda own, other: [other[0], *own[1:]], "", "by chance"),
        (lambda own, other: other, "", "aligned again"),
        (lambda own, other: other, "--no-pairs", "Verdict"),
    ],
)
def test_names_that_separate_experiments_share_are_no_pairs(run, inputs, names, option, says):
    query, reference = inputs
    query.obs_names = names(query.obs_names, reference.obs_names)
    query.write_h5ad("query.h5ad")
    assert says in run(f"{JOB} --links auto --table cells.csv {option}")[1]
    mdata = result()
    assert (mdata.n_obs, len(scguide.get.keypoints(mdata)), scguide.get.verdict(mdata).status) == (300, 0, "good")
    assert pd.read_csv("cells.csv")["cell"].tolist() == [*query.obs_names, *reference.obs_names]


def test_true_pairs_beside_links_are_kept(run, inputs):
    anndata.concat([inputs[0], measure("adt", "reference")[:30]]).write_h5ad("query.h5ad")
    assert run(f"{JOB} --links auto")[0] == 0
    assert len(scguide.get.keypoints(result())) == 30


@pytest.mark.slow
@pytest.mark.parametrize("given", ["both.h5mu", "both.h5ad", "b.csv a.h5ad", "reference=b.csv --bridge query=a.h5ad"])
def test_a_bridge_is_matched_by_its_features(run, inputs, given):
    adt, rna = (measure(name, "bridge", 60) for name in ("adt", "rna"))
    scguide.pp.combine({"rna": rna, "prot": adt}).write_h5mu("both.h5mu")
    anndata.concat({"GEX": rna, "ADT": adt}, axis=1, label="feature_types").write_h5ad("both.h5ad")
    adt.write_h5ad("a.h5ad")
    frame(rna).T.rename(columns=lambda name: name.replace("-", ".")).to_csv("b.csv")
    assert run(f"{JOB} --bridge {given}")[0] == 0
    assert len(scguide.get.keypoints(result())) == 60
    assert accuracy(result()["query"].obs) > 0.9


def test_peaks_with_a_gtf(run, inputs):
    measure("atac", "query", depth=8).write_h5ad("query.h5ad")
    genes = enumerate(inputs[1].var_names)
    line = 'chr1\tx\tgene\t{}\t{}\t.\t+\t.\tgene_id "{}"; gene_name "{}";\n'
    saved("genes.gtf.gz", "".join(line.format(2000 * at + 2400, 2000 * at + 2450, name, name) for at, name in genes))
    assert "Pass --gtf with the annotation" in run(f"{JOB} --links auto")[1]
    assert run(f"{JOB} --links auto --gtf genes.gtf.gz")[0] == 0
    assert accuracy(result()["query"].obs, "cell_type") > 0.9


def test_tables_with_their_annotations_beside_them(run, inputs):
    query, reference = measure("adt", "one"), inputs[1]
    query = anndata.concat([query, measure("adt", "two", effect=1.0)])
    reference.obs_names = [*query.obs_names[:2], *reference.obs_names[2:]]
    frame(query).T.to_csv("query.csv")
    frame(reference).to_csv("reference.csv")
    query.obs.set_axis(["truth", "lane/run"], axis=1).to_excel("a.xlsx")
    reference.obs[["cell_type"]][::-1].to_csv("b.csv", sep=";")
    options = "--metadata b.csv a.xlsx --batch-key query=lane/run --links auto --transfer cell_type"
    assert run(f"align query.csv reference.csv {options} -o out.h5mu")[0] == 0
    mdata = result()
    assert "cell_type" not in mdata["query"].obs
    assert "2 batches corrected" in description(mdata, "query")
    assert accuracy(mdata["query"].obs) > 0.9


def test_annotations_that_fit_both_inputs_or_neither(run, inputs):
    for name, adata in zip(("query", "reference"), inputs, strict=True):
        adata.obs_names = [f"cell{at}" for at in range(150)]
        adata.write_h5ad(f"{name}.h5ad")
    inputs[1].obs.rename(columns={"cell_type": "kind"})[["kind"]].to_csv("a.csv")
    pd.DataFrame({"kind": "B"}, barcodes(9)).to_csv("b.csv")
    assert "--metadata reference=a.csv" in run(f"{JOB} --links auto --metadata a.csv")[1]
    assert "b.csv is not of the cells" in run(f"{JOB} --links auto --metadata b.csv")[1]
    assert run(f"{JOB} --links auto --no-pairs --metadata reference=a.csv")[0] == 0
    assert ["kind" in adata.obs for adata in result().mod.values()] == [False, True]


@pytest.mark.slow
def test_three_inputs_with_their_own_evidence_and_options(run, inputs):
    atac = measure("atac", "reference", depth=8)
    atac.obs_names = "x" + atac.obs_names
    atac.layers["deep"], atac.obsm["lsi"] = atac.X.copy(), np.zeros((150, 3))
    atac.write_h5ad("atac.h5ad")
    pd.DataFrame({"a": atac.obs_names[:40], "b": inputs[1].obs_names[:40]}).to_csv("pairs.csv")
    LINKS.to_csv("links.csv")
    options = "--pairs pairs.csv --links links.csv --layer atac=deep --assay protein auto rna --table cells.xlsx"
    assert run(f"align query.h5ad atac.h5ad reference.h5ad {options} --transfer cell_type -o out.h5mu")[0] == 0
    mdata = result()
    assert "layer 'deep'" in description(mdata, "atac")
    assert min(accuracy(mdata["query"].obs), accuracy(mdata["atac"].obs, "cell_type")) > 0.9
    table = pd.read_excel("cells.xlsx")
    assert table.groupby("modality")["match_modality"].first().to_dict() == {
        "query": "reference",
        "atac": "reference",
        "reference": "query",
    }


@pytest.mark.slow
@pytest.mark.parametrize("keys", ["adt rna", "prot gex"])
def test_feature_types_as_people_write_them(run, inputs, keys):
    for run_name in ("query", "reference"):
        parts = {"GEX": measure("rna", run_name), "ADT": measure("adt", run_name)}
        adata = anndata.concat(parts, axis=1, label="feature_types", merge="first")
        adata.obsm["X_pca"] = np.random.default_rng(0).normal(size=(150, 5))
        adata.write_h5ad(f"{run_name}.h5ad")
    assert "naming it rna or adt in --keys" in run(f"{JOB} --links auto")[1]
    Path("pbmc_protein_v3.h5ad").write_bytes(Path("reference.h5ad").read_bytes())
    assert "pbmc_protein_v3.h5ad holds" in run("align pbmc_protein_v3.h5ad query.h5ad --links auto -o out.h5mu")[1]
    assert run(f"{JOB} --links auto --keys {keys} --layer auto X")[0] == 0
    query, reference = result().mod.values()
    assert (query.n_vars, reference.n_vars) == (15, 450)
    assert accuracy(query.obs, "cell_type") > 0.9


def test_the_remedies_name_flags(run, inputs):
    output = run(JOB)[1].splitlines()[-1]
    assert "link the features: --links auto" in output
    assert "`" not in output
