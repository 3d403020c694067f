"""Damage a clean input at random. The result must be about as accurate, or say that it is not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.runs import Run, sides, with_labels, with_rows
from tests.tissue import TYPES, links


def scramble_pairs(case, share, rng):
    names = case["query"].obs_names.to_numpy(object).copy()
    rows = np.flatnonzero(case["query"].obs_names.str.startswith("pair") & (rng.random(len(names)) < share))
    names[rows] = rng.permutation(names[rows])
    case["query"].obs_names = names


def share_barcodes(case, share, rng):
    free = [own.obs_names[own.obs_names.str.match(run)] for run in ("query", "reference") for own in [case[run]]]
    free[0] = free[0].difference(case["reference"].obs_names)
    count = min(1 + int(60 * share**2), *map(len, free))
    ours, theirs = (rng.choice(own, count, replace=False) for own in free)
    case["reference"].obs = case["reference"].obs.rename(index=dict(zip(theirs, ours, strict=True)))


def pad(case, share, rng):
    names = case["query"].obs_names.difference(case["reference"].obs_names)
    case["reference"] = with_rows(case["reference"], names[rng.random(len(names)) < share], 0)


def add_droplets(case, share, rng):
    names = [f"droplet-{number}" for number in np.unique(rng.integers(10**9, size=int(900 * share)))]
    for side in ("query", "reference"):
        case[side] = with_rows(case[side], names, rng.integers(1, 15))


def shuffle_links(case, share, rng):
    if (table := case["options"].get("links")) is not None:
        rows = np.flatnonzero(rng.random(len(table)) < share)
        table.loc[rows, "rna"] = rng.permutation(table.loc[rows, "rna"].to_numpy())


def shuffle_labels(case, share, rng):
    labels = case["query"].obs["label"].to_numpy(object).copy()
    rows = np.flatnonzero(rng.random(len(labels)) < share)
    labels[rows] = rng.permutation(labels[rows])
    case["query"].obs["label"] = labels


def respell_labels(case, share, rng):
    forms = [str.upper, " {} ".format, "{}.".format, "{}x".format]
    spellings = {kind: forms[rng.integers(4)](kind) for kind in TYPES[2:] if rng.random() < share}
    void = rng.choice(["Unknown", "NA", "unassigned"])
    case["query"].obs["label"] = case["query"].obs["label"].astype(object).replace(spellings).fillna(void)


def remove_a_type(case, share, rng):
    case["reference"] = case["reference"][case["reference"].obs["cell_type"] != rng.choice(TYPES[2:])].copy()


DAMAGES = [
    scramble_pairs,
    share_barcodes,
    pad,
    add_droplets,
    shuffle_links,
    shuffle_labels,
    respell_labels,
    remove_a_type,
]


def run(evidence, damages=(), seed=0):
    query, reference = map(with_labels, sides(40 * ("pairs" in evidence)))
    options = {"links": links()} if "links" in evidence else {}
    case = {"query": query, "reference": reference, "options": options}
    rng = np.random.default_rng(seed)
    for damage, share in damages:
        damage(case, share, rng)
    return Run.of(case["query"], case["reference"], label_key="label" if "labels" in evidence else None, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pairs", "links", "labels"])
def test_the_clean_input_is_accurate_and_not_flagged(kind):
    clean = run({kind})
    assert (clean.verdict.status, clean.warned) == ("good", "")
    assert clean.obs["right"].mean() > 0.97
    assert clean.obs["score"].mean() > 0.85


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.sets(st.sampled_from(["pairs", "links", "labels"]), min_size=1),
    st.lists(st.tuples(st.sampled_from(DAMAGES), st.sampled_from([0.2, 0.5, 0.8, 1])), min_size=1, max_size=3),
    st.integers(0, 1000),
)
def test_a_damaged_input_is_about_as_accurate_or_flagged(evidence, damages, seed):
    damaged = run(evidence, damages, seed)
    obs = damaged.obs
    if damaged.verdict.status == "good":
        # A type that the user has named anew is given under that name, and a warning has said so.
        renamed = obs["scguide_cell_type"].astype(str) == obs["cell_type"].astype(str) + "x"
        assert not renamed.any() or "spell them alike" in damaged.warned
        assert (~obs["right"] & ~renamed & (obs["score"] >= 0.5)).mean() < 0.1
    else:
        assert damaged.verdict.reasons[0] in damaged.warned


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_more_chance_barcodes_than_true_pairs_pass_on_no_label(seed):
    damaged = run({"pairs", "links"}, [(share_barcodes, 1)], seed)
    assert "disagree with the rest" in damaged.warned
    assert damaged.obs["right"].mean() > 0.97
