"""Tables of pairs, links and annotations."""

import openpyxl
import pandas as pd
import pytest

from scguide.io import Metadata, match_links, match_pairs, read_rows
from tests.io.support import ANTIBODIES, GENES, barcodes, counts, saved

CELLS = {"atac": pd.Index(["AAC-1", "GGT-1", "007", "NA"]), "rna": pd.Index(["r1", "r2", "r3", "r4"])}
PAIRS = [("AAC-1", "r2"), ("007", "r1"), ("NA", "r4")]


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
def test_pairs_as_people_save_them(content):
    assert read_pairs(saved("pairs.csv", content)) == PAIRS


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
def test_pairs_that_do_not_fit(content, message):
    with pytest.raises(ValueError, match=message):
        read_pairs(saved("pairs.csv", content))


def read_links(content):
    path, rna = saved("links.csv", content), counts()
    rna.var["gene_ids"] = [f"ENSG{at:011}" for at in range(rna.n_vars)]
    return match_links(read_rows(path, None), {"adt": counts(ANTIBODIES), "rna": rna}, path)


LINKS = [["CD3_TotalSeqB", "CD3E"], ["CD19_TotalSeqB", "HLA-DRA"]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "CD3_TotalSeqB,CD3E\nCD19_TotalSeqB,HLA-DRA\n",
        "gene;note;protein\nCD3E;x;CD3_TotalSeqB\nHLA-DRA;y;CD19_TotalSeqB\nNA;z;CD56_TotalSeqB\n",
        '"adt" "rna"\n"1" "CD3-TotalSeqB" "Cd3e"\n"2" "CD19-TotalSeqB" "HLA.DRA"\n',
        "Our panel\n,adt,rna\n0,CD3_TotalSeqB,ENSG00000000000.4\n1,CD19_TotalSeqB,ENSG00000000007\n",
        "adt,id,symbol\nCD3_TotalSeqB,ENSG00000000000,CD3E\nCD19_TotalSeqB,ENSG00000000007,HLA-DRA\n",
    ],
)
def test_links_as_people_save_them(content):
    assert read_links(content).to_numpy().tolist() == LINKS


@pytest.mark.parametrize(
    "content",
    [
        "adt,rna,weight,sign\nCD3_TotalSeqB,CD3E,0.5,-1\nCD19_TotalSeqB,HLA-DRA,,\n",
        "Sign;adt;rna;Weight\n-;CD3_TotalSeqB;CD3E;0,5\n+;CD19_TotalSeqB;HLA-DRA;NA\n",
        '"adt" "rna" "weight" "sign"\n"1" "CD3_TotalSeqB" "CD3E" 5e-01 -1\n"2" "CD19_TotalSeqB" "HLA-DRA" 1 1\n',
    ],
)
def test_weights_and_signs(content):
    assert read_links(content)[["weight", "sign"]].to_numpy().tolist() == [[0.5, -1], [1, 1]]


def test_links_that_are_not_used_are_named():
    with pytest.warns(UserWarning, match="'CD99', 'XG'.*2 remain"):
        assert len(read_links("a,b\nCD99,XG\nCD3_TotalSeqB,CD3E\nCD19_TotalSeqB,HLA-DRA\n")) == 2
    with pytest.warns(UserWarning, match="column 3.*'weight'"):
        read_links("CD3_TotalSeqB,CD3E,0.5\nCD19_TotalSeqB,HLA-DRA,1\n")
    with pytest.raises(ValueError, match=r"No row of links\.csv"):
        read_links("a,b\nCD99,XG\n")


NAMES = barcodes(5)
OBS = pd.DataFrame(
    {"cell type": ["B", None, "T, naïve", "B", "T"], "pct": [0.5, 2, None, 1.25, 3], "donor": [1, 1, 2, 2, 10]}, NAMES
)


def read_metadata(content, cells=NAMES[1:]):
    path = saved("cells.csv", content)
    return Metadata.match(read_rows(path, None), pd.Index(cells), path).table()


@pytest.mark.parametrize(
    "content",
    [
        OBS.to_csv(),
        OBS[::-1].to_csv(index_label="barcode", sep=";", decimal=","),
        OBS.to_csv(index_label=False, sep=" ", na_rep="NA", quoting=2),
        OBS.reset_index(names="cell").to_csv(na_rep="#N/A"),
        OBS.assign(id=NAMES).to_csv(index=False, sep="\t"),
        OBS.rename(index=lambda name: name.removesuffix("-1")).to_csv(),
        OBS.rename(index=lambda name: name.replace("-", ".")).to_csv(),
        OBS.T.to_csv(),
        "Annotations,of day 1,,\n\n" + OBS.to_csv() + OBS.to_csv(),
        OBS.to_csv().encode("utf-16"),
    ],
)
def test_annotations_as_people_save_them(content):
    table = read_metadata(content)
    assert table.columns.tolist() == ["cell type", "pct", "donor"]
    assert table["cell type"].dropna().to_dict() == OBS["cell type"][1:].dropna().to_dict()
    assert table["pct"].fillna(-1).tolist() == [2, -1, 1.25, 3]
    assert table["donor"].tolist() == ["1", "2", "2", "10"]


def test_one_column_shows_how_another_writes_its_numbers():
    table = read_metadata("cell;depth;share;kind\na;800;0,5;T\xa0cell\nb;1.200;#DIV/0!;T cell\n", ["a", "b"])
    assert table.fillna({"share": -1}).to_dict("list") == {
        "depth": [800, 1200],
        "share": [0.5, -1],
        "kind": ["T cell"] * 2,
    }


def test_one_column_of_labels_from_r_and_from_pandas():
    assert read_metadata('"x"\n"a" "B"\n"b" "T"\n', ["b", "a"])["x"].tolist() == ["T", "B"]
    assert read_metadata(",0\n0,B\n1,T\n", ["0", "1"])["0"].tolist() == ["B", "T"]
    assert read_metadata(",cell_id,kind\n0,2,B\n1,0,T\n2,1,NK\n", ["0", "1", "2"])["kind"].tolist() == ["T", "NK", "B"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (OBS[1:].to_csv(header=False), "no header"),
        (OBS.to_csv(header=False), "no header"),
        (OBS.to_csv() + f"{NAMES[1]},NK,1,1\n", "two different rows"),
        (OBS.to_csv().replace('"', ""), "5 fields, but the header has 4"),
    ],
)
def test_annotations_that_are_ambiguous(content, message):
    with pytest.raises(ValueError, match=message):
        read_metadata(content)


def test_which_column_names_numbered_cells():
    cells = ["1", "2", "3"]
    assert read_metadata(",EntityID,kind\n3,2,B\n1,3,T\n2,1,NK\n", cells)["kind"].tolist() == ["NK", "B", "T"]
    with pytest.raises(ValueError, match="Both the first column"):
        read_metadata(",number,kind\n3,2,B\n1,3,T\n2,1,NK\n", cells)


def test_a_second_row_of_types_is_no_header():
    assert read_metadata("NAME,kind,n\nTYPE,group,numeric\na,B,1\nb,T,2\n", ["a", "b"]).columns.tolist() == [
        "kind",
        "n",
    ]


def test_a_weight_with_three_decimals():
    rows = "".join(
        f"CD3_TotalSeqB,{gene},{weight}\n" for gene, weight in zip(GENES, [*range(1, 8), 1.125], strict=True)
    )
    assert read_links("adt,rna,weight\n" + rows)["weight"].iloc[-1] == 1.125
