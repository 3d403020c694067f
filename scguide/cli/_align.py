"""`scguide align`: read, check the outputs, align, transfer, write."""

import logging
import shlex
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from anndata import AnnData
from mudata import MuData

from .. import get, io, tl
from .._data.checks import listing
from .._data.run import Run
from ..report import render
from . import _evidence
from ._annotations import SideTable, add_metadata, transfer_source
from ._inputs import NamedFiles, Reader, read_inputs
from ._outputs import cell_table, check_outputs, check_suffix
from ._parsing import per_input
from ._terminal import in_flags, terminal

logger = logging.getLogger("scguide")

_PER_INPUT = ("use_rep", "assay", "layer", "batch_key")


def _check_together(pairs: NamedFiles, bridge: NamedFiles, no_pairs: bool, gtf: Path | None, auto: bool) -> None:
    if pairs and (bridge or no_pairs):
        other = "--bridge, whose cells are its pairs" if bridge else "--no-pairs"
        raise ValueError(f"--pairs does not go with {other}. Leave one of them out.")
    if gtf is not None and not auto:
        raise ValueError("--gtf serves to find links, so it needs --links auto. Add that, or leave --gtf out.")


def _refuted(mdata: MuData, key: str) -> list[str]:
    """Return the sources whose pairs the other evidence has outvoted."""
    checks = get.verdict(mdata, key=key).checks
    return list(checks["source"][(checks["evidence"] == "pairs") & ~checks["used"].astype(bool)])


def _align_by_names(
    attempt: Callable[[_evidence.Pairs | None], MuData], modalities: dict[str, AnnData], reader: Reader, key: str
) -> MuData:
    """Take equal names as pairs, unless chance explains them or the links speak against them."""
    unpaired = _evidence.shared_by_chance(modalities, reader)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tl.VerdictWarning)
        mdata = attempt(_evidence.named_pairs(modalities, unpaired) if unpaired else None)
    if not (refuted := _refuted(mdata, key)):
        if (verdict := get.verdict(mdata, key=key)).status != "good":
            warnings.warn(f"The verdict is {verdict.status!r}. {verdict.reasons[0]}", tl.VerdictWarning, stacklevel=1)
        return mdata
    warnings.warn(
        f"The cells that have the same name in {listing(refuted)} and in the reference are not alike, so they are "
        "aligned again as different cells. If they should be pairs, check their names; if not, pass --no-pairs.",
        stacklevel=1,
    )
    return attempt(_evidence.named_pairs(modalities, unpaired + refuted))


def _write(mdata: MuData, key: str, output: Path, table: Path | None, report: Path | None) -> None:
    with ExitStack() as stack:  # No output appears until all are complete.
        if report is not None:
            logger.info("Making the report")
            page = render(mdata, key=key, reword=in_flags)
            stack.enter_context(io.writing(report)).write_text(page, encoding="utf-8")
        if table is not None:
            io.write_table(cell_table(mdata, key), table, stack.enter_context(io.writing(table)))
        io.write_data(mdata, output)


def run(
    *,
    inputs: Sequence[Path],
    output: Path,
    table: Path | None,
    report: Path | None,
    force: bool,
    keys: Sequence[str],
    cells_in: Sequence[str],
    encoding: str | None,
    metadata: NamedFiles,
    links: Sequence[tuple[str | None, Any]],
    gtf: Path | None,
    bridge: NamedFiles,
    pairs: NamedFiles,
    no_pairs: bool,
    transfer: Sequence[str],
    transfer_from: str | None,
    min_score: float | None,
    seed: int,
    **settings: Any,
) -> None:
    """Take the options of the command. The `settings` are arguments of `tl.align`."""
    with terminal() as notes:
        link_files, key = [own for own in links if isinstance(own[1], Path)], settings["key_added"]
        auto, outputs = len(link_files) < len(links), [path for path in (output, table, report) if path is not None]
        _check_together(pairs, bridge, no_pairs, gtf, auto)
        beside = [path for _, path in (*metadata, *link_files, *bridge, *pairs, (None, gtf)) if path is not None]
        check_outputs(outputs, [*inputs, *beside], force)
        check_suffix(output, ".h5mu")
        if not transfer and (transfer_from is not None or min_score is not None):
            warnings.warn("--transfer-from and --min-score have no effect without --transfer.", stacklevel=1)

        columns = [*transfer, settings["label_key"], *(own.split("=")[-1] for own in settings["batch_key"])]
        reader = Reader(encoding, set(filter(None, columns)))
        annotations, pair_tables, link_tables = (SideTable.read(reader, own) for own in (metadata, pairs, link_files))
        cells = [own.first_names() for own in (*annotations, *pair_tables)]
        modalities, whole = read_inputs(reader, inputs, keys, cells_in, cells, linked=bool(links))
        names = list(modalities)
        by_names = not (pairs or bridge or no_pairs)
        add_metadata(modalities, annotations, reader, paired=whole is not None or (by_names and not links))
        way = (
            cells_in if len(cells_in) == 1 and "=" not in cells_in[0] else ()
        )  # One value for all is the bridge's too.
        paired = _evidence.read_bridge(modalities, bridge, reader, way) if bridge else None

        settings = {name: value for name, value in settings.items() if value is not None}
        settings["batch_key"] = [io.storable(own) for own in settings["batch_key"]]
        settings |= {name: per_input(settings[name], names, f"--{name.replace('_', '-')}") for name in _PER_INPUT}
        if "label_key" in settings:
            settings["label_key"] = io.storable(settings["label_key"])
        sources: dict[str, str] = {}

        def attempt(known: _evidence.Pairs | None) -> MuData:
            mdata, keypoints = _evidence.combined(modalities, whole, known, paired)
            for column in map(io.storable, transfer):
                first = bool(links or bridge) or len(names) > 2
                sources[column] = transfer_source(mdata, names, column, transfer_from, key, reference_first=first)
            io.check_storable(mdata, output)
            io.check_room(mdata, output)
            if table is not None:
                io.check_table((sum(mdata.mod[name].n_obs for name in names), 6 + 2 * len(transfer)), table)
            if "links" not in settings:
                settings["links"] = _evidence.find_links(mdata, names, link_tables, gtf, reader, auto=auto)
            tl.align(mdata, names, keypoints=keypoints, rng=seed, **settings)
            return mdata

        if by_names and whole is None:
            _evidence.spell_alike(modalities)
        if by_names:
            mdata = _align_by_names(attempt, modalities, reader, key) if links else attempt(None)
        else:
            mdata = attempt(_evidence.listed_pairs(modalities, pair_tables, reader))
        for column, source in sources.items():
            for target in (name for name in names if name != source):
                logger.info("Transferring %s from %s to %s", column, source, target)
                tl.transfer_labels(mdata, column, source=source, target=target, min_score=min_score, key=key)
        Run(shlex.join(["scguide", *sys.argv[1:]]), reader.sentences, notes).write(mdata, key)
        _write(mdata, key, output, table, report)
        logger.info("Wrote %s", ", ".join(map(str, outputs)))
