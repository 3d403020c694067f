import numpy as np
import pandas as pd
import pytest
import torch
from scipy.sparse.csgraph import connected_components
from sklearn.neighbors import kneighbors_graph

import scguide
from scguide import get, tl
from tests.helpers import embeddings, refused
from tests.tissue import GENES, bridge, combined, crossing, links, measure, right, two_runs


def aligned(mdata, name="adt", **options):
    tl.align(mdata, **{"links": links(name)} | options)
    return mdata


@pytest.mark.slow
@pytest.mark.filterwarnings("error::scguide.tl.KeypointWarning")
@pytest.mark.parametrize("name", ["adt", "atac"])
@pytest.mark.parametrize("route", ["dense", "sparse"])
def test_links_alone_align_and_mix(name, route):
    mdata = aligned(combined(name=name), name, route=route)
    assert right(mdata, name).mean() > 0.97
    assert crossing(*(adata.obsm["X_scguide"] for adata in mdata.mod.values())).mean() > 0.25
    assert np.diag(get.flow(mdata, "cell_type")).min() > 0.9
    assert get.keypoints(mdata).empty


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "kpg-rl"},
        {"method": "kpg-rl", "route": "sparse"},
        {"method": "kpg-rl-kp", "transport": "partial"},
        {"method": "kpg-rl-gw", "tol": 1e-4},
        {"embedding": "barycentric"},
        {"embedding": "unioncom"},
        {"transport": "balanced"},
        {"transport": "partial", "mass": 0.8},
    ],
    ids=str,
)
def test_links_serve_every_model(options):
    mdata = aligned(combined(), **options)
    assert right(mdata).mean() > 0.9
    assert get.plan(mdata).shape == (300, 300)
    assert mdata["adt"].obs["scguide_confidence"].median() > 0.7


@pytest.mark.parametrize("evidence", ["bridge", "labels", "one pair"])
def test_links_join_other_evidence(evidence):
    mdata = combined(bridge=bridge(n_cells={"bridge": 40, "one pair": 1}[evidence]) if evidence != "labels" else None)
    aligned(mdata, label_key="cell_type" if evidence == "labels" else None)
    assert right(mdata).mean() > 0.97


def test_pairs_decide_what_links_cannot():
    """Types "a" and "b" are made equal in the linked genes, so only the bridge tells which is which."""
    reference, paired = measure("rna", "reference"), bridge(n_cells=100)
    for adata in (reference, paired["rna"]):
        counts, rows = adata.X.toarray(), np.flatnonzero(adata.obs["cell_type"].isin(["a", "b"]))
        counts[rows, :30] = counts[np.random.default_rng(0).permutation(rows), :30]
        adata.X = counts
    assert right(aligned(combined(reference=reference))).mean() < 0.93
    assert right(aligned(combined(reference=reference, bridge=paired))).mean() > 0.97


@pytest.mark.filterwarnings("ignore::scguide.tl.KeypointWarning")
@pytest.mark.parametrize("shares", [(16, 1, 1, 1, 1), (0, 0, 1, 0, 0), (0, 1, 0, 1, 0)])
def test_other_shares_of_types(shares):
    assert right(aligned(combined(measure("adt", "query", shares=shares)))).mean() > 0.95


def test_a_type_that_the_reference_lacks_stays_apart():
    mdata = aligned(combined(reference=measure("rna", "reference", shares=(0, 1, 1, 1, 1))))
    alone, confidence = (mdata["adt"].obs["cell_type"] == "a").to_numpy(), mdata["adt"].obs["scguide_confidence"]
    mixed = crossing(*(adata.obsm["X_scguide"] for adata in mdata.mod.values()))
    assert mixed[alone].mean() < 0.05 < 0.25 < mixed[~alone].mean()
    assert confidence[alone].max() < 0.5 < confidence[~alone].median()
    assert right(mdata)[~alone].mean() > 0.97


def test_a_large_query_does_not_heap_up_on_a_small_reference():
    mdata = aligned(combined(measure("adt", "query", 1500), measure("rna", "reference", 100)))
    graph = kneighbors_graph(mdata.obsm["X_scguide"], 5)
    assert connected_components(graph)[0] == 5


def test_a_sign_turns_a_link_round():
    query = measure("adt", "query")
    query.X = -np.log1p(query.X.toarray())
    assert right(aligned(combined(query), links=links().assign(sign=-1))).mean() > 0.95


def test_a_weight_of_zero_drops_a_link():
    wrong = links().assign(rna=GENES[100:130], weight=0)
    both = aligned(combined(), links=pd.concat([links(), wrong]))
    np.testing.assert_array_equal(embeddings(both), embeddings(aligned(combined())))


