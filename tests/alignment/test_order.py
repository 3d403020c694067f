"""The order in which cells come has no say."""

import numpy as np
import pytest
from anndata import concat

import scguide
from scguide import get, tl
from tests.runs import sides, with_labels
from tests.tissue import bridge, links, measure


def noisy(n_cells=300):
    return concat([measure("adt", run, n_cells // 2, depth=0.02, effect=0.3) for run in ("one", "two")])


CASES = {
    "pairs": lambda: (sides(20), None, {}),
    "links and batches": lambda: ((noisy(), measure("rna", "reference")), None, {"links": links(), "batch_key": "run"}),
    "labels": lambda: (map(with_labels, (noisy(), measure("rna", "reference"))), None, {"label_key": "label"}),
    "a bridge": lambda: ((noisy(), measure("rna", "reference")), bridge(depth=0.5), {}),
    "landmarks": lambda: (sides(20, n_cells=3500), None, {}),
}


@pytest.mark.parametrize("case", [*list(CASES)[:-1], pytest.param("landmarks", marks=pytest.mark.slow)])
def test_shuffled_cells_keep_their_labels_and_scores(case):
    results, rng = [], np.random.default_rng(0)
    for arrange in (lambda adata: adata, lambda adata: adata[rng.permutation(adata.n_obs)].copy()):
        cells, paired, options = CASES[case]()
        paired = paired and {name: arrange(adata) for name, adata in paired.items()}
        mdata = scguide.pp.combine(dict(zip(("adt", "rna"), map(arrange, cells), strict=True)), bridge=paired)
        tl.align(mdata, **options)
        tl.transfer_labels(mdata, "cell_type", source="rna")
        results.append(mdata["adt"][mdata["adt"].obs_names.sort_values()])
    first, second = results
    assert first.obs["scguide_cell_type"].equals(second.obs["scguide_cell_type"])
    np.testing.assert_allclose(*(own.obs["scguide_cell_type_score"] for own in results), atol=0.01)
    np.testing.assert_allclose(first.obsm["X_scguide"], second.obsm["X_scguide"], atol=0.01)


def test_pairs_are_listed_as_they_were_given():
    mdata = scguide.pp.combine(dict(zip(("adt", "rna"), sides(40), strict=True)))
    names = [f"pair-{row}" for row in range(40)][::-1]
    types = mdata["adt"].obs["cell_type"]
    other, partners = next(at for at, name in enumerate(names) if types[name] != types[names[0]]), list(names)
    partners[0], partners[other] = partners[other], partners[0]
    tl.align(mdata, keypoints=list(zip(names, partners, strict=True)))
    table, held_out = get.keypoints(mdata), tl.cross_validate(mdata, n_folds=2).pairs
    assert table["adt"].tolist() == held_out["adt"].tolist() == names
    assert set(table["trust"].nsmallest(2).index) == set(held_out["foscttm"].nlargest(2).index) == {0, other}
