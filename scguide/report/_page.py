"""Gather the parts of the report, and fill in its template."""

import os
import re
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import numpy as np
from mudata import MuData

from .. import get
from .._data.colors import MISSING
from .._data.versions import versions
from .._files import atomic
from ..store import Stored
from ._advice import advice
from ._evidence import EvidenceSummary
from ._orphans import Orphans
from ._pictures import Canvas
from ._predictions import SURE, Prediction
from ._sides import ShownSide

_SHOWN_COLUMNS = 12  # Each adds three pictures and a pass over the cells.


def _percent(share: float) -> str:
    """Round a share, but never to none or all if it is not."""
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def _shade(effect: float, limit: float) -> str:
    """Return red for a positive effect and blue for a negative one, the deeper the nearer to the `limit`."""
    return f"rgba({'178,24,43' if effect > 0 else '33,102,172'},{min(abs(effect) / limit, 1):.2f})"


def _find_orphans(stored: Stored, sides: dict[str, ShownSide], predictions: list[Prediction]) -> list[Orphans]:
    """Look in each query, and in the reference if it was given a query's column."""
    *queries, reference = stored.keys
    directions = [(name, reference) for name in queries]
    directions += [(reference, own.source.name) for own in predictions if own.target.name == reference]
    return [Orphans.find(stored, sides[own], sides[other], predictions) for own, other in dict.fromkeys(directions)]


def render(mdata: MuData, *, key: str = "scguide", reword: Callable[[str], str] = str) -> str:
    """Return the page that :func:`write_report` writes.

    Parameters
    ----------
    mdata, key
        As in :func:`write_report`.
    reword
        Is applied to each of scguide's own reasons and pieces of advice, in which Python names stand in backticks.
    """
    import jinja2

    stored = Stored.read(mdata, key)
    sides = {name: ShownSide.read(stored, name) for name in stored.keys}
    *queries, reference = sides.values()
    verdict, run = get.verdict(mdata, key=key), stored.run
    transfers = [own for own in stored.transfers() if own.source in sides]
    evidence = [EvidenceSummary.read(stored, query, reference) for query in queries]
    predictions = [Prediction.read(stored, own, sides) for own in transfers[:_SHOWN_COLUMNS]]
    orphans = _find_orphans(stored, sides, predictions) if stored.is_checked else []
    steps = advice(verdict.status, evidence, predictions, orphans, calibrated=stored.is_checked)
    reasons = list(map(reword, verdict.reasons))

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "grouped": "{:,}".format,
        "percent": _percent,
        "signed": "{:+z.1f}".format,
        "spans": re.compile("`([^`]+)`").split,
    }
    environment.globals |= {"shade": _shade, "quantile": np.nanquantile, "SURE": SURE, "MISSING": MISSING}
    return environment.from_string((files(__package__) / "report.html").read_text(encoding="utf-8")).render(
        settings=stored.settings,
        atlas=stored.atlas,
        calibrated=stored.is_checked,
        status=verdict.status,
        reasons=reasons,
        steps=list(map(reword, steps)),
        run=run,
        version=versions()["scguide"],
        warnings=[warning for warning in run.warnings if warning not in reasons] if run else [],
        queries=queries,
        reference=reference,
        evidence=evidence,
        predictions=predictions,
        unshown=transfers[_SHOWN_COLUMNS:],
        orphans=orphans,
        canvas=Canvas.of(stored, sides),
    )


def write_report(mdata: MuData, path: str | os.PathLike[str], *, key: str = "scguide") -> None:
    """Write one HTML file with the verdict, the embedding, and the score and markers of each transferred type.

    It needs no network and no other file.

    Parameters
    ----------
    mdata
        The result of :func:`scguide.tl.align` and, for the types, of :func:`scguide.tl.transfer_labels`. It is not
        changed.
    path
        The file to write. One that exists is replaced once the new one is whole.
    key
        The `key_added` of the alignment.
    """
    path = Path(path).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"`path` must name a file in a folder that exists, got {str(path)!r}.")
    page = render(mdata, key=key)
    with atomic(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
