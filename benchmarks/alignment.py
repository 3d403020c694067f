"""Accuracy on real co-assays: against baselines, with steps of the method removed, and the paper's own table."""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from anndata import AnnData
from mudata import MuData

from scguide import datasets, pp, tl
from scguide.alignment.fit import _assembly, _guidance, _joint, _refined
from scguide.alignment.landmarks import _neighborhood
from scguide.prepare import Choice, Representation

from . import cells
from .common import patched, print_table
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


def ablation(first: int) -> None:
    def build_alone(views: list, located: list, parts: list, **options: Any) -> list:
        return _joint.build_encoders(views, located, parts[::2], **options)

    changes = {
        "nothing": [],
        "transport (the pairs alone)": [(_refined, "_ROUNDS", 0)],
        "smoothing": [(_neighborhood, "_NEIGHBORS", 1)],
        "the correction for hubs": [(_neighborhood, "_HUB_CORRECTION", 1e-6)],
        "the pairs-only part of the embedding": [(_assembly, "build_encoders", build_alone)],
        "the target's own space in the embedding": [(_assembly, "_REFERENCE_WEIGHT", 0)],
        "the metric that sets types apart": [(module, "METRIC_STRENGTH", 0) for module in (_refined, _assembly)],
        "the axis for target types without a keypoint": [(_assembly, "_APART", 0)],
        "drawing in the target's fringes": [(_joint, "_TIGHTENING", 0)],
        "the moves that mix the modalities": [(_joint, "_ORPHANED", 1e-6)],
        "the settings for clean data": [(_guidance, "_NOISY", 2e-6), (_guidance, "_CLEAN", 1e-6)],
    }

    def rows() -> Iterator[list[str]]:
        for name, patches in changes.items():
            with patched(patches):
                yield [name, *_both_suites(cells.with_scguide, first, (20, 2))]

    print_table("Accuracy % / FOSCTTM / orphan AUROC", ["Without", "scGEM and SNARE-seq", "Four larger sets"], rows())


def _reduced(mdata: MuData) -> MuData:
    """Return the paired cells as `tl.align` would prepare them, so that the baselines get the same input."""
    names = mdata.obs_names[np.all([mdata.obs_names.isin(adata.obs_names) for adata in mdata.mod.values()], axis=0)]
    paired = {name: adata[names].copy() for name, adata in mdata.mod.items()}
    prepared = {name: Representation.fit(adata, name, Choice()).apply(adata, name) for name, adata in paired.items()}
    return pp.combine({name: AnnData(prepared[name], obs=paired[name].obs[["cell_type"]]) for name in sorted(paired)})


def unseen(first: int) -> None:
    """Two co-assays that played no part in choosing the method's constants."""
    data = {
        "PBMC mosaic": _reduced(datasets.pbmc_mosaic()),
        "PBMC panels": _reduced(datasets.pbmc_panels(n_pairs=None)),
    }

    def summary(aligner: cells.Aligner, mdata: MuData) -> str:
        seeds = range(first, first + 10)
        return _summary(np.array([cells.evaluate(aligner, mdata, s, seeds).mean(0) for s in ONE_PAIR_A_TYPE + BRIDGES]))

    rows = ([name, *(summary(aligner, mdata) for mdata in data.values())] for name, aligner in ALIGNERS.items())
    print_table("Accuracy % / FOSCTTM / orphan AUROC", ["Aligner", *data], rows)


def paper(first: int) -> None:
    single_cells.models(range(first, first + 20), "cpu")


TABLES = {table.__name__: table for table in (suites, unseen, missing, ablation, paper)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", tl.VerdictWarning)
    for table in args.tables:
        TABLES[table](args.first_seed)
