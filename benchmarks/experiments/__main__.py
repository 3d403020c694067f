"""Accuracy, mixing and time of scguide and its peers, on a query and a reference from separate experiments.

The peers and the nearest-cell baseline use the links alone, so they run only in the scenarios links, sorted, skewed and
novel. In the last two, scguide also gets a bridge of 50 cells where the task has one. Results are kept in
benchmarks/output/experiments, and a peer is not run twice with the same settings.
"""

import argparse
import importlib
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
from .draws import SCENARIOS, has_evidence
from .peers import PEERS
from .results import OWN, Run, result_of
from .tables import print_tables
from .tasks import SUITES, TASKS

LINK_SCENARIOS = ("links", "skewed", "novel", "sorted")
#: Ten to twenty minutes for a task on one core. Its own schedule allows over a thousand epochs a stage.
GLUE_EPOCHS = 180


def parse(argv: Sequence[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.experiments", description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="main")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, help="in place of a suite")
    for name, choices in {"scenarios": [*SCENARIOS], "aligners": [*OWN, *PEERS]}.items():
        parser.add_argument(f"--{name}", nargs="+", choices=choices, default=choices)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=2)
    parser.add_argument("--options", type=json.loads, default={}, help="keywords for scguide.tl.align, as JSON")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--limit", type=float, default=1800, help="seconds for one run of a peer")
    parser.add_argument(
        "--glue-epochs", type=int, default=GLUE_EPOCHS, help="cap for each of GLUE's two stages; 0 for its own schedule"
    )
    parser.add_argument("--environments", type=Path, default=OUTPUT / "environments")
    stored = parser.add_mutually_exclusive_group()
    stored.add_argument("--fresh", action="store_true", help="run the peers again, whatever is stored")
    stored.add_argument("--cached", action="store_true", help="run no peer, and show their stored results")
    return parser.parse_args(argv)


def runs(args: argparse.Namespace) -> list[Run]:
    seeds = range(args.first_seed, args.first_seed + args.draws)
    tasks = args.tasks or SUITES[args.suite]
    return [
        Run(aligner, task, scenario, seed)
        for scenario, task, aligner, seed in itertools.product(args.scenarios, tasks, args.aligners, seeds)
        if has_evidence(task, scenario) and (aligner == "scguide" or scenario in LINK_SCENARIOS)
    ]


def measure(args: argparse.Namespace) -> list[dict[str, Any]]:
    if not (chosen := runs(args)):
        sys.exit("Nothing to run: these aligners or tasks do not apply to these scenarios. See --help.")
    # The variables reach the peers and the libraries that load later; threadpoolctl reaches those already loaded.
    os.environ.update({f"{name}_NUM_THREADS": str(args.threads) for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")})
    threadpool_limits(args.threads)
    warnings.simplefilter("ignore")
    if "scguide" in args.aligners:
        importlib.import_module("scguide.tl")  # As for the peers, importing is not timed.

    results = []
    for run in chosen:
        results.append(result := result_of(run, args))
        outcome = result.get("failure") or f"{result['accuracy']:.1f}% in {result['seconds']:.1f} s"
        print(f"{len(results)}/{len(chosen)}", *run, outcome, file=sys.stderr, flush=True)
    return results


def main() -> None:
    print_tables(measure(args := parse()))
    if set(args.aligners) != {"scguide"}:
        print("\nAligners other than scguide use the links alone, never a bridge.")
    if "glue" in args.aligners and args.glue_epochs:
        print(f"Each of GLUE's two stages is capped at {args.glue_epochs} epochs.")


if __name__ == "__main__":
    main()
