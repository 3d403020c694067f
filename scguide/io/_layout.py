"""Tell from the first rows of a table where its header, its names and its numbers are."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from .._data.checks import listing
from ._annotations import MISSING, describes_cells, describes_features
from ._names import shape
from ._numbers import is_number

_NO_WORDS = {word.lower() for word in MISSING} | {"none", "-", "inf", "-inf"}
_COUNTER = re.compile(r"|x|index|row|#|no\.?|unnamed: ?0|\.\.\.1", re.IGNORECASE)
_NAMES = re.compile(r"(cell|barcode|spot|gene|feature|peak)s?[\W_]?(id|name|barcode|symbol)?s?", re.IGNORECASE)
_BARCODE = re.compile(r"[ACGT]{8}")


def is_text(fields: list[str] | tuple[str, ...]) -> bool:
    """Tell labels, or gaps alone, from measurements with a few faults."""
    counts = Counter(fields)
    n_numbers = sum(count for field, count in counts.items() if is_number(field))
    n_words = sum(count for field, count in counts.items() if field.lower() not in _NO_WORDS) - n_numbers
    return n_words > n_numbers or not n_numbers


def _has_numbers(row: list[str]) -> bool:
    return len(row) > 1 and any(map(is_number, row[1:]))


def _header(head: list[list[str]], path: Path) -> tuple[int, list[str]]:
    """Return the position of the header, and a name for each column."""
    widths = Counter(len(row) for row in head if _has_numbers(row) and not row[0].startswith("#"))
    if not widths:
        raise ValueError(f"{path} holds no table of numbers. It needs a header, and a name at the start of each row.")
    width = max(widths, key=lambda value: (widths[value], value))
    wide = [at for at, row in enumerate(head) if len(row) >= max(2, width - 1)] or [0]
    if width == 2 and wide[0] and _has_numbers(head[wide[0]]):
        wide.insert(0, wide[0] - 1)
    first = wide[0]
    # A title may happen to have as many fields as the header. A row of labels below the header has repeats.
    for at in wide[1:-1]:
        if _has_numbers(head[at]):
            break
        if len(set(head[at])) > 0.9 * len(head[at]) and not describes_cells(head[at][0]):
            first = at
    header = head[first]
    if len(header) == width - 1 and header[0]:  # R writes no field over the row names.
        header = ["", *header]
    names = header[1:]
    if len(header) < width or not all(names):
        raise ValueError(f"A column of {path} has no name. The header starts with {header[:3]}; fill in its gaps.")
    if all(map(is_number, names)) and (len(set(names)) < len(names) or not all(map(str.isdecimal, names))):
        raise ValueError(f"{path} has no header: its first row starts with {header[:3]}. Add a row of column names.")
    return first, header


def _name_column(header: list[str], columns: list[tuple[str, ...]], texts: list[int], path: Path) -> int:
    """Return the column of names: the first, unless that holds row numbers, labels or measurements."""
    first, unique = columns[0], [at for at in texts if at and len(set(columns[at])) > 0.9 * len(columns[at])]
    named = [at for at in unique if _NAMES.fullmatch(header[at]) or all(map(_BARCODE.search, columns[at]))]
    repeats = len(set(first)) <= len(first) / 2
    if all(map(is_number, first)):
        is_counter = _COUNTER.fullmatch(header[0]) is not None and all(map(str.isdecimal, first))
        if not _NAMES.fullmatch(header[0]) and (others := named or [at for at in unique if at == 1 and is_counter]):
            return others[0]
        if len(set(first)) < 0.9 * len(first) or _BARCODE.search(header[0]) or not all(map(str.isdecimal, first)):
            if unique:
                return unique[0]
            raise ValueError(
                f"The first column of {path} holds numbers such as {first[0]}, not names. Put the names first."
            )
    elif repeats and len(header) == 3 and 1 in texts and 2 not in texts and not describes_cells(header[0]):
        raise ValueError(
            f"{path} lists one value a row ({listing(header)}). Make it a table with a row for each cell and a column "
            "for each feature, or save it as mtx."
        )
    elif repeats and unique:
        return (named or unique)[0]
    return 0


@dataclass(frozen=True)
class Layout:
    """The columns of a table."""

    header: list[str]
    #: The positions of the column of names, of the annotations and of the measurements.
    names: int
    annotations: list[int]
    numeric: list[int]

    @classmethod
    def find(cls, head: list[list[str]], path: Path, annotations: set[str]) -> tuple["Layout", int]:
        """Return the layout, and the first row below the header. `annotations` are known to be no features."""
        first, header = _header(head, path)
        rows = [row for row in head[first + 1 :] if _has_numbers(row) and row[1:] != header[1:]]
        rows = [row + [""] * (len(header) - len(row)) for row in rows if not row[0].startswith("#")]
        if not rows:
            raise ValueError(f"{path} has a header but no rows.")
        columns = list(zip(*rows, strict=False))[: len(header)]
        texts = [at for at, own in enumerate(columns) if not "".join(own).isdecimal() and is_text(own)]
        names, apart = _name_column(header, columns, texts, path), set(texts)
        apart |= {
            at
            for at, name in enumerate(header)
            if not _BARCODE.search(name) and (name in annotations or describes_cells(name) or describes_features(name))
        }
        by_name = [header[at] for at in apart - {names, *texts}]
        # Cells may be called c1_batch2, c2_batch2 and so on, and a table may hold nothing but scores.
        is_all = len(apart | {names}) == len(header) and all(
            name.lower().endswith(("score", "scores")) for name in by_name
        )
        if is_all or len(set(map(shape, by_name))) < len(by_name) / 5:
            apart = {at for at in apart if at in texts or header[at] in annotations}
        ignored = {0} if names and _COUNTER.fullmatch(header[0]) else set()
        numeric = [at for at in range(len(header)) if at != names and at not in apart and at not in ignored]
        if not numeric:
            raise ValueError(
                f"{path} holds annotations ({listing(header[1:], 4)}), but no measurements. Pass it as `metadata`."
            )
        return cls(header, names, sorted(apart - ignored - {names}), numeric), first + 1
