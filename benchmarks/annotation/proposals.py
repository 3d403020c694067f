"""What a few labels gain, if their cells are drawn at random, or proposed before or after a first annotation."""

import argparse
import logging
import warnings

import pandas as pd
from threadpoolctl import threadpool_limits

from scguide import Reference, tl

from ..common import print_table
from .draws import draw
from .tasks import SUITES


def gains(task: str, n_cells: int, seed: int) -> dict[str, float]:
    """Return the gain in accuracy on the other cells. A type that the reference lacks counts too."""
    problem, truth = draw(task, "whole", seed)
    query, reference = problem.query, Reference.build(problem.reference, "cell_type")
    links = problem.links if "atac" in problem.modalities else "auto"
    first, found = tl.annotate(query, reference, links=links, copy=True), {}
    choices = {
        "random": query.obs_names[:n_cells],
        "proposed before": tl.propose_keypoints(query, n_cells).index,
        "proposed after": tl.propose_keypoints(first, n_cells).index,
    }
    for name, cells in choices.items():
        query.obs["known"] = truth.types[cells]
        second = tl.annotate(query, reference, links=links, label_key="known", copy=True)
        others = truth.types.drop(cells).dropna()
        before, after = (
            (own.obs["scguide_cell_type"].astype(str)[others.index] == others).mean() for own in (first, second)
        )
        found[name] = 100 * (after - before)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.annotation.proposals", description=__doc__)
    parser.add_argument("--cells", type=int, default=20)
    parser.add_argument("--seed", type=int, default=2000)
    args = parser.parse_args()
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows = []
    for suite, tasks in SUITES.items():
        table = pd.DataFrame([gains(task, args.cells, args.seed) for task in tasks])
        rows.append([suite, *(f"{own.mean():+.1f} ({own.min():+.1f})" for _, own in table.items())])
    print_table(f"Points gained by {args.cells} labels, and on the worst task", ["Suite", *table], rows)


if __name__ == "__main__":
    main()
