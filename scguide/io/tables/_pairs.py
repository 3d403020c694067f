"""Read a table of paired cells."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..._data.checks import listing
from ._annotations import MISSING
from ._names import even_rows, locate, shape, two_columns, zeros_hint


def _first_pair(named: list[tuple[str, ...]], positions: np.ndarray, cells: dict[str, pd.Index]) -> int:
    """Return the first row below the titles and the header."""
    if not (positions >= 0).any():
        return len(named) - 1
    start = int((positions >= 0).any(0).argmax())
    # A row whose names are shaped like those of cells is a pair that went wrong, not a header.
    shapes = [set(map(shape, index[:1000])) for index in cells.values()]
    for at, names in enumerate(named[:start]):
        if all(shape(name) in own for name, own in zip(names, shapes, strict=True)) and set(names) != {"0", "1"}:
            return at
    return start


def match_pairs(
    rows: list[list[str]], cells: dict[str, pd.Index], path: Path, *, gaps: bool = False
) -> list[tuple[str, str]]:
    """Return the pairs of two modalities under the cells' own names. With `gaps`, a row may lack one of them."""
    rows = even_rows(rows, path, "cell names, one pair a row")
    finders = [partial(locate, known=index) for index in cells.values()]
    columns = two_columns(rows, finders, list(cells), path)
    named = [tuple(row[at] for at in columns) for row in rows]
    positions = np.array([find(own) for find, own in zip(finders, zip(*named, strict=True), strict=True)])
    if len(rows) == 1 and (positions < 0).all():
        raise ValueError(f"{path} holds no pairs, only {listing(rows[0], 3)}. Add a row for each pair of cells.")
    start = _first_pair(named, positions, cells)
    lacking = np.isin(np.array(named, object), list(MISSING)).T & (positions < 0)
    kept = [
        at for at in range(start, len(rows)) if rows[at] not in rows[:start] and not (gaps and lacking[:, at].any())
    ]
    for side, (name, index) in enumerate(cells.items()):
        if absent := [named[at][side] for at in kept if positions[side, at] < 0]:
            hint = zeros_hint(absent[0], index) or f"Its cells have names like {index[0]!r}."
            raise ValueError(f"{path} names cells that are not in {name!r}: {listing(absent, 3)}. {hint}")
    source, target = (index[own[kept]] for index, own in zip(cells.values(), positions, strict=True))
    return list(zip(source, target, strict=True))
