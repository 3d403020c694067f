"""Read a file of pairs, and find its names among the cells."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

from .._data.checks import listing

_MAX_COLUMNS = 8


def _spelling(name: str) -> str:
    """Undo what R does to column names: dots for dashes, and an X before a digit."""
    return re.sub(r"^X(?=\d)", "", re.sub(r"[- :]", ".", unicodedata.normalize("NFC", name)))


def locate(names: Iterable[str], cells: pd.Index) -> np.ndarray:
    """Return the position of each name among unique `cells`, or -1. Where it is unambiguous, R's spelling counts."""
    wanted = pd.Index(list(names), dtype=object)
    positions = cells.get_indexer(wanted)
    if (positions < 0).any():
        respelt = pd.Series(np.arange(len(cells)), index=cells.map(_spelling))
        respelt = respelt[~respelt.index.duplicated(keep=False)]
        positions[positions < 0] = respelt.reindex(wanted[positions < 0].map(_spelling), fill_value=-1)
    return positions


def _hint(name: str, cells: pd.Index) -> str:
    if name.isdecimal() and name.lstrip("0") in set(cells.str.lstrip("0")):
        return "Leading zeros differ; a spreadsheet drops them unless the column is formatted as text."
    return f"Its cells have names like {cells[0]!r}."


def _columns(rows: list[list[str]], cells: dict[str, pd.Index], path: Path) -> tuple[int, int]:
    """Choose the two columns, in the order of `cells`, by where the names are found."""
    width = min(max(map(len, rows)), _MAX_COLUMNS)
    found = [[locate((row[column] for row in rows), index) >= 0 for column in range(width)] for index in cells.values()]
    scores = {
        (a, b): (int((found[0][a] & found[1][b]).sum()), int(found[0][a].sum() + found[1][b].sum()))
        for a, b in permutations(range(width), 2)
    }
    best = [columns for columns, score in scores.items() if score == max(scores.values())]
    for row in rows[:5]:  # Where both orders fit, as with running numbers, a header decides, or else the order given.
        for a, b in best:
            if [row[a].lower(), row[b].lower()] == [name.lower() for name in cells]:
                return a, b
    if len({frozenset(columns) for columns in best}) > 1 and scores[best[0]][0]:
        raise ValueError(f"More than two columns of {path} look like cell names. Keep only those two.")
    return best[0]


def match_pairs(rows: list[list[str]], cells: dict[str, pd.Index], path: Path) -> list[tuple[str, str]]:
    """Return the pairs under the cells' own names. Rows above the first known name are titles or a header."""
    if max(map(len, rows), default=0) < 2:
        raise ValueError(f"{path} needs two columns of cell names, one pair a row.")
    rows = [row + [""] * (_MAX_COLUMNS - len(row)) for row in rows if not row[0].startswith("#")] or rows
    columns = _columns(rows, cells, path)
    positions = np.array(
        [locate((row[at] for row in rows), index) for at, index in zip(columns, cells.values(), strict=True)]
    )
    start = int((positions >= 0).any(0).argmax())
    # A row whose names are shaped like those of cells is a pair that went wrong, not a header.
    shapes = [set(index[:1000].str.replace(r"\d+|[ACGT]{6,}", "#", regex=True)) for index in cells.values()]
    for at, row in enumerate(rows[:start]):
        like_cells = (re.sub(r"\d+|[ACGT]{6,}", "#", row[c]) in shape for c, shape in zip(columns, shapes, strict=True))
        if all(like_cells) and [row[column] for column in columns] not in (["0", "1"], ["1", "0"]):
            start = at
            break
    if not (positions >= 0).any():
        start = len(rows) - 1
    kept = [at for at in range(start, len(rows)) if rows[at] not in rows[:start]]
    for column, own, (name, index) in zip(columns, positions, cells.items(), strict=True):
        if absent := [rows[at][column] for at in kept if own[at] < 0]:
            raise ValueError(
                f"{path} names cells that are not in {name!r}: {listing(absent, 3)}. {_hint(absent[0], index)}"
            )
    source, target = (index[own[kept]] for index, own in zip(cells.values(), positions, strict=True))
    return list(zip(source, target, strict=True))
