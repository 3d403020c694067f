import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from scguide.cli._pairs import match_pairs
from scguide.cli._tables import read_table
from scguide.cli._text import read_rows

TABLE = "cell,g1,g2,kind\n007,1.5,2,NA\nNA,-3.25,4,Bé\nc-1,0,1200,NA\n"
CELLS = {"atac": pd.Index(["AAC-1", "GGT-1", "007", "NA"]), "rna": pd.Index(["r1", "r2", "r3", "r4"])}
PAIRS = [("AAC-1", "r2"), ("007", "r1"), ("NA", "r4")]


def saved(tmp_path, content):
    path = tmp_path / "file.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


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
        TABLE + "Total,-1.75,1206\n",
        f"```csv\n{TABLE}```\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    adata = read_table(saved(tmp_path, content), None)
    assert adata.obs["kind"].to_dict() == {"007": "NA", "NA": "Bé", "c-1": "NA"}
    assert adata.var_names.tolist() == ["g1", "g2"]
    np.testing.assert_array_equal(adata.X, [[1.5, 2], [-3.25, 4], [0, 1200]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table of numbers"),
        (TABLE.replace("-3.25", ""), "'NA' of .* '' under 'g1'"),
        (TABLE.replace("-3.25", "NaN"), "not a number"),
        ("a,1.5,2\nb,2.5,3\n", "no header"),
        ("g1,g2\n1.5,2\n2.5,3\n", "not names"),
        ("cell;g1\na;1,200\nb;3\n", "decimals or thousands"),
        (gzip.compress(TABLE.encode())[:-12], "damaged"),
        ("cell,éé\na,1\n".encode() + b"b\xff,2\n", "damaged character on line 3"),
        (bytes(range(256)), "not a text table"),
    ],
)
def test_tables_that_cannot_be_read(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read_table(saved(tmp_path, content), None)


def test_a_named_code_page(tmp_path):
    assert read_table(saved(tmp_path, "cell,ген\na,1\nb,2\n".encode("cp1251")), "cp1251").var_names[0] == "ген"


def read_pairs(path):
    return match_pairs(list(read_rows(path, None)), CELLS, path)


@pytest.mark.parametrize(
    "content",
    [
        "AAC-1,r2\n007,r1\nNA,r4\n",
        "Pairs of day 1\natac;rna\nAAC-1;r2\n\n007;r1\nNA;r4",
        "r2\tAAC-1\nr1\t007\nr4\tNA\n",
        '"a" "b"\n"1" "AAC.1" "r2"\n"2" "007" "r1"\n"3" "NA" "r4"\n',
    ],
)
def test_pairs_as_people_save_them(tmp_path, content):
    assert read_pairs(saved(tmp_path, content)) == PAIRS


def test_pairs_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("atac", "rna"), PAIRS[0], (7, "r1"), PAIRS[2]]:
        book.active.append(row)
    book.active["A3"].number_format = "000"
    book.save(tmp_path / "pairs.xlsx")
    assert read_pairs(tmp_path / "pairs.xlsx") == PAIRS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("AAC-1,r2\n7,r1\n", "Leading zeros"),
        ("AAC-1,r9\n007,r1\n", "not in 'rna': 'r9'"),
        ("AAC-1\n007\n", "two columns"),
    ],
)
def test_pairs_that_do_not_fit(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read_pairs(saved(tmp_path, content))
