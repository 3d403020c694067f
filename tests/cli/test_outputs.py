import errno
import os
import shutil
from pathlib import Path

import h5py
import mudata
import pandas as pd
import pytest

import scguide
from tests.cli.support import LINKS, write_inputs
from tests.io.support import frame, write_mtx

JOB = "align query.csv reference --links links.csv --transfer cell_type --metadata cells.csv --force"


@pytest.fixture
def files(run, monkeypatch):
    query, reference = write_inputs()
    frame(query).to_csv("query.csv")
    write_mtx(reference, "reference")
    reference.obs.to_csv("cells.csv")
    reference.write_zarr("reference.zarr")
    LINKS.to_csv("links.csv")
    Path("soft.csv").symlink_to("query.csv")
    Path("here").symlink_to(".")
    os.link("query.csv", "hard.csv")


@pytest.fixture
def _no_work(monkeypatch):
    monkeypatch.setattr(scguide.tl, "align", lambda *_, **__: pytest.fail("the alignment was started"))


@pytest.mark.slow
@pytest.mark.usefixtures("files", "_no_work")
@pytest.mark.parametrize(
    "path",
    [
        "query.csv",
        "reference/../query.csv",
        "soft.csv",
        "hard.csv",
        "here/links.csv",
        "cells.csv",
        "reference/barcodes.tsv",
    ],
)
def test_no_output_replaces_an_input(run, path):
    for flag in ("--table", "--report"):
        assert "would replace the input" in run(f"{JOB} -o out.h5mu {flag} {path}")[1]


@pytest.mark.slow
@pytest.mark.usefixtures("files", "_no_work")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("align query.csv reference.zarr --links auto -o reference.zarr/obs/out.h5mu", "within the input"),
        (f"{JOB} -o out.h5mu --table a.csv --report here/a.csv", "same path"),
        (f"{JOB} -o {'x' * 300}.h5mu", "too long"),
        (f"{JOB} -o out.h5ad", "end in .h5mu"),
        (f"{JOB} -o out.h5mu --transfer confidence", "would overwrite"),
        (f"{JOB} -o out.h5mu --transfer-from query", "not among the columns"),
    ],
)
def test_what_would_stop_the_output_is_found_first(run, line, message):
    assert message in run(line)[1]


@pytest.mark.usefixtures("files", "_no_work")
def test_a_small_disk_or_sheet_is_found_first(run, monkeypatch):
    monkeypatch.setattr("scguide.io._writing._SHEET", (200, 100))
    assert "Name it .csv" in run(f"{JOB} -o out.h5mu --table cells.xlsx")[1]
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "the disk has 1.0 kB free" in run(f"{JOB} -o out.h5mu")[1]


def test_a_value_that_no_file_holds_is_named(mdata):
    mdata["rna"].uns["colors"] = [{"a": 1}]
    with pytest.raises(ValueError, match=r"`uns\['colors'\]` of 'rna'"):
        scguide.io.check_storable(mdata, Path("out.h5mu"))


@pytest.mark.slow
@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("failure", "says"), [(OSError(errno.ENOSPC, "x"), "the disk is full"), (TypeError("an odd value"), "an odd value")]
)
def test_a_failed_write_names_its_cause(run, monkeypatch, failure, says):
    def fail(*_):
        raise failure

    monkeypatch.setattr(mudata.MuData, "write_h5mu", fail)
    last = run(f"{JOB} -o out.h5mu --table t.csv")[1].splitlines()[-1]
    assert last.startswith(f"Error: Could not write out.h5mu: {says}")


@pytest.mark.usefixtures("files")
def test_a_workbook_holds_text_and_numbers(run):
    cells = pd.read_csv("cells.csv", index_col=0).replace({"a": "=1+1", "b": "007"})
    cells.to_csv("cells.csv")
    assert run(f"{JOB} -o out.h5mu --table reference/t.xlsx")[0] == 0
    table = pd.read_excel("reference/t.xlsx", dtype={"scguide_cell_type": str})
    assert set(table["scguide_cell_type"].dropna()) == {"=1+1", "007", "c", "d", "e"}
    assert table["scguide_confidence"].between(0, 1).all()
    with h5py.File("out.h5mu") as file:
        assert set(file["mod"]) == {"query", "reference"}
