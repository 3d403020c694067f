"""The commands and their options."""

import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import click
from mudata import MuData

from .. import datasets, metrics, pl, pp, tl
from .._data.checks import as_labels, has_column, listing, obs_column
from .._files import atomic
from ..ot._marginals import TRANSPORTS
from ..prepare import ASSAYS
from ._inputs import read_inputs
from ._outputs import save_plot, write_cell_table, write_report
from ._terminal import terminal

_INPUT = click.Path(exists=True, path_type=Path)
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_OUTPUT = click.Path(dir_okay=False, path_type=Path)
_FORCE = click.option("--force", is_flag=True, help="Replace output files that exist.")
_SEED = click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Seed of all random choices.")


def _check_outputs(paths: Sequence[Path], force: bool) -> None:
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("Two outputs have the same path. Give each its own.")
    for path in paths:
        if path.exists() and not force:
            raise ValueError(f"{path} exists. Pass --force to replace it, or choose another name.")
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"Cannot write {path}: the folder {path.parent} is missing or read-only.")


def _transfer_source(mdata: MuData, names: list[str], column: str, source: str | None) -> str:
    """Return the modality that a column is taken from: the one named, or else the one with the most labelled cells."""
    if source is not None and source not in names:
        raise ValueError(f"--transfer-from must be one of {listing(names)}, got {source!r}.")
    having = [name for name in names[::-1] if has_column(mdata, name, column) and source in (None, name)]
    if not having:
        known = dict.fromkeys(own for name in names if source in (None, name) for own in mdata.mod[name].obs)
        raise ValueError(f"--transfer names {column!r}, which is not among the columns: {listing(known)}.")
    return max(having, key=lambda name: as_labels(obs_column(mdata, name, column, "column")).notna().mean())


def _save(mdata: MuData, path: Path, shown: Path) -> None:
    try:
        mdata.write_h5mu(path)
    except Exception as error:  # HDF5 reports a full disk under several types.
        raise OSError(f"Could not write {shown}; is the disk full? Nothing was changed. ({error})") from error


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="scguide", prog_name="scguide")
def commands() -> None:
    """Align single-cell modalities from a few paired cells."""


