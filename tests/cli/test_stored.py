"""The commands that start from a result."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scguide
from scguide.tl.predict import Predictor
from tests.cli.support import accuracy, measure, result, write_inputs
from tests.io.support import frame, saved, write_mtx


@pytest.fixture(scope="module")
def _result(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("stored"))
        write_inputs()
        line = "scguide align query.h5ad reference.h5ad --links auto --transfer cell_type -o out.h5mu"
        patch.setattr(sys, "argv", line.split())
        with pytest.raises(SystemExit):
            scguide.cli.main()
        return Path("out.h5mu").read_bytes()


@pytest.fixture(autouse=True)
def _in_folder(run, _result):
    saved("out.h5mu", _result)


@pytest.mark.slow
@pytest.mark.parametrize(("assay", "name"), [("adt", "query"), ("rna", "reference")])
def test_project_finds_the_modality_and_the_labels(run, assay, name):
    new = measure(assay, "new")
    write_mtx(new, "new", columns=1)
    new.obs.set_axis(["truth", "run"], axis=1).to_csv("cells.csv")
    assert run("project out.h5mu new --metadata cells.csv -o new.h5ad --table new.tsv")[0] == 0
    found, expected = result("new.h5ad"), scguide.tl.project(result(), new, name, copy=True)
    np.testing.assert_allclose(found.obsm["X_scguide"], expected.obsm["X_scguide"], atol=1e-5)
    assert accuracy(found.obs) > 0.9
    assert pd.read_table("new.tsv")["scguide_cell_type"].tolist() == found.obs["scguide_cell_type"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("features", "output"), [("CD4 TMEM7", "x.csv"), ("CD4,TMEM7", "x.xlsx"), ("genes.txt", "x.h5ad")]
)
def test_impute(run, features, output):
    saved("genes.txt", "gene\nCD4\nTMEM7\n")
    assert run(f"impute out.h5mu --features {features} -o {output}")[0] == 0
    expected = scguide.tl.impute(result(), ["CD4", "TMEM7"], source="reference")
    pd.testing.assert_frame_equal(result(output).to_df(), expected, rtol=1e-3, check_dtype=False, check_names=False)


def test_the_report_of_a_stored_result_knows_the_run(run):
    assert run("report out.h5mu -o r.html")[0] == 0
    assert "scguide align query.h5ad reference.h5ad --links auto" in Path("r.html").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("report out.h5mu -o out.h5mu --force", "would replace the input"),
        ("report out.h5mu -o r.html --key other", "Choose --key from 'scguide'"),
        ("report peaks.csv -o r.html", "no alignment"),
        ("project out.h5mu peaks.csv -o new.h5ad", "fit none"),
        ("project out.h5mu peaks.csv -o new.h5ad --table peaks.csv --force", "would replace the input"),
        ("impute out.h5mu --features CD4 CD999 -o x.csv", "--features must be among the feature names of 'reference'"),
    ],
)
def test_mistakes(run, line, message):
    frame(measure("atac", "new", 20)).to_csv("peaks.csv")
    code, output = run(line)
    assert code != 0
    assert message in output.splitlines()[-1]
    assert sorted(path.name for path in Path().iterdir()) == ["out.h5mu", "peaks.csv"]


def test_project_embeds_once_for_all_columns(run, monkeypatch):
    write_inputs()
    assert run("align query.h5ad reference.h5ad --links auto --transfer cell_type --transfer run -o two.h5mu")[0] == 0
    embed, calls = Predictor.embed, []
    monkeypatch.setattr(Predictor, "embed", lambda *args: calls.append(args) or embed(*args))
    assert run("project two.h5mu query.h5ad -o both.h5ad")[0] == 0
    assert {"scguide_cell_type", "scguide_run"} <= set(result("both.h5ad").obs)
    assert len(calls) == 1
