from pathlib import Path

import pandas as pd
import pytest

import scguide
from tests.cli.support import LINKS
from tests.reference.test_reference import markers_of
from tests.tl.annotation import support

ANNOTATE = "annotate query.h5ad -o out.h5ad "
FROM_CELLS = ANNOTATE + "--reference atlas.h5ad --labels cell_type "


@pytest.fixture(autouse=True)
def inputs(run):
    query, atlas = support.query(200), support.reference(200)
    query.write_h5ad("query.h5ad")
    atlas.write_h5ad("atlas.h5ad")
    return query, atlas


def succeeded(run, line):
    code, text = run(line)
    assert code == 0, text
    return scguide.read("out.h5ad"), text


def test_a_saved_reference_cells_and_python_agree(run, inputs):
    code, text = run("reference atlas.h5ad --labels class cell_type -o blood.h5")
    assert code == 0
    assert "200 cells of atlas.h5ad" in text
    assert "Levels: class > cell_type" in run("reference blood.h5")[1]
    expected = support.annotated(*inputs, ["class", "cell_type"], batch_key="run", exclude="e", rng=3)
    options = " --batch-key run --exclude e --seed 3 --force --table labels.csv"
    for source in ("blood.h5", "atlas.h5ad --labels class --labels cell_type"):
        cells, text = succeeded(run, f"{ANNOTATE} --reference {source}{options}")
        pd.testing.assert_frame_equal(scguide.get.probabilities(cells), scguide.get.probabilities(expected))
        assert "Verdict: good" in text
    table = pd.read_csv("labels.csv", index_col="cell")
    assert table["scguide_class"].to_dict() == support.labels_of(expected, "class").to_dict()


def test_tables_as_inputs_and_labels_beside_them(run, inputs):
    query, atlas = inputs
    query.to_df().T.to_csv("query.csv")
    atlas.to_df().to_csv("atlas.csv")
    atlas.obs.to_csv("types.csv")
    cells, _ = succeeded(
        run, "annotate query.csv --reference atlas.csv --metadata types.csv --labels cell_type -o out.h5ad"
    )
    assert support.labels_of(cells).equals(support.labels_of(support.annotated(query, atlas)))


def test_modalities_of_one_file(run, inputs):
    scguide.pp.combine(dict(zip(["adt", "rna"], inputs, strict=True)), keypoints=[]).write("both.h5mu")
    line = "annotate both.h5mu --reference both.h5mu --labels cell_type -o out.h5ad"
    assert "in --modality" in run(line)[1]
    assert support.accuracy(succeeded(run, f"{line} --modality adt")[0]) > 0.95


def test_cell_names_may_repeat(run, inputs):
    for adata, name in zip(inputs, ("query", "atlas"), strict=True):
        adata.obs_names = ["same"] * adata.n_obs
        adata.write_h5ad(f"{name}.h5ad")
    assert support.accuracy(succeeded(run, FROM_CELLS)[0]) > 0.95


def test_links_from_a_table_alone_or_beside_those_by_name(run, inputs):
    inputs[0].var_names = [*LINKS["query"][:10], *"VWXYZ"]
    inputs[0].write_h5ad("query.h5ad")
    LINKS[10:].assign(query=list("VWXYZ")).to_csv("links.csv", index=False)
    for links, count in (("links.csv", 5), ("auto links.csv", 15)):
        cells, _ = succeeded(run, f"{FROM_CELLS} --links {links} --force")
        assert len(cells.uns["scguide_annotation"]["links"]) == count


