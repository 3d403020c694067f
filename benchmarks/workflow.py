"""Confidence, wrong pairs, labels as keypoints, raw counts, imputation and the two routes, on real cells."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import mudata
import numpy as np
import pandas as pd
from mudata import MuData
from scipy.spatial.distance import cdist

from scguide import metrics, pp, tl

from . import cells
from .common import data_path, print_table

SEEDS = range(3)


def _bridges(name: str, n_pairs: int, seeds: range = SEEDS) -> Iterator[MuData]:
    return (cells.scenario(cells.load(name), f"bridge{n_pairs}", seed) for seed in seeds)


def _accuracy(mdata: MuData, **options: Any) -> float:
    return 100 * metrics.transfer_accuracy(tl.align(mdata, copy=True, **{"use_rep": "X"} | options), "cell_type")


def confidence() -> None:
    def by_fifth(mdata: MuData) -> pd.DataFrame:
        tl.align(mdata, use_rep="X")
        tl.transfer_labels(mdata, "cell_type", source="target")
        obs = mdata["source"].obs[~mdata["source"].obs_names.isin(mdata["target"].obs_names)]
        right = 100 * (obs["scguide_cell_type"].astype(str) == obs["cell_type"].astype(str))
        ranks = (obs[column].rank(method="first") for column in ("scguide_confidence", "scguide_cell_type_score"))
        return pd.DataFrame([right.groupby(pd.qcut(rank, 5, labels=False)).mean() for rank in ranks])

    draws = [
        cells.scenario(cells.load(n), s, seed)
        for n in cells.LARGER_SETS
        for s in ("misstype", "bridge20")
        for seed in SEEDS
    ]
    means = np.mean([by_fifth(mdata) for mdata in draws], axis=0)
    rows = [[name, *row] for name, row in zip(("confidence", "label score"), means, strict=True)]
    print_table("Accuracy % by fifth of the cells", ["Ranked by", "lowest", "2nd", "3rd", "4th", "highest"], rows)


def _shuffled(mdata: MuData, n_wrong: int) -> list[tuple[str, str]]:
    names = mdata["source"].obs_names[cells.arrays(mdata)[2]]
    return list(zip(names, [*np.roll(names[:n_wrong], 1), *names[n_wrong:]], strict=True))


def pairs() -> None:
    def by_labels(mdata: MuData) -> float:
        for adata in mdata.mod.values():
            adata.obs["few"] = adata.obs["cell_type"].where(
                adata.obs.groupby("cell_type", observed=True).cumcount() < 5
            )
        return _accuracy(mdata, label_key="few")

    def row(name: str) -> list[Any]:
        draws = list(_bridges(name, 100, range(10)))
        wrong = [np.mean([_accuracy(m, keypoints=_shuffled(m, n)) for m in draws]) for n in (0, 20)]
        return [name, *wrong, np.mean([by_labels(mdata) for mdata in _bridges(name, 0)])]

    header = ["Data", "100 pairs", "20 of them wrong", "No pairs, 5 labels a type"]
    print_table("Accuracy %", header, map(row, cells.LARGER_SETS))


def counts() -> None:
    def row(name: str, source: str) -> list[Any]:
        raw, prepared = mudata.read_h5mu(data_path(f"counts/{name}.h5mu")), cells.load(name, None)
        hide = [
            [pp.hide_pairs(m, 100, keys=k, overlap=0.2, rng=s) for s in SEEDS]
            for m, k in ((raw, (source, "rna")), (prepared, None))
        ]
        return [name, np.mean([_accuracy(m, use_rep=None) for m in hide[0]]), np.mean([_accuracy(m) for m in hide[1]])]

    rows = map(row, ("cite_pbmc10k", "teaseq_pbmc", "snare_cortex"), ("adt", "adt", "atac"))
    print_table("Accuracy % with 100 pairs", ["Data", "From counts", "From prepared matrices"], rows)


def imputation() -> None:
    def explained(name: str, mdata: MuData) -> list[float]:
        tl.align(mdata, use_rep="X")
        x, y, i, j = cells.arrays(mdata)
        free = ~mdata["target"].obs_names.isin(mdata["source"].obs_names)
        truth = cells.load(name)["source"][mdata["target"].obs["cell_id"][free]].X
        guesses = (
            tl.impute(mdata, mdata["source"].var_names, source="source").to_numpy(),
            x[i[cdist(y, y[j], "cosine").argmin(1)]],
        )
        return [
            100 * (1 - np.square(guess[free] - truth).sum() / np.square(x.mean(0) - truth).sum()) for guess in guesses
        ]

    rows = ([n, *np.mean([explained(n, m) for m in _bridges(n, 20)], axis=0)] for n in ("cite_pbmc10k", "teaseq_pbmc"))
    print_table(
        "Protein variance explained from RNA, % (the mean explains 0)",
        ["Data", "`tl.impute`", "Nearest keypoint"],
        rows,
    )


def routes() -> None:
    def row(name: str) -> list[Any]:
        draws = [pp.hide_pairs(cells.load(name, None), 100, rng=seed) for seed in SEEDS]
        return [
            name,
            draws[0]["source"].n_obs,
            *(np.mean([_accuracy(m, route=r) for m in draws]) for r in ("dense", "sparse")),
        ]

    print_table(
        "Accuracy % with 100 pairs",
        ["Data", "Cells a side", "Dense", "Sparse"],
        map(row, ("cite_pbmc10k", "snare_cortex")),
    )


TABLES = {table.__name__: table for table in (confidence, pairs, counts, imputation, routes)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    warnings.simplefilter("ignore", tl.VerdictWarning)
    warnings.filterwarnings("ignore", module="mudata")
    for table in parser.parse_args().tables:
        TABLES[table]()
