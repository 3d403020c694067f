import logging
from pathlib import Path

import mudata
import numpy as np
import pandas as pd
import pytest

import scguide
from scguide import get, tl
from tests.helpers import round_trip
from tests.runs import Run, shuffled, sides, with_labels
from tests.tissue import bridge, combined, links, measure


def scrambled(n_pairs, seed=0):
    query, reference = sides(n_pairs)
    query.obs_names = [*np.random.default_rng(seed).permutation(query.obs_names[:n_pairs]), *query.obs_names[n_pairs:]]
    return query, reference


def labelled(n_pairs=0):
    return list(map(with_labels, sides(n_pairs)))


EVIDENCE = {
    "pairs": lambda **options: Run.of(*sides(), **options),
    "links": lambda **options: Run.of(*sides(0), links=links(), **options),
    "labels": lambda **options: Run.of(*labelled(), label_key="label", **options),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", EVIDENCE)
@pytest.mark.parametrize("options", [{}, {"route": "sparse"}, {"method": "kpg-rl"}])
def test_true_evidence_is_good_and_says_so_beside_chance(kind, options, caplog):
    with caplog.at_level(logging.INFO, "scguide"):
        run = EVIDENCE[kind](**options)
    assert (run.verdict.status, run.warned) == ("good", "")
    check = run.verdict.checks.set_index("evidence").loc[kind]
    assert abs(check["score"] - check["chance"]) > 0.25
    assert check["p_value"] < 0.003
    assert run.verdict.reasons[0] in caplog.text
    assert run.obs["score"].mean() > 0.8


def random_labels(seed):
    query, reference = labelled()
    query.obs = shuffled(query.obs, "label", seed)
    return Run.of(query, reference, label_key="label")


RANDOM = {
    "pairs": lambda seed: Run.of(*scrambled(40, seed)),
    "links": lambda seed: Run.of(*sides(0), links=shuffled(links(), "rna", seed)),
    "labels": random_labels,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", RANDOM)
def test_random_evidence_fails_and_lowers_every_cell(kind):
    runs = [RANDOM[kind](seed) for seed in range(4)]
    statuses = [run.verdict.status for run in runs]
    assert "good" not in statuses
    assert statuses.count("failed") >= 3
    for run in filter(lambda run: run.verdict.status == "failed", runs):
        assert kind in run.verdict.reasons[0]
        assert "Check" in run.verdict.reasons[0]
        assert run.verdict.reasons[0] in run.warned
        assert run.obs["score"].max() < 0.55
        assert max(adata.obs["scguide_confidence"].max() for adata in run.mdata.mod.values()) < 0.35


def test_scarce_evidence_is_said_to_be_so():
    query, reference = (with_labels(adata, 1) for adata in sides(0))
    for run in (Run.of(*sides(3)), Run.of(query, reference, label_key="label"), Run.of(*sides(0), links=links()[:3])):
        assert run.verdict.status == "doubtful"
        assert "too few to check" in run.warned
        assert run.obs["confidence"].max() <= 0.75


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 12, 60])
@pytest.mark.parametrize(
    "options", [{"links": links()}, {"label_key": "label"}, {"label_key": "label", "method": "kpg-rl"}]
)
def test_barcodes_shared_by_chance_are_left_out_beside_other_evidence(count, options):
    query, reference = labelled()
    reference = reference[np.argsort(reference.obs["cell_type"].to_numpy() == "a", kind="stable")].copy()
    others = query.obs_names[query.obs["cell_type"] == "a"][:count] if count == 3 else query.obs_names[-count:]
    reference.obs_names = [*others, *reference.obs_names[count:]]
    run = Run.of(query, reference, **options)
    assert run.verdict.status == "doubtful"
    assert "barcodes by chance" in run.warned
    assert not run.verdict.checks.set_index("evidence").loc["pairs", "used"]
    assert get.keypoints(run.mdata)["trust"].max() < 0.5
    assert run.obs["right"].mean() > 0.95


@pytest.mark.parametrize("options", [{"links": links()}, {"label_key": "label"}])
def test_a_few_true_pairs_are_kept_beside_other_evidence(options):
    run = Run.of(*labelled(5), **options)
    assert run.verdict.status == "good"
    assert run.verdict.checks["used"].all()
    assert get.keypoints(run.mdata)["trust"].min() > 0.5


def test_shuffled_links_are_left_out_beside_a_bridge():
    run = Run.of(*sides(0), bridge=bridge(), links=shuffled(links(), "rna"))
    assert run.verdict.status == "doubtful"
    assert run.verdict.checks.set_index("evidence")["used"].to_dict() == {"pairs": True, "links": False}
    assert run.obs["right"].mean() > 0.95


def test_swapped_names_show_beside_links():
    query, reference = labelled()
    query.obs["label"] = query.obs["label"].replace({"a": "b", "b": "a"})
    run = Run.of(query, reference, label_key="label", links=links())
    assert run.verdict.status == "doubtful"
    assert "labelled 'a', 'b' are not alike" in run.warned


