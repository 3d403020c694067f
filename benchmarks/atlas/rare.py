"""How well a type of one cell in a thousand is matched, at each size."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_predict

import scguide

from ..common import in_new_process
from .data import separate_experiments

HEADER = [
    "Evidence",
    "Cells a side",
    "Rare type matched, %, by seed",
    "Found by a classifier, %",
    "Its labels right, %",
    "All labels right, %",
]
_CLASSIFIED = 50_000
SHARE, NOISE, N_LINKED = 0.001, 0.3, 20
#: The number of pairs, of which the rare type has one.
EVIDENCE = {"100 pairs": 100, "5,000 pairs": 5000, "simulated links": 0, "real links": 0}


def _simulated_links(n_cells: int, seed: int) -> tuple[AnnData, AnnData, pd.DataFrame]:
    """Measure some of the reference's features on other cells, with a gain, an offset and more noise of their own."""
    cells = scguide.datasets.simulate(
        2 * n_cells, n_pairs=0, n_features=(1, 50), noise=NOISE, rare_share=SHARE, rng=seed
    )["rna"]
    order, rng = np.argsort(cells.obs["cell_type"].cat.codes.to_numpy(), kind="stable"), np.random.default_rng(seed)
    query, reference = cells[np.sort(order[::2]), :N_LINKED].copy(), cells[np.sort(order[1::2])].copy()
    query.X += NOISE / 2 * rng.standard_normal(query.shape, np.float32)
    query.X = query.X * rng.uniform(0.5, 2, N_LINKED).astype("f4") + rng.normal(size=N_LINKED).astype("f4")
    return query, reference, pd.DataFrame({"adt": query.var_names, "rna": query.var_names})


def _separable(query: AnnData, rare: str) -> float:
    """Return the share of the rare cells that a classifier finds, when it is trained on the query's own labels."""
    values, labels = query.X[:_CLASSIFIED], query.obs["cell_type"].to_numpy(str)[:_CLASSIFIED]
    values = np.log1p(values.toarray()) if scipy.sparse.issparse(values) else values
    return float(np.mean(cross_val_predict(LinearDiscriminantAnalysis(), values, labels)[labels == rare] == rare))


def run(evidence: str, n_cells: int, seed: int) -> tuple[float, float, float, float]:
    rare, options = "B" if evidence == "real links" else "rare", {}
    if EVIDENCE[evidence]:
        mdata = scguide.datasets.simulate(
            n_cells, n_pairs=EVIDENCE[evidence], n_features=(30, 50), noise=NOISE, rare_share=SHARE, rng=seed
        )
        options["use_rep"] = "X"
    else:
        query, reference, options["links"] = (
            separate_experiments(n_cells, seed, rare) if rare == "B" else _simulated_links(n_cells, seed)
        )
        mdata = scguide.pp.combine({"adt": query, "rna": reference})
        options |= {"batch_key": "batch"} if rare == "B" else {}
    scguide.tl.align(mdata, rng=seed, **options)
    scguide.tl.transfer_labels(mdata, "cell_type", source="rna")
    query = next(iter(mdata.mod.values()))
    obs = query.obs
    right = obs["scguide_cell_type"].astype(str) == obs["cell_type"].astype(str)
    matched = scguide.get.flow(mdata, "cell_type").loc[rare, rare]
    return (
        100 * matched,
        100 * _separable(query, rare),
        100 * right[obs["cell_type"] == rare].mean(),
        100 * right.mean(),
    )


def rows(sizes: Sequence[int], seeds: Sequence[int], kinds: Sequence[str] = tuple(EVIDENCE)) -> Iterator[list[Any]]:
    for evidence in kinds:
        for n_cells in sizes:
            call = in_new_process if n_cells > 100_000 else lambda function, *args: function(*args)
            results = np.array([call(run, evidence, n_cells, seed) for seed in seeds])
            by_seed = (", ".join(f"{own:.0f}" for own in column) for column in results.T[:2])
            yield [evidence, f"{n_cells:,}", *by_seed, *results[:, 2:].mean(0)]
