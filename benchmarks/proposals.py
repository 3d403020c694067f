"""Label the cells that `tl.propose_keypoints` names, or as many random ones, and annotate the rest."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from mudata import MuData

from scguide import pp, tl

from . import cells
from .common import print_table

COUNTS = (10, 20)


def halves(name: str, seed: int) -> MuData:
    """Split a co-assay, so that no cell is on both sides."""
    return pp.hide_pairs(cells.load(name), 0, overlap=0, rng=seed)


def outcome(mdata: MuData, count: int, seed: int, *, proposed: bool) -> list[float]:
    """Return the accuracy and balanced accuracy on the other source cells, and the share of types with a label."""
    source, target = mdata.mod.values()
    truth, chosen = source.obs["cell_type"].astype(str), np.random.default_rng(seed).permutation(source.obs_names)
    if proposed:
        chosen = tl.propose_keypoints(source, count, use_rep="X", rng=seed).index
    given = truth.index.isin(chosen[:count])
    source.obs["given"], target.obs["given"] = truth.where(given), target.obs["cell_type"].astype(str)
    tl.align(mdata, label_key="given", use_rep="X")
    tl.transfer_labels(mdata, "given", source="target", target="source")
    hits = (source.obs["scguide_given"].astype(str) == truth)[~given]
    return [100 * hits.mean(), 100 * hits.groupby(truth).mean().mean(), 100 * truth[given].nunique() / truth.nunique()]


def rows(seeds: range) -> Iterator[list[Any]]:
    def texts(scores: Any) -> list[str]:
        return [" / ".join(f"{value:.1f}" for value in own) for own in scores]

    cases, means = [(count, proposed) for count in COUNTS for proposed in (False, True)], []
    for name in cells.LARGER_SETS:
        draws = [[outcome(halves(name, seed), n, seed, proposed=how) for n, how in cases] for seed in seeds]
        means.append(np.mean(draws, axis=0))
        yield [name, *texts(means[-1])]
    yield ["mean", *texts(np.mean(means, axis=0))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    warnings.simplefilter("ignore", UserWarning)  # Few labels leave types out, and earn a doubtful verdict.
    header = ["Data", *(f"{count} {how}" for count in COUNTS for how in ("random", "proposed"))]
    print_table(
        "Accuracy % / balanced accuracy % / % of types labelled", header, rows(range(parser.parse_args().seeds))
    )