def test_a_wrong_pair_has_a_low_confidence_and_keeps_its_own_label():
    query, reference = sides(60)
    types = query.obs["cell_type"][:60]
    swapped = [types.index[types == kind][0] for kind in "ab"]
    query.obs = query.obs.rename(index=dict(zip(swapped, swapped[::-1], strict=True)))
    obs = Run.of(query, reference).mdata["adt"].obs[:60]
    assert obs.loc[swapped, "scguide_confidence"].max() < 0.5
    assert obs.loc[swapped, "scguide_cell_type"].tolist() == ["b", "a"]
    assert obs["scguide_confidence"].drop(swapped).median() == 1


def test_a_sorted_query_is_doubtful():
    run = Run.of(measure("adt", "query", shares=(1, 0, 0, 0, 0)), measure("rna", "reference"), links=links())
    assert run.verdict.status != "good"
    assert "sorted" in run.warned


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*[zZ]arr")
@pytest.mark.parametrize("kind", ["h5mu", "zarr"])
def test_the_verdict_and_the_scores_survive_saving(tmp_path, kind):
    run = Run.of(*labelled(20), links=links(), label_key="label")
    loaded = round_trip(run.mdata, tmp_path, kind)
    assert repr(get.verdict(loaded)) == repr(run.verdict)
    pd.testing.assert_frame_equal(get.verdict(loaded).checks, run.verdict.checks, check_dtype=False)
    tl.transfer_labels(loaded, "cell_type", source="rna")
    np.testing.assert_allclose(*(own["adt"].obs["scguide_cell_type_score"] for own in (loaded, run.mdata)), atol=1e-5)


def test_the_worst_of_several_sources_decides():
    cells = {"adt": measure("adt", "query"), "atac": measure("atac", "nuclei"), "rna": measure("rna", "reference")}
    mdata = scguide.pp.combine(cells, keypoints=[])
    with pytest.warns(tl.KeypointWarning, match="'atac' and 'rna'"):
        tl.align(mdata, list(cells), links=pd.concat([links(), shuffled(links("atac"), "rna")]))
    assert [get.verdict(mdata, source=name).status for name in (None, "adt", "atac")] == ["failed", "good", "failed"]
    tl.transfer_labels(mdata, "cell_type", source="atac", target="adt")
    assert mdata["adt"].obs["scguide_cell_type_score"].mean() < 0.4


def test_a_result_of_an_earlier_release_was_not_checked():
    mdata = mudata.read_h5mu(Path(__file__).parents[1] / "data" / "format_2.h5mu")
    assert get.verdict(mdata).status == "doubtful"
    assert "earlier release" in get.verdict(mdata).reasons[0]
    with pytest.raises(ValueError, match="earlier release"):
        get.unmatched(mdata)


@pytest.mark.slow
def test_cross_validation_covers_links_and_labels():
    result = tl.cross_validate(Run.of(*labelled(20), links=links(), label_key="label").mdata, n_folds=2)
    assert result.summary.index.tolist() == ["pairs", "links", "labels"]
    assert (result.summary["foscttm"] < 0.3).all()
    assert (result.summary["p_value"] < 0.001).all()
    assert result.labels["accuracy"].min() > 0.9
    assert all(f"held-out {kind}" in repr(result) for kind in EVIDENCE)


@pytest.mark.slow
def test_cross_validation_finds_a_wrong_link():
    table = links()
    table.loc[0, "sign"] = -1
    result = tl.cross_validate(tl.align(combined(), links=table, copy=True), n_folds=3)
    assert result.links.index[-1] == "g0"
    assert result.links["correlation"].iloc[-1] < 0 < 0.5 < result.links["correlation"].median()
    assert result.foscttm < 0.3
    assert result.suspect.empty


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["links", "labels"])
def test_cross_validation_of_random_evidence_is_at_chance(kind):
    results = [tl.cross_validate(RANDOM[kind](seed).mdata, n_folds=3) for seed in range(5)]
    assert np.median([result.foscttm for result in results]) > 0.38
    assert np.median([result.p_value for result in results]) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["links", "labels"])
def test_cross_validation_is_drawn_without_pairs(kind):
    result = tl.cross_validate(EVIDENCE[kind]().mdata, n_folds=2)
    ax = scguide.pl.cross_validation(result, show=False)
    assert len(ax.patches) == len(getattr(result, kind))


def rotated(n_pairs, names="abcde"):
    query, reference = labelled(n_pairs)
    for adata, order in ((query, names[1:] + names[0]), (reference, names)):
        adata.obs["label"] = adata.obs["label"].map(dict(zip("abcde", order, strict=True)))
    return Run.of(query, reference, label_key="label")


@pytest.mark.slow
@pytest.mark.parametrize("n_pairs", [8, 12, 40])
def test_wrongly_named_labels_do_not_pass_beside_true_pairs(n_pairs):
    run = rotated(n_pairs)
    assert run.verdict.status == "doubtful"
    assert "labels" in run.warned
    assert run.obs["right"].mean() > 0.9 or (n_pairs < 15 and run.obs["score"].mean() < 0.7)


def test_labels_that_are_the_numbers_of_clusters_are_doubtful():
    assert "numbered separately" in rotated(0, "01234").warned


def test_a_guide_of_ones_own_is_not_vouched_for(mdata):
    with pytest.warns(tl.VerdictWarning, match="No check covers your own `guide`"):
        tl.align(mdata, method="kpg-rl", guide=np.random.default_rng(0).random((240, 240)))
