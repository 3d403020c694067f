"""Time and working memory of the neural dual and of Sinkhorn's algorithm against the number of points (appendix G)."""

from typing import Any

import numpy as np

import scguide

from .common import in_new_process, measured, print_table

SIZES = (5000, 10_000, 20_000, 40_000, 80_000)
BATCH, EPOCHS = 128, 5


def run(solver: str, n_points: int) -> tuple[str, str]:
    rng, labels = np.random.default_rng(0), np.arange(n_points) % 10
    x, y = (
        (rng.normal(size=(10, width))[labels] + rng.normal(size=(n_points, width)) / 2).astype("f4")
        for width in (32, 48)
    )
    pairs = np.column_stack([np.arange(10)] * 2)
    scguide.neural.fit_dual(x[:200], y[:200], pairs, n_steps=5)
    try:
        if solver == "sinkhorn":
            _, seconds, before, peak = measured(lambda: scguide.ot.solve(x, y, pairs, tol=1e-4))
        else:
            _, seconds, before, peak = measured(
                lambda: scguide.neural.fit_dual(x, y, pairs, n_steps=EPOCHS * n_points // BATCH)
            )
    except MemoryError:
        return "refused", "-"
    return f"{seconds / (1 if solver == 'sinkhorn' else EPOCHS):.2f}", f"{1000 * (peak - before):.0f}"


def _row(n_points: int) -> list[Any]:
    return [f"{n_points:,}", *in_new_process(run, "dual", n_points), *in_new_process(run, "sinkhorn", n_points)]


if __name__ == "__main__":
    header = ["Points a side", "Dual: seconds an epoch", "Dual: MB", "Sinkhorn: seconds", "Sinkhorn: MB"]
    print_table("Memory is what the solver adds to its input", header, map(_row, SIZES))
