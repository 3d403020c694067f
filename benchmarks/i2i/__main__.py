"""Translate held-out images, and write a table and grids. Training resumes from its checkpoints."""

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from scguide import neural
from scguide.neural._fit import METHODS

from ..common import data_path, output_path, print_table, timed
from . import data, presets
from .scoring import Judge, in_batches, save_grid

PAPER_ACCURACY = {
    "digits": {"bp": 74.5, "mbp": 76.3, "msp": 72.4, "cfm": 68.6, "sf2m": 65.1, "ot-cfm": 10.1, "ot-sf2m": 9.5},
    "animals": {"bp": 58.0, "mbp": 87.6, "msp": 87.3, "cfm": 80.3, "sf2m": 78.3, "ot-cfm": 31.3, "ot-sf2m": 28.7},
}


def translate(
    task: data.Task, setup: presets.Setup, judge: Judge, run: presets.Run, pairs: np.ndarray, methods: Sequence[str]
) -> Iterator[list[Any]]:
    """Yield each method's accuracy, Frechet distance and seconds, and write the grid: sources, then a row a method."""
    folder, labels = run.folder / f"{len(pairs)}_pairs", task.held_out.labels
    shown = np.arange(min(18, len(setup.held_out)))
    if labels is not None:
        shown = np.concatenate([np.flatnonzero(labels == c)[: 30 // len(set(labels))] for c in np.unique(labels)])
    dual = neural.fit_dual(*setup.features, pairs, checkpoint=folder, device=run.device, **setup.dual_options)
    grid = [task.held_out.images[shown]]
    for method in methods:
        options = {"method": method, "features": setup.features, "dual": dual, "checkpoint": folder / method}
        options |= setup.map_options(method)
        fitted, seconds = timed(
            partial(neural.fit_map, setup.source, setup.target, pairs, device=run.device, **options)
        )
        translated = in_batches(setup.decode, fitted.transform(setup.held_out), run.device)
        grid.append(translated[shown])
        save_grid(grid, folder / "grid.png")
        yield [method, len(pairs), *judge(translated, labels), f"{seconds:.0f}"]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["digits", "animals", "folders"])
    parser.add_argument("--preset", choices=["cpu", "paper"], default="cpu")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--pairs-per-class", nargs="+", type=int, default=[1])
    parser.add_argument("--folders", nargs=3, type=Path, metavar=("SOURCE", "TARGET", "PAIRS"))
    parser.add_argument("--data", type=Path, help="the folder with the .npz files")
    parser.add_argument("--output", type=Path)
    parser.add_argument("--effort", type=float, default=1.0, help="a factor on the number of training steps")
    args = parser.parse_args(argv)
    if args.task == "folders":
        task = data.folders(*(args.folders or parser.error("--folders is needed")), 64 if args.preset == "cpu" else 256)
    elif args.task == "digits":
        task = data.digits(args.data or data_path("images"))
    else:
        task = data.animals(args.data or data_path("images"), with_features=args.preset == "cpu")
    device = "cuda" if torch.cuda.is_available() else "cpu"
    run = presets.Run(args.output or output_path(f"{args.task}_{args.preset}"), device, args.effort)
    setup, judge = getattr(presets, args.preset)(task, run), Judge(task.target, device)

    def rows() -> Iterator[list[Any]]:
        yield ["real target images", "", *judge.on_real, "", ""]
        for count in args.pairs_per_class:
            pairs = data.typical_pairs(task, setup.features, count) if task.pairs is None else task.pairs
            for row in translate(task, setup, judge, run, pairs, args.methods):
                yield [*row, PAPER_ACCURACY.get(args.task, {}).get(row[0], "") if count == 1 else ""]

    print_table(args.task, ["Method", "Pairs", "Accuracy", "Frechet distance", "Seconds", "Paper's accuracy"], rows())
    print(f"\nThe grids are in {run.folder}.")


if __name__ == "__main__":
    main()
