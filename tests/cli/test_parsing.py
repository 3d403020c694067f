from pathlib import Path

import pytest

from scguide.cli._commands import commands
from scguide.cli._parsing import per_input


@pytest.mark.parametrize(
    ("line", "inputs", "expected"),
    [
        ("--keys atac rna atac rna", "atac rna", {"keys": ("atac", "rna")}),
        ("--keys=x y a.h5ad b.h5ad", "a.h5ad b.h5ad", {"keys": ("x", "y")}),
        ("a.h5ad --keys x y b.h5ad", "a.h5ad b.h5ad", {"keys": ("x", "y")}),
        ("--assay atac rna atac rna", "atac rna", {"assay": ("atac", "rna")}),
        ("--use-rep X atac rna", "atac rna", {"use_rep": ("X",)}),
        ("--pairs p.csv a.h5ad b.h5ad", "a.h5ad b.h5ad", {"pairs": [(None, Path("p.csv"))]}),
        ("a.h5ad --pairs p.csv b.h5ad", "a.h5ad b.h5ad", {"pairs": [(None, Path("p.csv"))]}),
        ("c.h5mu --use-rep A --use-rep B --keys a b --keys c d", "c.h5mu", {"use_rep": ("B",), "keys": ("c", "d")}),
        ("c.h5mu --keys adt atac rna", "c.h5mu", {"keys": ("adt", "atac", "rna")}),
        ("--keys x y z a.h5ad b.h5ad rna", "a.h5ad b.h5ad rna", {"keys": ("x", "y", "z")}),
        ("a.h5ad b.h5ad rna --keys adt atac rna", "a.h5ad b.h5ad rna", {"keys": ("adt", "atac", "rna")}),
        (
            "atac rna --use-rep X_lsi X_pca --layer a --layer b",
            "atac rna",
            {"use_rep": ("X_lsi", "X_pca"), "layer": ("a", "b")},
        ),
        ("atac rna --links auto p.csv p.csv", "atac rna", {"links": [(None, "auto"), *[(None, Path("p.csv"))] * 2]}),
        ("atac rna --assay adt rna", "atac rna", {"assay": ("protein", "rna")}),
        ("--assay rna=rna atac rna", "atac rna", {"assay": ("rna=rna",)}),
        ("--label-key --keys --metadata rna=p.csv -- atac rna", "atac rna", {"metadata": [("rna", Path("p.csv"))]}),
    ],
)
def test_values_end_where_the_inputs_begin(run, line, inputs, expected):
    for name in ("atac", "rna", "a.h5ad", "b.h5ad", "c.h5mu", "p.csv"):
        Path(name).touch()
    options = commands.commands["align"].make_context("align", f"-o out.h5mu {line}".split()).params
    assert options["inputs"] == tuple(map(Path, inputs.split()))
    assert {name: options[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("values", "expected"),
    [("", None), ("x", "x"), ("x auto", {"a": "x"}), ("b=y", {"b": "y"}), ("x b=y", {"a": "x", "b": "y"})],
)
def test_one_value_for_all_for_each_or_by_name(values, expected):
    assert per_input(values.split(), ["a", "b"], "--layer") == expected


@pytest.mark.parametrize(("values", "message"), [("x y z", "one for each of 'a', 'b'"), ("c=x", "names no modality")])
def test_values_that_fit_no_input(values, message):
    with pytest.raises(ValueError, match=message):
        per_input(values.split(), ["a", "b"], "--layer")


def test_files_that_may_be_inputs_or_not(run):
    for name in ("a.h5ad", "b.h5ad", "p.csv"):
        Path(name).touch()
    assert "Put the inputs first" in run("align --links auto p.csv a.h5ad b.h5ad -o out.h5mu")[1]


def test_the_choices_are_those_of_the_library():
    import scguide

    for option in commands.commands["align"].params:
        if option.name in ("method", "transport", "embedding", "route"):
            with pytest.raises(ValueError, match="must be") as refusal:
                scguide.tl.align(scguide.datasets.simulate(30), **{option.name: "?"})
            assert str(refusal.value).count("'") == 2 * len(option.type.choices) + 2
            assert all(repr(choice) in str(refusal.value) for choice in option.type.choices)
