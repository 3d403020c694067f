"""Accuracy, calibration and time of scguide and its peers, at labelling a query from a reference.

The peers run untuned on the features that a task's table links, and cannot use the labels of a guided query. Their
answers are stored, so none is run twice on one draw. The ceiling is a classifier of the query's own labels,
cross-validated; its version is scikit-learn's. Accuracies count the cells whose type the reference has.
"""

import argparse
import itertools
import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..common import OUTPUT
from .draws import REMOVABLE, SCENARIOS, draw
from .results import METHODS, Run, result_of
from .tables import FIGURES, print_tables
from .tasks import SUITES, TASKS


def parse(argv: Sequence[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.annotation", description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="published")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, help="in place of a suite")
    for name, choices in {"scenarios": [*SCENARIOS], "methods": [*METHODS], "figures": [*FIGURES]}.items():
        parser.add_argument(f"--{name}", nargs="+", choices=choices, default=choices)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--draws", type=int, help=f"by default 1 of the scenario whole, and {REMOVABLE} of each other")
    parser.add_argument("--given-links", action="store_true", help="give scguide the table that the peers get")
    parser.add_argument("--options", type=json.loads, default={}, help="keywords for tl.annotate and tl.align, as JSON")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--limit", type=float, default=1800, help="seconds for one run of a peer")
    parser.add_argument("--environments", type=Path, default=OUTPUT / "environments", help="where to install the peers")
    parser.add_argument("--results", type=Path, default=OUTPUT / "annotation", help="where to store their answers")
    stored = parser.add_mutually_exclusive_group()
    stored.add_argument("--fresh", action="store_true", help="run the peers again, whatever is stored")
    stored.add_argument("--cached", action="store_true", help="run no peer, and show their stored results")
    args = parser.parse_args(argv)
    if args.draws is not None and args.draws < 1:
        parser.error("--draws must be at least 1")
    return args


def measure(args: argparse.Namespace) -> list[dict[str, Any]]:
    results = []
    for task, scenario in itertools.product(args.tasks or SUITES[args.suite], args.scenarios):
        draws = args.draws or (1 if scenario == "whole" else REMOVABLE)
        for seed in range(args.first_seed, args.first_seed + draws):
            problem, truth = draw(task, scenario, seed)
            for method in args.methods:
                results.append(result := result_of(run := Run(task, scenario, seed, method), problem, truth, args))
                outcome = result.get("failure") or f"{result['accuracy']:.1f}% in {result['seconds']:.1f} s"
                print(*run, outcome, file=sys.stderr, flush=True)
    return results


def main() -> None:
    args = parse()
    # The variables reach the peers and the libraries that load later; threadpoolctl reaches those already loaded.
    os.environ.update({f"{name}_NUM_THREADS": str(args.threads) for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")})
    threadpool_limits(args.threads)
    warnings.simplefilter("ignore")
    print_tables(measure(args), args.figures)


if __name__ == "__main__":
    main()