@commands.command()
@click.argument("inputs", nargs=-1, required=True, type=_INPUT)
@click.option("-o", "--output", required=True, type=_OUTPUT, help="The h5mu file to write.")
@click.option("--keys", nargs=2, metavar="SOURCE TARGET", help="The modalities to align, or names for two inputs.")
@click.option("--pairs", type=_FILE, help="A table of paired cell names. By default, equal names are pairs.")
@click.option("--label-key", metavar="COLUMN", help="Labels that some cells have on both sides, as keypoints.")
@click.option("--use-rep", metavar="KEY", help="Use X or this obsm key as it is, without preparation.")
@click.option("--assay", nargs=2, type=click.Choice(ASSAYS), help="How to prepare each side. By default inferred.")
@click.option("--method", type=click.Choice(["refined", "kpg-rl", "kpg-rl-gw"]), default="refined", show_default=True)
@click.option("--transport", type=click.Choice(TRANSPORTS), default="unbalanced", show_default=True)
@click.option("--transfer", multiple=True, metavar="COLUMN", help="Predict this column on the other side. Repeatable.")
@click.option("--transfer-from", metavar="KEY", help="The side that has it. By default, the more fully labelled one.")
@click.option("--min-score", type=click.FloatRange(0, 1), help="Leave cells with a lower score unassigned.")
@click.option("--table", type=_OUTPUT, help="Also write each cell's match, confidence and labels as CSV or TSV.")
@click.option("--report", type=_OUTPUT, help="Also write an HTML report with plots and warnings.")
@click.option("--encoding", help="The code page of tables that are not Unicode, such as cp1251.")
@click.option("--device", help="Where to compute, such as cuda.")
@_SEED
@_FORCE
def align(
    inputs: tuple[Path, ...],
    output: Path,
    keys: tuple[str, str] | None,
    pairs: Path | None,
    label_key: str | None,
    use_rep: str | None,
    assay: tuple[str, str] | None,
    method: str,
    transport: str,
    transfer: tuple[str, ...],
    transfer_from: str | None,
    min_score: float | None,
    table: Path | None,
    report: Path | None,
    encoding: str | None,
    device: str | None,
    seed: int,
    force: bool,
) -> None:
    """Align two modalities.

    INPUTS is one h5mu file, or two of: h5ad, 10x h5, a 10x mtx folder, a CSV, TSV or xlsx table.
    """
    with terminal() as notes:
        outputs = [path for path in (output, table, report) if path is not None]
        _check_outputs(outputs, force)
        if output.suffix != ".h5mu":
            raise ValueError(f"The output is an h5mu file, so its name must end in .h5mu; got {output}.")
        click.echo(f"Reading {' and '.join(map(str, inputs))}", err=True)
        mdata, names, keypoints = read_inputs(inputs, keys, pairs, encoding)
        sources = {column: _transfer_source(mdata, names, column, transfer_from) for column in transfer}
        tl.align(
            mdata,
            names,
            keypoints=keypoints,
            label_key=label_key,
            use_rep=use_rep,
            assay=assay,
            method=method,
            transport=transport,
            device=device,
            rng=seed,
        )
        for column, source in sources.items():
            click.echo(f"Transferring {column} from {source}", err=True)
            tl.transfer_labels(mdata, column, source=source, min_score=min_score)
        with ExitStack() as stack:  # No output appears until all are complete.
            if report is not None:
                click.echo("Making the report", err=True)
                write_report(mdata, stack.enter_context(atomic(report)), [*transfer, label_key or "cell_type"], notes)
            if table is not None:
                write_cell_table(mdata, stack.enter_context(atomic(table)))
            _save(mdata, stack.enter_context(atomic(output)), output)
        click.echo(f"Wrote {', '.join(map(str, outputs))}", err=True)


@commands.command()
@click.option("--dataset", type=click.Choice(["pbmc", "snare", "scgem"]), default="pbmc", show_default=True)
@click.option("-o", "--output", type=_OUTPUT, default="scguide_demo.png", show_default=True, help="The plot to write.")
@_SEED
@_FORCE
def demo(dataset: str, output: Path, seed: int, force: bool) -> None:
    """Align an example from 20 pairs, score the result and plot it. Only pbmc needs no download."""
    with terminal():
        _check_outputs([output], force)
        if dataset == "pbmc":
            click.echo("700 real blood cells. Their genes are split, artificially, into two panels.")
            mdata, twins = (datasets.pbmc_panels(overlap=overlap, rng=seed) for overlap in (0, 1))
        else:
            mdata = twins = pp.hide_pairs(
                datasets.snare_seq() if dataset == "snare" else datasets.scgem(), 20, rng=seed
            )
        tl.align(mdata, use_rep="X", rng=seed)
        if twins is not mdata:
            click.echo("FOSCTTM needs both views of each cell, so it comes from a second run that has them, unpaired.")
            tl.align(twins, use_rep="X", rng=seed)
        click.echo(f"Label transfer accuracy: {metrics.transfer_accuracy(mdata, 'cell_type'):.1%}")
        click.echo(f"FOSCTTM: {metrics.foscttm(twins):.3f} (0 is perfect, 0.5 is chance)")
        with atomic(output) as path:
            save_plot(pl.matching(mdata, "cell_type", show=False), path)
        click.echo(f"Wrote {output}")


def main() -> None:
    """Run the command line, with a single line for any mistake in its use."""
    try:
        sys.exit(commands.main(prog_name="scguide", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        click.echo(f"Error: {error.format_message()}", err=True)
        sys.exit(error.exit_code)
    except click.Abort:
        click.echo("Interrupted. No output was written.", err=True)
        sys.exit(130)