def test_markers_from_a_table(run, inputs):
    markers = markers_of(support.reference())
    pd.Series(markers, name="markers").str.join(", ").rename_axis("cell type").to_excel("markers.xlsx")
    expected = support.labels_of(support.annotated(inputs[0], scguide.Reference.from_markers(markers), None))
    assert run("reference --markers markers.xlsx -o markers.h5")[0] == 0
    for source in ("--markers markers.xlsx", "--reference markers.h5"):
        assert support.labels_of(succeeded(run, f"{ANNOTATE} {source} --force")[0]).equals(expected)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("cell,label\n{0},mine\n{1},b\n", ""),
        ("cell,label,Remarks\n{0},mine,odd\n{1},b,\n", ""),
        ("{0}\tmine\n{1}\tb\n", ""),
        ("my type;score;barcode\nmine;0,5;{0}\nb;0,7;{1}\n;0,1;{2}\n", ""),
        (",label,checked\n{0},a,mine\n{1},a,b\n{2},a,\n", "--label-key checked"),
    ],
)
def test_corrections_from_a_table(run, inputs, text, option):
    names = inputs[0].obs_names
    Path("fixed.csv").write_text(text.format(*names))
    cells, _ = succeeded(run, f"{FROM_CELLS} --corrections fixed.csv {option}")
    assert cells.obs["scguide_corrections"].dropna().to_dict() == {names[0]: "mine", names[1]: "b"}
    assert support.labels_of(cells)[:2].tolist() == ["mine", "b"]


def test_corrections_go_over_the_querys_own_labels_and_name_strangers(run, inputs):
    names = inputs[0].obs_names
    Path("fixed.csv").write_text(f"cell,label\n{names[0]},mine\nAAAAAAAAAAAAAAAA-1,b\n")
    cells, text = succeeded(run, f"{FROM_CELLS} --corrections fixed.csv --label-key truth")
    assert support.labels_of(cells).tolist() == ["mine", *inputs[0].obs["truth"][1:]]
    assert cells.obs["truth"].tolist() == inputs[0].obs["truth"].tolist()
    assert "1 cells that the query lacks: 'AAAAAAAAAAAAAAAA-1'" in text


def test_corrections_add_up_from_run_to_run(run, inputs):
    names = inputs[0].obs_names
    Path("first.csv").write_text(f"cell,label\n{names[0]},mine\n{names[1]},mine\n")
    Path("second.csv").write_text(f"cell,label\n{names[1]},b\n")
    succeeded(run, f"{FROM_CELLS} --corrections first.csv")
    Path("out.h5ad").replace("query.h5ad")
    assert support.labels_of(succeeded(run, f"{FROM_CELLS} --corrections second.csv")[0])[:2].tolist() == ["mine", "b"]
    assert "earlier run are not used" in succeeded(run, f"{FROM_CELLS} --force")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (ANNOTATE, "either --reference or --markers"),
        (ANNOTATE + "--reference atlas.h5ad", "--labels must name their types. Choose from 'cell_type'"),
        (ANNOTATE + "--reference cut.h5", "damaged"),
        (FROM_CELLS + "--exclude z", "--exclude names 'z'"),
        (FROM_CELLS + "--corrections other.csv", "names no cell of the query"),
        (FROM_CELLS + "--corrections two.csv", "Keep one of 'old', 'new', or name it with --label-key"),
        (FROM_CELLS + "--corrections two.csv --label-key typo", "which neither the query nor two.csv has"),
        (FROM_CELLS + "--corrections empty.csv --label-key mine", "'mine' of empty.csv has no label"),
        ("reference cut.h5", "damaged"),
        (ANNOTATE + "--markers other.csv", "no header that shows which names are types"),
        ("annotate query.h5ad --reference atlas.h5ad -o atlas.h5ad --force", "would replace the input"),
        ("annotate query.h5ad --reference atlas.h5ad -o out.csv", "must end in .h5ad"),
        ("reference -o out.h5", "either a file of annotated cells or --markers"),
        ("reference atlas.h5ad", "add --labels and -o"),
        ("reference atlas.h5ad --labels cell_type class -o out.h5", "give --labels from coarse to fine"),
    ],
)
def test_mistakes_take_one_line_and_write_nothing(run, inputs, line, message):
    scguide.Reference.build(inputs[1], "class").save("cut.h5")
    Path("cut.h5").write_bytes(Path("cut.h5").read_bytes()[:3000])
    Path("other.csv").write_text("cell,label\nx1,a\n")
    Path("two.csv").write_text(f"cell,old,new\n{inputs[0].obs_names[0]},a,b\n")
    Path("empty.csv").write_text(f"cell,label,mine\n{inputs[0].obs_names[0]},a,\n")
    before = sorted(Path().iterdir())
    code, text = run(line)
    assert code
    assert message in text.splitlines()[-1]
    assert sorted(Path().iterdir()) == before
