import bz2
import gzip
import lzma
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse

import scguide
from scguide.io.tables import _tables, _text
from tests.io.support import ANTIBODIES, GENES, PEAKS, assert_same, barcodes, counts, frame, saved

TABLE = "cell,g1,g2,kind\n007,1.5,2,NA\nNA,-3.25,4,Bé\nc-1,0,1200,NA\n"


def read_table(content, **options):
    return scguide.read(saved("file.csv", content), **options)


@pytest.mark.filterwarnings("ignore:.*(Windows-1252|left out)")
@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        *(TABLE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        gzip.compress(TABLE.encode()),
        TABLE.replace("\n", "\r\n"),
        TABLE.replace("\n", "\r"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", " , "),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", ";").replace(".", ",").replace("1200", "1.200,0"),
        TABLE.replace("1200", '"1,200.0"'),
        TABLE.replace("\n", ",,\n,,,,\n\n"),
        "My experiment, day 1\n\n" + TABLE,
        "My experiment,,,\n" + TABLE,
        TABLE.removeprefix("cell,"),
        TABLE.removeprefix("cell"),
        TABLE + "Exported on Monday\n",
        bz2.compress(TABLE.encode()),
        lzma.compress(TABLE.encode()),
        gzip.compress(gzip.compress(TABLE.encode())),
        TABLE.replace("Bé", '"Bé\n"'),
        TABLE + "Total,-1.75,1206\n",
        f"```csv\n{TABLE}```\n",
    ],
)
def test_tables_as_people_save_them(content):
    adata = read_table(content)
    assert adata.obs_names.tolist() == ["007", "NA", "c-1"]
    assert adata.obs["kind"].dropna().to_dict() == {"NA": "Bé"}
    assert adata.var_names.tolist() == ["g1", "g2"]
    np.testing.assert_array_equal(adata.X, [[1.5, 2], [-3.25, 4], [0, 1200]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a few words\n", "no table of numbers"),
        (TABLE.replace("-3.25", ""), "'NA' of .* '' under 'g1'"),
        (TABLE.replace("-3.25", "NaN"), "not a number"),
        ("a,1.5,2\nb,2.5,3\n", "no header"),
        ("g1,g2\n0,2\n0,3\n1,1\n", "not names"),
        (TABLE.replace("c-1", ""), "has no name"),
        ("g1,g2\n1.5,2\n2.5,3\n", "not names"),
        ("cell;g1\na;1,200\nb;3\n", "decimals or thousands"),
        (gzip.compress(TABLE.encode())[:-12], "damaged"),
        ("cell,éé\na,1\n".encode() + b"b\xff,2\n", "damaged character on line 3"),
        (TABLE[:-9], "damaged or incomplete.*'c-1' ends early"),
        (TABLE.replace("Bé", '"Bé'), "quote that is never closed"),
        (TABLE.replace(",4,Bé", ""), "'NA' ends early.*Fill it in"),
        ("cell,gene,count\na,CD4,1\na,LYZ,2\nb,CD4,3\nb,LYZ,1\n", "one value a row"),
        ("cell,nCount_RNA,kind\na,100,B\nb,200,T\n", "annotations.*no measurements"),
        ("<!DOCTYPE html>\n<html>404</html>", "web page"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"\xd0\xcf\x11\xe0" + bytes(60), "xls"),
        (bytes(range(256)), "not a text table"),
    ],
)
def test_tables_that_cannot_be_read(content, message):
    with pytest.raises(ValueError, match=message):
        read_table(content)


def test_a_named_code_page():
    assert read_table("cell,ген\na,1\nb,2\n".encode("cp1251"), encoding="cp1251").var_names[0] == "ген"


@pytest.fixture
def _quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.fixture
def _small_blocks(monkeypatch):
    monkeypatch.setattr(_tables, "_BLOCK_CHARACTERS", 200)
    monkeypatch.setattr(_text, "_BLOCK", 101)
    monkeypatch.setattr(_text, "_HEAD_LINES", 10)


NUMBERED = [f"f{at}x" for at in range(8)]
WELLS = [f"{row}{column}" for row in "ABCDEF" for column in (3, 11)]


