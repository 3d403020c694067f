"""Plots of tables that sum an alignment up."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from mudata import MuData

from .. import get
from ..tl import CrossValidation
from ._figure import Output, Save, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_BARS = 45


def flow(
    mdata: MuData,
    groupby: str | tuple[str, str],
    *,
    source: str | None = None,
    target: str | None = None,
    key: str = "scguide",
    ax: Axes | None = None,
    show: bool | None = None,
    save: Save = None,
) -> Axes | None:
    """Draw :func:`scguide.get.flow` as a heat map: where each group of source cells sends its mass, in percent.

    `ax`, `show` and `save` are as in :func:`embedding`.
    """
    table = get.flow(mdata, groupby, source=source, target=target, key=key)
    output = Output("flow", ax, show, save)
    ax = output.axes((min(3.4 + 0.4 * table.shape[1], 16), min(2.2 + 0.35 * table.shape[0], 14)))
    image = ax.imshow(100 * table.to_numpy(), cmap="Blues", vmin=0, vmax=100, aspect="auto")
    ax.set_xticks(range(table.shape[1]), map(literal, table.columns), rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(table.shape[0]), map(literal, table.index))
    ax.set(xlabel=literal(table.columns.name), ylabel=literal(table.index.name))
    for row, column in np.argwhere((table.to_numpy() >= 0.05) & (max(table.shape) <= 30)):
        share = table.iloc[row, column]
        shade = "white" if share > 0.5 else "black"
        ax.text(column, row, f"{100 * share:.0f}", ha="center", va="center", color=shade, fontsize="small")
    ax.figure.colorbar(image, ax=ax, label="% of the row's mass", shrink=0.8)
    return output.finish(ax)


def _bars(values: pd.Series, label: str, chance: float, output: Output) -> Axes:
    """Draw a bar for each held-out link or label, the best first. Many get no names."""
    ax = output.axes((min(3.5 + 0.16 * len(values), 10), 4))
    ax.bar(range(len(values)), values, width=0.8 if len(values) <= _NAMED_BARS else 1)
    ax.axhline(chance, color="grey", linestyle="--", label="chance")
    if len(values) <= _NAMED_BARS:
        ax.set_xticks(range(len(values)), map(literal, values.index), rotation=90)
    ax.set(xlabel=literal(values.index.name), ylabel=label)
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def cross_validation(
    result: CrossValidation, *, ax: Axes | None = None, show: bool | None = None, save: Save = None
) -> Axes | None:
    """Draw the FOSCTTM of each held-out pair of :func:`scguide.tl.cross_validate`, beside that of random pairs.

    Without pairs, it draws each link's correlation, or else each label's accuracy. `ax`, `show` and `save` are as in
    :func:`embedding`.
    """
    if not isinstance(result, CrossValidation):
        raise TypeError(f"`result` must be what `scguide.tl.cross_validate` returns, got {type(result).__name__}.")
    output = Output("cross_validation", ax, show, save)
    if result.pairs.empty and not result.links.empty:
        return output.finish(_bars(result.links["correlation"], "correlation when held out", 0, output))
    if result.pairs.empty and not result.labels.empty:
        accuracy = result.labels["accuracy"].sort_values(ascending=False)
        return output.finish(_bars(accuracy, "held-out cells that find their label", 1 / len(accuracy), output))
    pairs = result.pairs.sort_values("foscttm")
    position, suspect = 100 * (np.arange(len(pairs)) + 0.5) / len(pairs), pairs["suspect"].to_numpy()
    ax = output.axes((5.6, 4))
    ax.plot([0, 100], [0, 1], color="grey", linestyle="--", label=f"random pairs (mean {result.chance})")
    ax.scatter(
        position[~suspect], pairs["foscttm"][~suspect], s=16, label=f"held-out pairs (mean {result.foscttm:.2f})"
    )
    if suspect.any():
        label = f"of these, suspect ({suspect.sum()})"
        ax.scatter(position[suspect], pairs["foscttm"][suspect], s=28, color="tab:red", marker="x", label=label)
    ax.set(xlabel="pairs, best to worst (%)", ylabel="share of cells closer than the partner", ylim=(-0.03, 1.03))
    ax.legend(frameon=False, loc="upper left")
    return output.finish(ax)
