import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scguide import get, tl
from scguide._data.labels import SharedLabels, known_labels
from tests.runs import Run, sides, with_labels, with_rows
from tests.tissue import links, logged, measure, scaled


def padded():
    query, reference = sides()
    return with_rows(query, reference.obs_names[40:], 0), with_rows(reference, query.obs_names[40:], 0)


def unfiltered():
    query, reference = sides()
    names = [f"droplet-{row}" for row in range(2000)]
    return with_rows(query, names, 15), with_rows(reference, names, 6)


def reduced(adata):
    adata.obsm["X_pca"] = sc.pp.pca(logged(adata).X.toarray(), 10)
    return adata


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some cells have zero counts")
@pytest.mark.parametrize(
    ("make", "form", "options"),
    [
        *((padded, form, {}) for form in (None, logged, scaled, reduced)),
        *((unfiltered, form, {}) for form in (None, logged, reduced)),
        (padded, None, {"method": "kpg-rl"}),
        (unfiltered, None, {"route": "sparse", "links": links(), "batch_key": "run"}),
    ],
)
def test_empty_rows_are_no_pairs_and_no_cells(make, form, options):
    query, reference = make()
    run = Run.of(query, form(reference) if form else reference, **options)
    assert len(get.keypoints(run.mdata)) == 40
    assert "empty droplets" in run.warned
    assert run.verdict.status == "good"
    assert run.obs["right"].mean() > 0.95
    plan = get.plan(run.mdata)
    assert plan[340:].nnz == plan[:, 340:].nnz == 0
    assert not run.mdata["adt"].obs[["scguide_confidence", "scguide_cell_type_score"]][340:].any(axis=None)
    assert np.isfinite(run.mdata.obsm["X_scguide"]).all()


def test_padding_neither_places_a_cell_nor_gives_it_values():
    query, reference = padded()
    reference.obs["cell_type"] = reference.obs["cell_type"].astype(object).fillna("padding")
    mdata = Run.of(query, reference).mdata
    rows = mdata.obs_names.get_indexer(query.obs_names[40:340])
    np.testing.assert_allclose(mdata.obsm["X_scguide"][rows], mdata["adt"].obsm["X_scguide"][40:340], atol=1e-5)
    assert "padding" not in set(mdata["adt"].obs["scguide_cell_type"])
    assert tl.impute(mdata, reference.var_names, source="rna").sum(axis=1).min() > 300
    assert tl.cross_validate(mdata, n_folds=2).foscttm < 0.2


def test_padding_alone_is_refused_by_name():
    query, reference = sides(0)
    with pytest.raises(ValueError, match="padded with zeros"):
        Run.of(with_rows(query, reference.obs_names, 0), reference)


def test_the_cells_of_a_shallower_run_are_not_droplets():
    runs = anndata.concat([measure("adt", "deep", depth=5), measure("adt", "query", depth=0.08)])
    assert (Run.of(runs, measure("rna", "reference"), links=links()).obs["confidence"] > 0).mean() > 0.99


def test_empty_new_cells_get_no_score():
    new = with_rows(measure("adt", "later", 50), ["zeros"], 0)
    obs = tl.project(Run.of(*sides()).mdata, new, "adt", column="cell_type", copy=True).obs
    assert obs.loc["zeros", ["scguide_confidence", "scguide_cell_type_score"]].tolist() == [0, 0]
    assert obs["scguide_cell_type_score"].median() > 0.85


def shared(left, right):
    return SharedLabels.of([pd.Series(side, name="label") for side in (left, right)])


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("CD4+ T cells", "cd4+_t_cells"),
        ("CD4+ T cells", "CD4..T.cells"),
        ("CD4 T-cell", " cd4  t cells\n"),
        ("CD16\u2212 NK", "cd16-_nk"),
        ("L2/3 IT", "L2_3-IT"),
        ("Naïve B", "NAIVE-B"),
        ("3", 3.0),
        ("T - naive", "T naive"),
    ],
)
def test_spellings_of_one_label_are_matched(one, other):
    labels = shared([one, "x", None], ["x", other])
    assert labels.unmatched == [[], []]
    assert labels.codes[0].tolist() == [*labels.codes[1][::-1], -1]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("CD16+ NK", "CD16- NK"),
        ("CD4+CD8-", "CD4-CD8+"),
        ("1.11", "11.1"),
        ("1", "-1"),
        ("1.1", "11"),
        ("CD16", "CD16-"),
        ("CD56-NK", "CD56+NK"),
        ("Lin-Sca1+", "Lin+Sca1+"),
        ("CD14++CD16+", "CD14+CD16++"),
        (">50", "<50"),
    ],
)
def test_labels_that_differ_are_kept_apart(one, other):
    assert shared([one, "x"], [other, "x"]).unmatched == [[one], [other]]
    assert shared([one, other], [other, one]).codes[0].tolist() in ([0, 1], [1, 0])