@pytest.mark.usefixtures("_quiet")
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("cells", "features"),
    [
        (barcodes(12), NUMBERED),
        ([f"adt_{name}" for name in barcodes(12)], ANTIBODIES),
        (WELLS, GENES),
        (WELLS, PEAKS),
        (WELLS, [f"AT1G{at:05}" for at in range(5)]),
        ([f"CD34_{at}" for at in range(12)], GENES),
        (WELLS, [f"Hashtag{at}-{barcode[:15]}" for at, barcode in enumerate(barcodes(4))]),
        (WELLS, [f"ENSG{at:011}" for at in range(5)]),
        (WELLS, ["CD3-CTCATTGTAACTCCT", "CD4-TGTTCCCGCTCAACT", "CD19-CTGGGCAATTACTCG"]),
        ([f"cell_{at}" for at in range(12)], NUMBERED),
        ([f"sample_{at}" for at in range(12)], GENES),
        ([f"{at}0{at}" for at in range(1, 13)], GENES),
        ([f"k{at}" for at in range(12)], ["PC_1", "PC_2", "PC_3"]),
    ],
)
def test_names_show_which_way_a_table_lies(cells, features, turned):
    adata = counts(features)
    adata.obs_names = cells
    assert_same(read_table((frame(adata).T if turned else frame(adata)).to_csv()), adata)


@pytest.mark.parametrize(("shape", "expected"), [((300, 20), (300, 20)), ((20, 300), (300, 20)), ((90, 99), (90, 99))])
def test_the_shape_decides_with_a_warning_and_cells_in_without(shape, expected):
    table = pd.DataFrame(np.ones(shape)).rename(index="r{}".format, columns="k{}".format)
    with pytest.warns(UserWarning, match="taken as cells.*`cells_in`"):
        assert read_table(table.to_csv()).shape == expected
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert read_table(table.to_csv(), cells_in="columns").shape == shape[::-1]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}])
def test_annotations_are_no_features(turned, options):
    adata = counts(n_cells=60)
    obs = pd.DataFrame({"nCount_RNA": frame(adata).sum(axis=1), "percent.mt": np.linspace(1, 9, 60).round(2)})
    obs = obs.assign(leiden=np.arange(60) % 11, stemness=np.linspace(-1, 1, 60).round(2), UMAP_1=2.5, age=61)
    obs["label"] = [None] * 50 + ["B", "T"] * 5
    table = obs.join(frame(adata))
    text = table.astype(object).T.map(lambda own: str(own).replace(".", options.get("decimal", ".")), "ignore")
    found = read_table((text if turned else table).to_csv(na_rep="NA", **options))
    assert_same(found, adata)
    assert found.obs["label"].value_counts().to_dict() == {"B": 5, "T": 5}
    assert found.obs["leiden"].cat.categories.tolist() == list(map(str, range(11)))
    for name in ("nCount_RNA", "percent.mt", "stemness", "age"):
        np.testing.assert_allclose(found.obs[name], obs[name], rtol=1e-6)


def test_annotations_of_genes_are_no_cells():
    adata = counts()
    table = frame(adata).T.rename(index=lambda name: f"ENSG{GENES.index(name):011}")
    found = read_table(table.assign(gene_name=GENES, length=900).to_csv())
    assert found.var["gene_name"].tolist() == GENES
    assert found.obs_names.tolist() == adata.obs_names.tolist()


def test_components_stay_features():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 4)), barcodes(9), ["PC_1", "PC_2", "PC_3", "PC_4"])
    assert read_table(table.to_csv()).shape == (9, 4)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.reset_index(names="barcode").to_csv(),
        lambda table: table.assign(barcode=table.index).to_csv(index=False),
        lambda table: table.reset_index(names="x").assign(kind="B").set_index("kind").to_csv(),
    ],
)
def test_names_need_not_come_first(change):
    assert_same(read_table(change(frame(counts()))), counts())


@pytest.mark.usefixtures("_small_blocks")
@pytest.mark.parametrize(("sep", "mark"), [(",", ","), (";", "."), ("\t", ","), ("\t", "."), (";", " "), (";", "'")])
def test_thousands_that_first_appear_late(sep, mark):
    adata = counts(n_cells=60)
    adata.X = scipy.sparse.csr_matrix(adata.X.toarray() + np.eye(60, 8, -57) * [12_000, 1234, 2_000_500, 0, 0, 0, 0, 0])
    text = frame(adata).map(lambda value: f"{value:,}".replace(",", mark)).to_csv(sep=sep)
    assert_same(read_table(text), adata)


@pytest.mark.usefixtures("_small_blocks")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_blocks_join_without_a_seam(encoding):
    adata, labels = counts(n_cells=200), ["B"] * 150 + ["naïve, é"] * 50
    adata.X = adata.X.multiply(np.where(np.arange(200) < 100, 1, 0.5)[:, None]).tocsr()
    text = adata.to_df().assign(kind=labels).to_csv(float_format="%g", lineterminator="\r\n")
    found = read_table(text.encode(encoding))
    assert_same(found, adata)
    assert scipy.sparse.issparse(found.X)
    assert found.obs["kind"].tolist() == labels


