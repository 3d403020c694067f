"""`scguide demo`."""

from pathlib import Path
from typing import Any

import click

from .. import datasets, io, metrics, pl, pp, tl
from ._terminal import terminal


def run(dataset: str, output: Path, seed: int) -> None:
    """Align an example, score it and plot it."""
    with terminal():
        if dataset == "pbmc":
            click.echo("700 real blood cells. Their genes are split, artificially, into two panels.")
            mdata, twins = (datasets.pbmc_panels(overlap=overlap, rng=seed) for overlap in (0, 1))
        else:
            whole = datasets.snare_seq() if dataset == "snare" else datasets.scgem()
            mdata = twins = pp.hide_pairs(whole, 20, rng=seed)
        tl.align(mdata, use_rep="X", rng=seed)
        if twins is not mdata:
            click.echo("FOSCTTM needs both views of each cell, so it comes from a second run that has them, unpaired.")
            tl.align(twins, use_rep="X", rng=seed)
        click.echo(f"Label transfer accuracy: {metrics.transfer_accuracy(mdata, 'cell_type'):.1%}")
        click.echo(f"FOSCTTM: {metrics.foscttm(twins):.3f} (0 is perfect, 0.5 is chance)")
        _save(pl.matching(mdata, "cell_type", show=False), output)
        click.echo(f"Wrote {output}")


def _save(ax: Any, output: Path) -> None:
    import matplotlib.pyplot as plt

    with io.writing(output) as path:
        ax.figure.savefig(path, format="png", dpi=130, bbox_inches="tight")
    plt.close(ax.figure)
