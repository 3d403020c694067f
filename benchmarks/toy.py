"""The two toy figures of the paper's section 6.1, on Gaussian mixtures of the same kind, with matching accuracies."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from scguide import ot

from .common import output_path, print_table

PER_CLASS = 20
SOURCE = np.array([[0.0, 0.0], [0.5, 4.0], [-2.5, 2.2]])
TARGET = np.array([[6.0, 4.5], [8.5, 1.0], [5.0, 0.5]])


def mixture(centres: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    labels = np.tile(np.arange(len(centres)), PER_CLASS)
    return centres[labels] + 0.4 * rng.normal(size=(len(labels), 2)), labels


def panel(ax: Axes, title: str, source: tuple, target: tuple, n_pairs: int, **model: Any) -> list[Any]:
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
    for (points, labels), color in ((source, "tab:blue"), (target, "tab:green")):
        for label, marker in enumerate("os^"):
            ax.scatter(*points[labels == label].T, s=14, marker=marker, color=color, zorder=2)
    ax.set(title=f"{title}: {accuracy:.0f}%", xticks=[], yticks=[])
    return [title, accuracy]


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    first, second, fewer = (mixture(centres, generator) for centres in (SOURCE, TARGET, TARGET[:2]))
    figure, axes = plt.subplots(3, 3, figsize=(9.5, 8), layout="constrained")
    rows = []
    for row, name, method in zip(axes, ("KP", "GW"), ("kpg-rl-kp", "kpg-rl-gw"), strict=False):
        rows.append(panel(row[0], name, first, second, 0, method=method, alpha=1))
        rows += [panel(row[n - 1], f"{method.upper()}, {n} pairs", first, second, n, method=method) for n in (2, 3)]
    masses = {"transport": "partial", "q": np.full(2 * PER_CLASS, 1 / (3 * PER_CLASS)), "mass": 2 / 3}
    rows.append(panel(axes[2, 0], "partial OT", first, fewer, 0, method="kpg-rl-kp", alpha=1, **masses))
    rows.append(panel(axes[2, 1], "partial GW", first, fewer, 0, method="kpg-rl-gw", alpha=1, **masses))
    rows.append(panel(axes[2, 2], "partial KPG-RL, 2 pairs", first, fewer, 2, **masses))
    figure.savefig(output_path("toy.png"), dpi=90)
    print_table("Matching accuracy", ["Model", "%"], rows)