def test_one_side_may_spell_a_label_in_two_ways():
    assert shared(["B cell", "b_cell", "T"], ["B cell", "T"]).codes[0].tolist() == [0, 0, 1]


def test_a_spelling_that_fits_two_labels_is_not_guessed():
    assert shared(["CD4.CD8.T", "x"], ["CD4+ CD8 T", "CD4 CD8+ T", "x"]).names == ["x"]


def test_words_for_no_label():
    voids = ["Unknown", "NA", "n/a", "<NA>", "#N/A", "nan", "None", "unassigned", "Not assigned", "unlabeled", "?", "-"]
    voids += ["UNKNOWN_2", "Unclassified cells"]
    types = ["NK", "Naive", "Non-classical", "Unswitched B", "other", "0", "Nonneuronal"]
    labels, found = known_labels(pd.Series(voids + types))
    assert (found, labels.dropna().tolist()) == (voids, types)
    assert known_labels(pd.Series(["+", "-"]))[0].notna().all()


def test_untidy_labels_guide_as_tidy_ones_do_and_the_rest_are_named():
    query, reference = map(with_labels, sides(0))
    query.obs["label"] = ("Type " + query.obs["label"].str.upper()).fillna("Unknown").replace("Type E", "Tpye E")
    reference.obs["label"] = ("type_" + reference.obs["label"]).fillna("Unknown")
    run = Run.of(query, reference, label_key="label")
    assert list(run.mdata.uns["scguide"]["alignments"]["adt"]["labels"]) == [f"type_{kind}" for kind in "abcd"]
    assert "only 'adt' has 'Tpye E'; only 'rna' has 'type_e'" in run.warned
    assert "'Unknown' count as unlabelled" in run.warned
    assert run.obs.query("cell_type != 'e'")["right"].mean() > 0.95


def test_a_type_with_few_counts_is_not_taken_for_droplets():
    query, reference = sides()
    shares = np.where(query.obs["cell_type"] == "a", 0.03, 1)[:, None]
    query.X = np.random.default_rng(0).binomial(query.X.toarray().astype(int), shares).astype(np.float32)
    run = Run.of(query, reference)
    assert run.warned == ""
    assert run.obs["right"].mean() > 0.95


@pytest.mark.parametrize(
    "values", [["+/+", "-/-", "+/-"], ["+", "++", "+++", "-"], ["Na+", "K+"], ["none", "LPS"], ["None", "LPS", "IFN"]]
)
def test_signs_and_treatments_are_labels(values):
    labels = SharedLabels.of([pd.Series(values, name="label")] * 2)
    assert (labels.names, labels.voids) == (sorted(values), [])


def rescaled(adata, form):
    values = np.log1p(adata.X.toarray() * 1.37)
    forms = {
        "log": values,
        "log2": 6 + values / np.log(2),
        "scaled": sc.pp.scale(values.copy()),
        "linear": np.expm1(values),
    }
    return anndata.AnnData(forms[form], adata.obs, adata.var)


@pytest.mark.slow
@pytest.mark.parametrize("use_rep", [None, "X"])
@pytest.mark.parametrize(("fitted", "new"), [("log", "log2"), ("log", "scaled"), ("log", "linear"), ("scaled", "log")])
def test_new_cells_that_were_normalised_otherwise_are_converted(fitted, new, use_rep):
    query, reference = sides()
    mdata = Run.of(rescaled(query, fitted), reference, use_rep={"adt": use_rep}).mdata
    with pytest.warns(UserWarning, match="in the same form"):
        obs = tl.project(mdata, rescaled(measure("adt", "later"), new), "adt", column="cell_type", copy=True).obs
    assert (obs["scguide_cell_type"].astype(str) == obs["cell_type"]).mean() > 0.95
    assert obs["scguide_cell_type_score"].median() > 0.8


@pytest.mark.filterwarnings("error::UserWarning:scguide")
@pytest.mark.parametrize("form", ["log", "scaled"])
def test_new_cells_of_one_type_are_not_taken_to_be_on_another_scale(form):
    query, reference = sides()
    query = rescaled(query, form)
    mdata = Run.of(query, reference).mdata
    for rows in (query.obs["cell_type"] == "a", [0]):
        again = tl.project(mdata, query[rows], "adt", copy=True)
        np.testing.assert_allclose(again.obsm["X_scguide"], mdata["adt"][rows].obsm["X_scguide"], atol=1e-3)
