import gzip
import shutil
import tarfile
import zipfile
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import scguide
from scguide.prepare._detection import name_assay
from tests.io.support import (
    ANTIBODIES,
    GENES,
    PEAKS,
    assert_same,
    barcodes,
    counts,
    frame,
    market,
    saved,
    write_10x_h5,
    write_loom,
    write_mtx,
    write_old_10x_h5,
)


def packed(write, name, archive):
    def make(adata):
        write(adata, name)
        if archive == "gz":
            return saved(f"{name}.gz", Path(name).read_bytes())
        return shutil.make_archive("archive", archive, base_dir=Path(name).parts[0])

    return make


def at(write, name, given=None):
    return lambda adata: (write(adata, name), given or name)[1]


def write_h5ad(adata, path):
    adata.write_h5ad(path)


def write_zarr(adata, path):
    adata.write_zarr(path)


def write_outs(adata, folder):
    write_mtx(adata, f"{folder}/outs/filtered_feature_bc_matrix")
    write_mtx(counts(n_cells=40), f"{folder}/outs/raw_feature_bc_matrix")
    saved(f"{folder}/outs/molecule_info.h5", "")
    saved(f"{folder}/outs/._matrix.mtx.gz", b"\0\5\x16\7")


WRITERS = {
    "h5ad": at(write_h5ad, "x.h5ad"),
    "h5ad by another name": at(write_h5ad, "x.dat"),
    "zarr": at(write_zarr, "x.zarr"),
    "loom": at(write_loom, "x.loom"),
    "loom of anndata": at(lambda adata, path: write_loom(adata, path, ("obs_names", "var_names")), "x.loom"),
    "10x h5": at(write_10x_h5, "x.h5"),
    "old 10x h5": at(
        lambda adata, path: write_old_10x_h5({"hg": adata[:, :3].copy(), "mm": adata[:, 3:].copy()}, path), "x.h5"
    ),
    "mtx": at(write_mtx, "x"),
    "mtx, two columns": lambda adata: write_mtx(adata, "x", columns=2),
    "mtx, one column": lambda adata: write_mtx(adata, "x", columns=1),
    "Cell Ranger's folder": at(write_outs, "run"),
    "old Cell Ranger's folder": at(write_mtx, "filtered_gene_bc_matrices/hg19", "filtered_gene_bc_matrices"),
    "tar": packed(write_mtx, "a/b", "tar"),
    "tar.gz": packed(write_outs, "run", "gztar"),
    "tar.xz of a table": packed(lambda adata, path: frame(adata).T.to_csv(path), "x.csv", "xztar"),
    "zip": packed(write_mtx, "a", "zip"),
    "zipped zarr": packed(write_zarr, "x.zarr", "zip"),
    "h5ad.gz": packed(write_h5ad, "x.h5ad", "gz"),
    "loom.gz": packed(write_loom, "x.loom", "gz"),
    "xlsx": at(lambda adata, path: frame(adata).to_excel(path), "x.xlsx"),
    "csv.gz": at(lambda adata, path: frame(adata).to_csv(path), "x.csv.gz"),
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_same_cells(form):
    found = scguide.read(WRITERS[form](counts()))
    assert_same(found, counts())
    found.write_h5ad("again.h5ad")


@pytest.mark.parametrize("share", [0.05, 0.5, 0.97])
@pytest.mark.parametrize(
    "form", ["h5ad", "loom", "10x h5", "mtx, one column", "tar.gz", "zip", "h5ad.gz", "xlsx", "csv.gz"]
)
def test_a_truncated_file_is_called_damaged_by_name(form, share):
    path = Path(WRITERS[form](counts(n_cells=100)))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"{path.name} is damaged"):
        scguide.read(path)


def test_no_cut_of_a_tar_archive_or_a_plain_matrix_goes_unseen():
    whole = Path(WRITERS["tar"](counts())).read_bytes()
    for size in range(300, len(whole.rstrip(b"\0")), 256):
        with pytest.raises(ValueError, match=r"cut\.tar is damaged"):
            scguide.read(saved("cut.tar", whole[:size]))
    write_mtx(counts(), "x").unlink()
    whole = market(counts().X.T)
    for size in range(1, whole.rindex(b" "), 7):
        with pytest.raises(ValueError, match=r"matrix\.mtx.* (damaged|truncated)"):
            scguide.read(saved("x/matrix.mtx", whole[:size]))


@pytest.mark.parametrize("part", ["X/data", "X/indices", "X/indptr", "obs/_index"])
def test_a_zarr_store_that_lost_a_file_is_not_read_as_zeros(part):
    counts().write_zarr("x.zarr")
    for file in Path("x.zarr", part).rglob("0"):
        file.unlink()
    with pytest.raises(ValueError, match=r"x\.zarr is damaged"):
        scguide.read("x.zarr")


def test_positions_outside_a_matrix_are_damage():
    adata = counts()
    adata.X.indices[-1] = 99
    adata.write_h5ad("x.h5ad")
    with pytest.raises(ValueError, match="damaged"):
        scguide.read("x.h5ad")


