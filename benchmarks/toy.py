"""The paper's opening figure and those of its section 6.1, on mixtures of the same kind, with matching accuracies."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from scguide import ot

from .common import add_device, output_path, print_table

PER_CLASS = 20
SOURCE = np.array([[0.0, 0.0], [0.5, 4.0], [-2.5, 2.2]])
TARGET = np.array([[6.0, 4.5], [8.5, 1.0], [5.0, 0.5]])

#: Points, and the class of each.
Points = tuple[np.ndarray, np.ndarray]


def mixture(centres: np.ndarray, rng: np.random.Generator, spreads: Any = 0.4, per_class: int = PER_CLASS) -> Points:
    labels = np.tile(np.arange(len(centres)), per_class)
    noise = np.broadcast_to(spreads, len(centres))[labels, None] * rng.normal(size=(len(labels), 2))
    return centres[labels] + noise, labels


def scatter(ax: Axes, source: Points, target: Points, markers: str) -> None:
    for (points, labels), color in ((source, "tab:blue"), (target, "tab:green")):
        for label, marker in enumerate(markers):
            ax.scatter(*points[labels == label].T, s=14, marker=marker, color=color, zorder=2)
    ax.set(xticks=[], yticks=[])


def panel(
    ax: Axes, title: str, source: Points, target: Points, n_pairs: int, markers: str = "os^", **model: Any
) -> list[Any]:
    """Draw an exact plan, and return the share of its mass that stays within a class."""
    (x, own), (y, other) = source, target
    plan = ot.solve(x, y, [(row, row) for row in range(n_pairs)], epsilon=0, scale_costs=True, **model).plan
    accuracy = 100 * plan[own[:, None] == other].sum() / plan.sum()
    for i, j in np.argwhere(plan > 1e-6):
        style = (
            {"color": "red", "linewidth": 1.8, "zorder": 3}
            if i < n_pairs
            else {"color": "0.5", "linewidth": 0.4, "zorder": 1}
        )
        ax.plot(*np.array([x[i], y[j]]).T, **style)
    scatter(ax, source, target, markers)
    ax.set(title=f"{title}: {accuracy:.0f}%")
    return [title, accuracy]


def opening(device: str) -> list[list[Any]]:
    """Two classes, of which the wide one in the source is the tight one in the target. Shape alone swaps them."""
    rng = np.random.default_rng(0)
    source = mixture(np.array([[0.0, 0.0], [0.0, 4.0]]), rng, np.array([0.7, 0.3]))
    target = mixture(np.array([[4.0, 2.0], [8.0, 2.0]]), rng, np.array([0.3, 0.7]))
    figure, axes = plt.subplots(1, 4, figsize=(11, 2.7), layout="constrained")
    scatter(axes[0], source, target, "xo")
    axes[0].set(title="Two classes")
    draw = partial(panel, source=source, target=target, markers="xo", device=device)
    rows = [
        draw(axes[1], "KP", n_pairs=0, method="kpg-rl-kp", alpha=1),
        draw(axes[2], "GW", n_pairs=0, method="kpg-rl-gw", alpha=1),
        draw(axes[3], "KPG-RL, 2 pairs", n_pairs=2),
    ]
    figure.savefig(output_path("opening.png"), dpi=90)
    return rows


def mixtures(device: str) -> list[list[Any]]:
    rng, draw = np.random.default_rng(0), partial(panel, device=device)
    first, second, fewer = (mixture(centres, rng) for centres in (SOURCE, TARGET, TARGET[:2]))
    figure, axes = plt.subplots(3, 3, figsize=(9.5, 8), layout="constrained")
    rows = []
    for row, name, method in zip(axes, ("KP", "GW"), ("kpg-rl-kp", "kpg-rl-gw"), strict=False):
        rows.append(draw(row[0], name, first, second, 0, method=method, alpha=1))
        rows += [draw(row[n - 1], f"{method.upper()}, {n} pairs", first, second, n, method=method) for n in (2, 3)]
    masses = {"transport": "partial", "q": np.full(2 * PER_CLASS, 1 / (3 * PER_CLASS)), "mass": 2 / 3}
    rows.append(draw(axes[2, 0], "partial OT", first, fewer, 0, method="kpg-rl-kp", alpha=1, **masses))
    rows.append(draw(axes[2, 1], "partial GW", first, fewer, 0, method="kpg-rl-gw", alpha=1, **masses))
    rows.append(draw(axes[2, 2], "partial KPG-RL, 2 pairs", first, fewer, 2, **masses))
    figure.savefig(output_path("toy.png"), dpi=90)
    return rows


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_device(parser)
    device = parser.parse_args(argv).device
    for name, figure in (("opening.png", opening), ("toy.png", mixtures)):
        title = f"Matching accuracy in {output_path(name)}, measured on stand-in points. The paper's text gives none."
        print_table(title, ["Model", "%"], figure(device))


if __name__ == "__main__":
    main()