@pytest.mark.usefixtures("_small_blocks")
def test_a_gene_with_gaps_is_not_taken_for_an_annotation():
    table = frame(counts(n_cells=30)).astype({"LYZ": "Int64"})
    table.iloc[:20, GENES.index("LYZ")] = pd.NA
    with pytest.raises(ValueError, match="'NA' under 'LYZ'"):
        read_table(table.to_csv(na_rep="NA"))


def test_genes_that_became_dates_are_named():
    with pytest.warns(UserWarning, match="dates.*'1-Mar'"):
        read_table(frame(counts([*GENES, "1-Mar"])).T.to_csv())


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save("file.xlsx")
    return "file.xlsx"


ROWS = [[None, *GENES], *([name, *map(int, row)] for name, row in frame(counts()).iterrows())]


def test_a_workbook_with_a_cover_sheet_and_margins():
    assert_same(scguide.read(workbook([["Notes"]], [[], *([None, *row] for row in ROWS)])), counts())
    with pytest.warns(UserWarning, match="several sheets"):
        scguide.read(workbook(ROWS, ROWS))


def test_numbers_of_a_workbook_as_text_and_as_numbers():
    for value, expected in (("1.234", 1234), (1.234, 1.234)):
        rows = [*ROWS[:-1], [*ROWS[-1][:-1], value]]
        assert scguide.read(workbook(rows)).to_df().iloc[-1, -1] == pytest.approx(expected)


def test_a_strict_workbook():
    with zipfile.ZipFile(workbook(ROWS)) as usual, zipfile.ZipFile("strict.xlsx", "w") as strict:
        for name in usual.namelist():
            part = usual.read(name)
            for kind, ending in ((b"spreadsheetml", b"main"), (b"officeDocument", b"relationships")):
                known = b"schemas.openxmlformats.org/%s/2006/%s" % (kind, ending)
                part = part.replace(known, b"purl.oclc.org/ooxml/%s/%s" % (kind, ending))
            strict.writestr(name, part)
    assert_same(scguide.read("strict.xlsx"), counts())


@pytest.mark.parametrize("last", ['""', "", "x"])
def test_the_header_of_r_over_a_column_that_is_mostly_empty(last):
    adata = counts()
    notes = ["" if last == "x" and row else last for row in range(12)]
    rows = (
        f'"{name}"\t' + "\t".join([*map(str, own), note])
        for (name, own), note in zip(frame(adata).iterrows(), notes, strict=True)
    )
    assert_same(read_table("\n".join(["\t".join([*GENES, "note"]), *rows])), adata)


def test_rows_that_end_in_a_delimiter():
    header, *rows = frame(counts()).to_csv(index_label="cell").splitlines()
    assert_same(read_table("\n".join([header, *(f"{row}," for row in rows)])), counts())


def test_three_decimals_among_counts_in_a_file_with_commas():
    assert read_table(frame(counts()).to_csv() + "ACGTACGTAC-1,1.333" + ",0" * 7).to_df().iloc[-1, 0] == pytest.approx(
        1.333
    )


@pytest.mark.parametrize("features", [["PCA3", "Total_STAT3", *GENES], ["CD3_counts", "CD4_counts", "CD19_counts"]])
@pytest.mark.parametrize("turned", [False, True])
def test_features_that_are_named_a_little_like_annotations(features, turned):
    table = frame(counts(features))
    assert_same(read_table((table.T if turned else table).to_csv()), counts(features))


def test_names_in_several_columns():
    table = frame(counts()).reset_index(drop=True)
    cosmx = pd.concat([pd.DataFrame({"fov": np.arange(12) // 6 + 1, "cell_ID": np.arange(12) % 6}), table], axis=1)
    found = read_table(cosmx.to_csv(index=False))
    assert (found.obs_names[7], found.var_names.tolist()) == ("2_1", GENES)
    peaks = frame(counts(PEAKS)).T.reset_index(drop=True)
    places = pd.Series(PEAKS).str.split("[:-]", expand=True).set_axis(["chr", "start", "end"], axis=1)
    assert_same(read_table(pd.concat([places, peaks], axis=1).to_csv(index=False)), counts(PEAKS))


def test_labels_and_summaries_around_barcodes():
    header, *rows = frame(counts()).T.assign(mean=1).to_csv().splitlines()
    with pytest.warns(UserWarning, match="'mean'.*not taken as cells"):
        found = read_table("\n".join([header, "well," + ",".join([*WELLS, "none"]), *rows]))
    assert_same(found, counts())
    assert found.obs["well"].tolist() == WELLS


def test_names_in_a_last_column_without_a_heading():
    first, second, third = barcodes(3)
    adata = read_table(f"CD3,CD4,CD8,\n7,1,2,{first}\n3,4,5,{second}\n3,0,9,{third}\n")
    assert adata.to_df().loc[second].to_dict() == {"CD3": 3, "CD4": 4, "CD8": 5}