def test_a_truncated_list_is_named():
    write_mtx(counts(), "x")
    saved("x/barcodes.tsv", "\n".join(counts().obs_names[:7]))
    with pytest.raises(ValueError, match=r"barcodes\.tsv 7 cells.*truncated"):
        scguide.read("x")


@pytest.mark.parametrize(
    "names",
    [
        ("GSM1_{}_matrix.mtx.gz", "GSM1_{}_barcodes.tsv.gz", "GSM1_{}_features.tsv.gz"),
        ("GSM1_{}.matrix.mtx", "GSM1_{}.barcodes.txt", "GSE9_genes.tsv.gz"),
        ("matrix_{}.mtx.gz", "barcodes_{}.tsv.gz", "genes_{}.tsv.gz"),
        ("{}_counts.mtx", "{}_cells.csv", "{}_gene_names.csv"),
        ("{}.mtx", "{}.mtx_cols", "{}.mtx_rows"),
    ],
)
def test_one_sample_among_several(names):
    samples = {"day_1": counts(), "day_1_b": counts(n_cells=9), "day_10": counts()[::-1]}
    for sample, adata in samples.items():
        for name, content in zip(names, (market(adata.X.T), "\n".join(adata.obs_names), "\n".join(GENES)), strict=True):
            saved(Path("geo", name.format(sample)), content)
    for sample, adata in samples.items():
        assert_same(scguide.read(Path("geo", names[0].format(sample))), adata)
    with pytest.raises(ValueError, match=r"several data sets.*day_10"):
        scguide.read("geo")
    Path("geo", names[1].format("day_1")).unlink()
    with pytest.raises(ValueError, match="one file of barcodes"):
        scguide.read(Path("geo", names[0].format("day_1")))


@pytest.mark.parametrize("matrix", [lambda x: x.T.toarray(), lambda x: x, lambda x: x.T])
def test_matrices_that_are_dense_or_turned_with_lists_from_r(matrix):
    adata = counts()
    saved("x/matrix.mtx", market(matrix(adata.X)))
    saved("x/barcodes.tsv", '"x"\n' + "".join(f'"{at}" "{name}"\n' for at, name in enumerate(adata.obs_names, 1)))
    pd.DataFrame({"id": [f"ENSG{at:011}" for at in range(8)], "symbol": GENES}).to_csv("x/genes.csv")
    assert_same(scguide.read("x"), adata)


def test_peaks_in_a_bed_file_with_comments():
    write_mtx(counts(PEAKS), "x")
    Path("x/features.tsv.gz").unlink()
    rows = [name.replace(":", "\t").replace("-", "\t") for name in PEAKS]
    saved("x/peaks.bed", "\n".join(["# id=run, of day 1", "#", "track name=peaks", *rows]))
    assert_same(scguide.read("x"), counts(PEAKS))


@pytest.mark.parametrize("columns", [1, 2, 3])
@pytest.mark.parametrize(
    ("features", "assay"), [(PEAKS, "atac"), (["CD3", "CD19", "CD45RA"], "protein"), (GENES, "rna")]
)
def test_the_features_outrank_a_type_that_is_absent_or_a_default(features, assay, columns):
    assert name_assay(scguide.read(write_mtx(counts(features), "x", columns=columns)).var, "query") == assay


@pytest.mark.parametrize(
    ("write", "types"),
    [
        (write_10x_h5, ["Gene Expression", "Antibody Capture", "Peaks"]),
        (write_mtx, ["GEX", "ADT", "ATAC"]),
        (lambda adata, path: write_mtx(adata, path, columns=2), ["", "", ""]),
        (lambda adata, path: frame(adata).T.to_csv(path), ["", "", ""]),
    ],
)
def test_several_kinds_of_feature_are_modalities(write, types):
    kinds = {"rna": GENES, "adt": ANTIBODIES, "atac": PEAKS}
    whole = counts(GENES + ANTIBODIES + PEAKS, types=np.repeat(types, list(map(len, kinds.values()))))
    write(whole, "x")
    mdata = scguide.read("x")
    assert list(mdata.mod) == list(kinds)
    for name, features in kinds.items():
        assert_same(mdata[name], whole[:, features])
    assert ("interval" in mdata["atac"].var) == (write is write_10x_h5)
    mdata.write_h5mu("again.h5mu")


def test_a_loom_file_keeps_annotations_and_layers():
    adata = counts()
    adata.obs["kind"], adata.obs["depth"], adata.layers["spliced"] = "naïve", 7, 2 * adata.X
    write_loom(adata, "x.loom")
    found = scguide.read("x.loom")
    assert found.obs.iloc[0].to_dict() == {"kind": "naïve", "depth": 7}
    np.testing.assert_array_equal(found.layers["spliced"].toarray(), 2 * adata.X.toarray())