def test_auto_links_genes_of_another_letter_case():
    panel = measure("rna", "query", depth=3)[:, :60].copy()
    panel.var_names = panel.var_names.str.upper()
    assert right(aligned(combined(panel, name="xenium"), links="auto"), "xenium").mean() > 0.97


def test_shuffled_links_warn():
    with pytest.warns(tl.KeypointWarning, match="no more than shuffled"):
        aligned(combined(name="atac"), links=links("atac").assign(rna=np.roll(links("atac")["rna"], 50)))


@pytest.mark.slow
def test_three_modalities_with_their_own_evidence():
    cells = {"adt": two_runs(), "atac": measure("atac", "nuclei"), "rna": measure("rna", "reference")}
    for paired, table in ((None, pd.concat([links(), links("atac")])), (bridge("atac"), links())):
        mdata = aligned(
            scguide.pp.combine(cells, keypoints=[], bridge=paired), keys=list(cells), links=table, batch_key="run"
        )
        assert min(right(mdata, name).mean() for name in ("adt", "atac")) > 0.97
        assert scguide.metrics.transfer_accuracy(mdata, "cell_type", source="adt", target="atac") > 0.95


@pytest.mark.slow
def test_a_large_bridge_leaves_room_for_the_linked_cells():
    mdata = combined(measure("adt", "query", 60), bridge=bridge(n_cells=6000))
    assert right(aligned(mdata)).mean() > 0.95


@pytest.mark.slow
def test_the_sparse_route_with_links_and_batches():
    query = two_runs(n_cells=3500)
    mdata = aligned(combined(query, measure("rna", "reference", 3200)), batch_key="run")
    assert mdata.uns["scguide"]["alignments"]["adt"]["route"] == "sparse"
    assert right(mdata).mean() > 0.98


@pytest.mark.filterwarnings("ignore::scguide.tl.KeypointWarning")
@pytest.mark.parametrize("n_cells", [5, 12])
@pytest.mark.parametrize("method", ["refined", "kpg-rl"])
def test_few_cells(n_cells, method):
    mdata = combined(measure("adt", "query", n_cells), measure("rna", "reference", n_cells))
    assert np.isfinite(embeddings(aligned(mdata, method=method))).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["refined", "kpg-rl-kp"])
def test_nothing_lands_on_the_default_device(method):
    mdata = combined(two_runs(), bridge=bridge())
    with torch.device("meta"):
        aligned(mdata, batch_key="run", method=method)
    assert right(mdata).mean() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("plot", ["embedding", "matching"])
def test_plots_need_no_pairs(plot):
    assert getattr(scguide.pl, plot)(aligned(combined()), show=False) is not None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"links": None}, r"""scguide.tl.align\(mdata, \('adt', 'rna'\), links="auto"\)"""),
        ({"links": "all"}, "must be 'auto' or a DataFrame"),
        ({"links": links().rename(columns={"adt": "protein"})}, "It needs 'adt', 'rna', and has 'protein', 'rna'"),
        ({"links": links().replace({"g3": "CD3E"})}, "1 features that are not in 'rna': 'CD3E'"),
        ({"links": links().set_axis(["rna", "adt"], axis=1)}, "columns swapped"),
        ({"links": links().assign(rna=GENES[:30].str.upper())}, "letter case"),
        ({"links": links().assign(weight=-1)}, "use the column 'sign'"),
        ({"links": links().assign(sign=2)}, "1 or -1"),
        ({"links": links()[:1]}, "at least 2 features"),
        ({"links": links(), "method": "kpg-rl", "p": np.ones(300)}, "without `label_key` or `links`"),
    ],
)
def test_bad_links(options, message):
    refused(combined(), message, **options)


def test_links_that_do_not_vary_are_refused():
    reference = measure("rna", "reference")
    reference.X = reference.X.toarray() * (np.arange(450) >= 30)
    refused(combined(reference=reference), "None of the linked features varies", links=links())


def test_a_warning_from_deep_within_points_at_the_users_line():
    query = measure("rna", "query", 60)[:, :30].copy()
    query.var_names = [*query.var_names[:12], *(f"absent{number}" for number in range(18))]
    mdata = combined(query, measure("rna", "reference", 60), name="panel")
    with pytest.warns(UserWarning, match="Only 12 of the 30") as caught:
        scguide.tl.align(mdata, links="auto")
    assert {own.filename for own in caught if "Only" in str(own.message)} == {__file__}
