"""Accuracy on real co-assays: against baselines, and the paper's own table."""

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np

from scguide import tl

from . import cells
from .common import print_table
from .paper import single_cells

ONE_PAIR_A_TYPE = ("misstype", "subsample")
BRIDGES = ("bridge20", "bridge100")
ALIGNERS = {
    "refined": cells.with_scguide,
    "kpg-rl": partial(cells.with_scguide, method="kpg-rl"),
    "nearest keypoint": cells.nearest_keypoint,
    "CCA on the pairs": cells.paired_cca,
}


def _suite(aligner: cells.Aligner, names: tuple[str, ...], first: int, draws: int) -> np.ndarray:
    scenarios = ONE_PAIR_A_TYPE + (() if names == cells.PAPER_SETS else BRIDGES)
    seeds = range(first, first + draws)
    return np.array([cells.evaluate(aligner, cells.load(n), s, seeds).mean(0) for n in names for s in scenarios])


def _summary(rows: np.ndarray) -> str:
    auroc = "-" if np.isnan(rows[:, 2]).all() else f"{np.nanmean(rows[:, 2]):.2f}"
    return f"{rows[:, 0].mean():.1f} / {rows[:, 1].mean():.3f} / {auroc}"


def _both_suites(aligner: cells.Aligner, first: int, draws: tuple[int, int]) -> list[str]:
    suites = zip((cells.PAPER_SETS, cells.LARGER_SETS), draws, strict=True)
    return [_summary(_suite(aligner, names, first, count)) for names, count in suites]


def suites(first: int) -> None:
    rows = ([name, *_both_suites(aligner, first, (20, 5))] for name, aligner in ALIGNERS.items())
    print_table("Accuracy % / FOSCTTM / orphan AUROC", ["Aligner", "scGEM and SNARE-seq", "Four larger sets"], rows)


def missing(first: int) -> None:
    """Run MissType over more draws than the suites have, since single draws decide much."""

    def row(name: str) -> list[Any]:
        aligners = (cells.with_scguide, cells.nearest_keypoint, cells.paired_cca)
        seeds = range(first, first + 20)
        return [name, *(cells.evaluate(own, cells.load(name), "misstype", seeds)[:, 0].mean() for own in aligners)]

    header = ["Data", "refined", "nearest keypoint", "CCA on the pairs"]
    print_table("Accuracy % in MissType", header, map(row, cells.PAPER_SETS + cells.LARGER_SETS))


def unseen(first: int) -> None:
    """Co-assays on which the method's constants were not chosen."""

    def summary(aligner: cells.Aligner, name: str) -> str:
        seeds, mdata = range(first, first + 3), cells.other(name)
        return _summary(np.array([cells.evaluate(aligner, mdata, s, seeds).mean(0) for s in ONE_PAIR_A_TYPE + BRIDGES]))

    rows = ([name, *(summary(aligner, own) for own in cells.OTHER_SETS)] for name, aligner in ALIGNERS.items())
    print_table("Accuracy % / FOSCTTM / orphan AUROC", ["Aligner", *cells.OTHER_SETS], rows)


def paper(first: int) -> None:
    single_cells.models(range(first, first + 20), "cpu")


TABLES = {table.__name__: table for table in (suites, unseen, missing, paper)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", tl.VerdictWarning)
    for table in args.tables:
        TABLES[table](args.first_seed)