@pytest.mark.parametrize("whole", [False, True])
def test_nullable_text_can_be_written_again(whole):
    adata = counts()
    adata.obs["kind"] = pd.array(["B", None] * 6, "string")
    adata.obs["id"] = pd.array(adata.obs_names, "string")
    adata.obs.index, adata.var.index = adata.obs.index.astype("string"), adata.var.index.astype("string")
    adata.uns["markers"] = {"top": adata.obs[["id"]].copy()}
    adata.raw = adata
    data = scguide.pp.combine({"a": adata, "b": counts(PEAKS)}) if whole else adata
    with anndata.settings.override(allow_write_nullable_strings=True):
        data.write("x.h5mu" if whole else "x.h5ad")
    scguide.read("x.h5mu" if whole else "x.h5ad").write(again := "y.h5mu" if whole else "y.h5ad")
    obs = (scguide.read(again)["a"] if whole else scguide.read(again)).obs
    assert obs["kind"].isna().tolist() == [False, True] * 6
    assert obs["id"].tolist() == counts().obs_names.tolist()


def test_a_slash_in_a_column_can_be_written_again():
    frame(counts()).assign(**{"CD4/CD8": "high", "CD4_CD8": "low"}).to_csv("x.csv")
    with pytest.warns(UserWarning, match="'CD4/CD8'.*'CD4_CD8-1'"):
        scguide.read("x.csv").write_h5ad("x.h5ad")
    assert scguide.read("x.h5ad").obs.iloc[0].to_dict() == {"CD4_CD8-1": "high", "CD4_CD8": "low"}


def test_an_archive_writes_nowhere_else_and_leaves_nothing(tmp_path, monkeypatch):
    scratch = tmp_path / "a" / "scratch"
    scratch.mkdir(parents=True)
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    write_mtx(counts(), "x")
    outside = [str(tmp_path / "a" / "absolute"), "../up", "../../up", "x/../../up", "..\\..\\up"]
    with tarfile.open("x.tar", "w") as tar, zipfile.ZipFile("x.zip", "w") as zipped:
        link = tarfile.TarInfo("door")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "a")
        tar.addfile(link)
        for name in [*outside, "door/through"]:
            tar.addfile(tarfile.TarInfo(name))
            zipped.writestr(zipfile.ZipInfo(name), "")
        for file in Path("x").iterdir():
            tar.add(file)
            zipped.write(file)
    for name in ("x.tar", "x.zip"):
        assert_same(scguide.read(name), counts())
    assert list((tmp_path / "a").rglob("*")) == [scratch]


def test_errors_name_the_archive_and_not_its_scratch_folder():
    write_mtx(counts(), "x").write_bytes(gzip.compress(b"%%MatrixMarket")[:-9])
    with pytest.raises(ValueError, match=r"^archive\.tar.x.matrix\.mtx\.gz is damaged"):
        scguide.read(Path(shutil.make_archive("archive", "tar", base_dir="x")).name)


def test_mistakes_in_the_call():
    with pytest.raises(FileNotFoundError, match="absent"):
        scguide.read("absent.h5ad")
    with pytest.raises(ValueError, match="`cells_in`"):
        scguide.read(WRITERS["h5ad"](counts()), cells_in="cols")
    with pytest.warns(UserWarning, match="no effect"):
        scguide.read("x.h5ad", cells_in="rows")


def test_a_list_with_a_line_too_many_or_a_cut_one():
    write_mtx(counts(), "x")
    saved("x/barcodes.tsv", "\n".join(barcodes(13)))
    with pytest.raises(ValueError, match="13 cells"):
        scguide.read("x")
    write_mtx(counts(), "x")
    saved("x/features.tsv.gz", gzip.decompress(Path("x/features.tsv.gz").read_bytes())[:-9])
    with pytest.raises(ValueError, match=r"features\.tsv\.gz is damaged"):
        scguide.read("x")


@pytest.mark.parametrize(
    "text",
    [
        pd.DataFrame({"n_cells": range(8), "n_counts": range(9, 17)}, GENES).to_csv(),
        pd.DataFrame({"mean": np.linspace(0, 1, 8)}, GENES).to_csv(),
        "".join(f"ENSG{at:011} {name}\n" for at, name in enumerate(GENES)),
        "x\n" + "".join(f"{at} {name}\n" for at, name in enumerate(GENES, 1)),
        pd.DataFrame({"gene_id": PEAKS * 2, "gene_type": "protein_coding", "gene_short_name": GENES}).to_csv(
            index=False
        ),
    ],
)
def test_lists_of_genes_with_other_columns(text):
    write_mtx(counts(), "x")
    Path("x/features.tsv.gz").unlink()
    saved("x/genes.csv", text)
    assert_same(scguide.read("x"), counts())


def test_an_archive_of_two_h5ad_files_is_not_read_as_its_first():
    """In GNU's format, the first member starts where an HDF5 file may."""
    with tarfile.open("two.tar", "w", format=tarfile.GNU_FORMAT) as archive:
        for name in ("a.h5ad", "b.h5ad"):
            counts().write_h5ad(name)
            archive.add(name)
    with pytest.raises(ValueError, match=r"several data sets: 'a\.h5ad', 'b\.h5ad'"):
        scguide.read("two.tar")
