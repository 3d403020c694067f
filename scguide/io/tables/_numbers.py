"""Read numbers as spreadsheets and R write them."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from ..._warn import warn

_NUMBER = re.compile(r"[-+\u2212(]?\d*[.,]?\d[\d.,'\u2019 \xa0\u202f]*([eE][-+]?\d+)?\)?")
#: A thousand or more, or a number with three decimals.
_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
#: Among this many different whole numbers, and no other fractions, such a number is a count too.
_ENOUGH_WHOLE = 6


def is_number(field: str) -> bool:
    """Tell whether a field is a number, in any country's spelling."""
    return _NUMBER.fullmatch(field) is not None


def plain_mark(fields: Iterable[str]) -> str:
    """Return the decimal mark of the first number that leaves no doubt of it, or ""."""
    for field in fields:
        if ("." in field or "," in field) and is_number(field) and not _AMBIGUOUS.fullmatch(field):
            last = field[max(field.rfind("."), field.rfind(","))]
            return last if field.count(last) == 1 else ".,".replace(last, "")
    return ""


def decimal_mark(fields: Collection[str], whole: Collection[float], path: Path, *, points: bool = False) -> str:
    """Return the mark that some fields use, or "" if they show none.

    `whole` holds the numbers that came before. With `points`, a point is known to mark decimals.
    """
    numbers = list(filter(is_number, fields))
    marked = sorted(field for field in numbers if "." in field or "," in field)
    if (mark := plain_mark(marked)) or not marked:
        return mark
    marks, counts = {field[-4] for field in marked}, {*whole, *(int(field) for field in numbers if field.isdecimal())}
    if len(marks) == 1 and len(counts) >= _ENOUGH_WHOLE and not (points and "." in marks):
        if max(counts) >= 1000:  # Beside a bare 1200, the mark does not set thousands off.
            return marked[0][-4]
        warn(
            f"{marked[0]!r} stands among whole numbers in {path}, and is read as {re.sub('[.,]', '', marked[0])}. If "
            "it is a fraction, save the table as CSV with commas between fields and decimal points."
        )
        return ".,".replace(marked[0][-4], "")
    if "." in marks:
        return "."
    raise ValueError(
        f"In {path}, the comma of {marked[0]!r} may mark decimals or thousands. Save it without thousands separators, "
        "or with decimal points."
    )


def number(field: str, decimal: str) -> float:
    """Return the value of a field, or NaN if it is no number with this decimal mark."""
    text = re.sub(r"['\u2019 ]", "", unicodedata.normalize("NFKC", field)).replace("\N{MINUS SIGN}", "-")
    text = f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text
    if decimal == ",":
        text = text.translate({ord(","): ".", ord("."): ","})
    try:
        return float(re.sub(r"(?<=\d),(?=\d{3}([.,]|$))", "", text).replace("_", "!"))
    except ValueError:
        return np.nan
