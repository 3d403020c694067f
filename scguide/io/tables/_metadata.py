"""Read a table of cell annotations, and put its rows beside their cells."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from ..._data.checks import listing
from ._annotations import typed_table
from ._names import is_nameless, locate, names_cells, r_spelling, shape

_TOP_ROWS = 50


def _unsuffixed(name: str) -> str:
    """Spell a barcode also without the "-1" of a single run, which Seurat can strip."""
    return re.sub(r"(?<=[ACGT]{8})\.1$", "", r_spelling(name))


def _first_cell(rows: list[list[str]], known: np.ndarray, column: int) -> int:
    """Return the first row of data. Those above the first `known` one may be of cells that were filtered out."""
    start = int(known.argmax())
    below = rows[start : start + 20 * _TOP_ROWS]
    shapes = [{shape(field) for field in own if field} for own in zip_longest(*below, fillvalue="")]
    for at, row in enumerate(rows[: min(start, _TOP_ROWS)]):
        alike = sum(shape(field) in own for field, own in zip(row, shapes, strict=False))
        name = shape("".join(row[column : column + 1]))
        if ("#" in name and name in shapes[column]) or (at and row[0] and alike >= max(len(row) / 2, 1)):
            return at
    return start


@dataclass(frozen=True)
class Metadata:
    """A table of annotations, and where it names some cells."""

    path: Path
    rows: list[list[str]]
    #: The column of cell names, and for each row the position of its cell, or -1.
    column: int
    positions: np.ndarray
    cells: pd.Index

    @classmethod
    def match(cls, rows: list[list[str]], cells: pd.Index, path: Path) -> "Metadata":
        """Find the column that names most of these cells. If a row does, the table is turned."""
        rows = [row for row in rows if not row[0].startswith("# ")]
        if max(map(len, rows), default=0) < 2:
            raise ValueError(f"{path} needs a column of cell names, and at least one of annotations beside it.")
        across, down = (
            max((locate(own, cells, _unsuffixed) >= 0).sum() for own in islice(lines, 3))
            for lines in (rows, zip_longest(*rows, fillvalue=""))
        )
        if across > max(down, 2):
            rows = [list(row) for row in zip_longest(*rows, fillvalue="")]
        columns = list(zip_longest(*rows, fillvalue=""))
        # Names do not repeat, so most columns need no search.
        named = [at for at, own in enumerate(columns) if at == 0 or len(set(own)) > len(own) / 4]
        found = {at: locate(columns[at], cells, _unsuffixed) for at in named}
        counts = {at: len(np.unique(own[own >= 0])) for at, own in found.items()}
        # Row numbers fit cells that are numbered too, so the headings decide among columns that fit about as well.
        fitting = [at for at, count in counts.items() if count >= max(counts.values()) / 2 and count]
        headed = [at for at in fitting if any(map(names_cells, columns[at][:3]))]
        is_counter = is_nameless(columns[0][0]) and all(map(str.isdecimal, columns[0][1:]))
        others = [at for at in fitting if at and counts[at] >= counts[0] and len(set(columns[at])) == len(rows)]
        if is_counter and not headed and 0 in fitting and others:
            raise ValueError(
                f"Both the first column of {path} and {columns[others[0]][0]!r} hold numbers that its cells have. "
                "Call the one with their names 'cell'."
            )
        best = max(headed or counts, key=counts.__getitem__)
        return cls(path, rows, best, found[best], cells)

    @property
    def share(self) -> float:
        """How much of the table, or else of the cells, the other has."""
        return float((self.positions >= 0).sum() / max(1, min(len(self.rows) - 1, len(self.cells))))

    @property
    def names(self) -> pd.Index:
        """The names that it seems to give its cells."""
        body = self.rows[1:] or self.rows
        distinct = [len(set(column)) * (not column[-1].isdecimal()) for column in zip_longest(*body, fillvalue="")]
        at = self.column if (self.positions >= 0).any() else int(np.argmax(distinct))
        return pd.Index([row[at] for row in body if len(row) > at], dtype=object)

    @property
    def _start(self) -> int:
        """The first row of data."""
        return _first_cell(self.rows, self._known, self.column)

    @property
    def _known(self) -> np.ndarray:
        known = self.positions >= 0
        known[0] &= self.rows[0][0] != ""  # A header's "0", as pandas writes it, names no cell.
        return known

    @property
    def has_header(self) -> bool:
        """Whether any row comes before those of cells."""
        return self._start > 0

    @property
    def strangers(self) -> list[str]:
        """The names in its rows of data that no cell has."""
        start = self._start
        rows = (row for row, at in zip(self.rows[start:], self.positions[start:], strict=True) if at < 0)
        return [row[self.column] for row in rows if any(row[self.column :][:1]) and row not in self.rows[:start]]

    def _header(self, start: int) -> list[str]:
        width = Counter(map(len, self.rows[start:])).most_common(1)[0][0]
        above = [row for row in self.rows[:start] if len(row) >= width - 1]
        if not above:
            raise ValueError(
                f"{self.path} has no header: it starts with {self.rows[0][:3]}. Add a row of column names."
            )
        complete = [row for row in above if len(row) >= width and all(row[1:]) and len(set(row)) == len(row)]
        headed = [row for row in above if names_cells("".join(row[self.column : self.column + 1]))]
        return (headed or complete or above)[-1]

    def table(self) -> pd.DataFrame:
        """Return a row for each cell, in their order. A cell that the table lacks has missing values."""
        known, header = self._known, self._header(self._start)
        own: dict[int, list[str]] = {}
        for at in np.flatnonzero(known).tolist():
            row = self.rows[at]
            if own.setdefault(self.positions[at], row)[self.column :] != row[self.column :]:
                raise ValueError(
                    f"{self.path} has two different rows for the cell {row[self.column]!r}. If they are of different "
                    "samples, keep those of this one."
                )
            if len(row) > len(header):
                raise ValueError(
                    f"The row of {row[self.column]!r} in {self.path} has {len(row)} fields, but the header has "
                    f"{len(header)} ({listing(header, 4)}). Name every column, and quote text that holds a delimiter."
                )
        rows = [own.get(position, []) for position in range(len(self.cells))]
        columns = [
            (name, [row[at] if at < len(row) else "" for row in rows])
            for at, name in enumerate(header)
            if name and at != self.column
        ]
        return typed_table(columns, self.cells, self.path)
