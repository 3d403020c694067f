"""Time and working memory of the neural dual and of Sinkhorn's algorithm against the number of points (appendix G)."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

import scguide

from . import toy
from .common import add_device, forget, in_new_process, kept, measured, print_table, timed

SIZES = (5000, 10_000, 20_000, 40_000, 80_000)
BATCH, EPOCHS = 128, 5
#: The paper's seconds and GB on a V100: for 100 epochs of the dual, and for Sinkhorn where that fitted.
PRINTED = {
    5000: ((21.5, 0.02), (0.8, 0.68)),
    10_000: ((41.6, 0.02), (1.8, 2.25)),
    20_000: ((87.6, 0.02), (12.0, 8.94)),
    30_000: ((132.8, 0.02), (28.4, 20.12)),
    50_000: ((217.3, 0.02), None),
    80_000: ((346.9, 0.02), None),
}
FULL_EPOCHS, FULL_EPSILON = 100, 0.001


def _points(n_points: int, *, full: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the paper's toy mixtures or else ten classes in more dimensions, and a pair for each class."""
    rng = np.random.default_rng(0)
    if full:
        x, y = (toy.mixture(own, rng, per_class=n_points // 3 + 1)[0][:n_points] for own in (toy.SOURCE, toy.TARGET))
    else:
        labels = np.arange(n_points) % 10
        x, y = (rng.normal(size=(10, width))[labels] + rng.normal(size=(n_points, width)) / 2 for width in (32, 48))
    return x.astype("f4"), y.astype("f4"), np.column_stack([np.arange(3 if full else 10)] * 2)


def _cost(function: Callable[[], Any], device: str) -> tuple[float, float]:
    """Return the seconds, and the megabytes that are added on the device."""
    if device == "cpu":
        _, seconds, before, peak = measured(function)
        return seconds, 1000 * (peak - before)
    torch.cuda.reset_peak_memory_stats(device)
    before, seconds = (
        torch.cuda.memory_allocated(device),
        timed(lambda: (function(), torch.cuda.synchronize(device)))[1],
    )
    return seconds, (torch.cuda.max_memory_allocated(device) - before) / 1e6


def run(solver: str, n_points: int, device: str, full: bool) -> tuple[str, str]:
    x, y, pairs = _points(n_points, full=full)
    settings = {"device": device} | ({"epsilon": FULL_EPSILON} if full else {})
    scguide.neural.fit_dual(x[:200], y[:200], pairs, n_steps=5, device=device)
    if solver == "sinkhorn":
        epochs, solve = 1, partial(scguide.ot.solve, tol=1e-4)
    else:
        epochs = FULL_EPOCHS if full else EPOCHS
        solve = partial(scguide.neural.fit_dual, n_steps=epochs * n_points // BATCH)
    try:
        seconds, megabytes = _cost(partial(solve, x, y, pairs, **settings), device)
    except (MemoryError, torch.OutOfMemoryError):
        return "refused", "-"
    return f"{seconds / epochs:.2f}", f"{megabytes:.0f}"


def _alone(*args: Any) -> tuple[str, str]:
    return in_new_process(run, *args)


def _row(n_points: int, device: str, full: bool) -> list[str]:
    texts = [text for solver in ("dual", "sinkhorn") for text in kept(_alone, solver, n_points, device, full)]
    if n_points in PRINTED:
        dual, sinkhorn = PRINTED[n_points]
        paper = [f"{dual[0] / FULL_EPOCHS:.2f}", f"{1000 * dual[1]:.0f}"]
        paper += ["out of memory", "-"] if sinkhorn is None else [sinkhorn[0], f"{1000 * sinkhorn[1]:.0f}"]
        texts = [f"{own} ({other})" for own, other in zip(texts, paper, strict=True)]
    return [f"{n_points:,}", *texts]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the paper's sizes, data and settings, as on a GPU")
    add_device(parser)
    args = parser.parse_args(argv)
    full = args.full or args.device != "cpu"
    header = ["Points a side", "Dual: seconds an epoch", "Dual: MB", "Sinkhorn: seconds", "Sinkhorn: MB"]
    points = (
        "mixtures like the paper's, at its epsilon" if full else "wider points than the paper's, at a larger epsilon"
    )
    title = f"Measured on {points}. Memory is what a solver adds. In brackets: quoted from the paper, on a V100."
    print_table(title, header, (_row(size, args.device, full) for size in (PRINTED if full else SIZES)))
    forget(_alone)


if __name__ == "__main__":
    main()
