"""Read a table of markers, in any of the shapes that people keep them in."""

import re
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from .._data.checks import listing
from .._features import is_antigen, is_recognised
from ._annotations import MISSING
from ._names import is_nameless

_TYPES = re.compile(
    r"(cell)?(type|name|class|population|label|cluster|group|identity|annotation)s?(names?)?|celltypes?"
)
_MARKERS = re.compile(
    r"((pos|neg)(itive|ative)?)?(marker|gene|markergene|feature|antigen|antibod(y|ie)|protein|symbol)s?(symbol|name)?s?\d*"
    r"|(pos|neg)(itive|ative)?|names"
)
_SIGNS = re.compile(r"sign|direction|expression|status|level|avglog2?fc|log2?(fc|foldchanges?)")
_PLUS = re.compile(r"\++|pos(itive)?|hi(gh)?|up|yes|true|x|\+?\d*[.,]?\d*[1-9][\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_MINUS = re.compile(r"[-\u2212\u2013]([\d.,]+(e[-+]?\d+)?)?|neg(ative)?|low?|down|no|false", re.IGNORECASE)
_NEITHER = re.compile(r"0([.,]0*)?|\+/-|-/\+|\u00b1|\?|any|")
#: Between markers: a delimiter, or what follows a sign, as in "CD3+CD8+" and "CD3- CD56+".
_BETWEEN = re.compile(r"[,;|\n]|(?<=\+)(?=[^+])|(?<=\S[-\u2212\u2013])(?:\s+|(?=CD\d))")
_TOP_ROWS = 10


def _is_heading(field: str, pattern: re.Pattern[str]) -> bool:
    return pattern.fullmatch(re.sub(r"[\W_]", "", field.lower())) is not None


def _sign(field: str) -> str | None:
    """Return "+", "-", "" for a field that says neither, or `None` for one that is no sign."""
    patterns = {"": _NEITHER, "+": _PLUS, "-": _MINUS}
    return "" if field in MISSING else next((sign for sign, own in patterns.items() if own.fullmatch(field)), None)


def _split(field: str) -> list[str]:
    """Return the markers of a field. Spaces part them too, unless they are within an antigen's name."""
    parts = [part.strip() for part in _BETWEEN.split("" if field in MISSING else field) if part.strip()]
    whole = [is_antigen(part.rstrip("+-\u2212\u2013")) or not re.search(r"\w[-+]? +\w\w", part) for part in parts]
    return [word for part, is_one in zip(parts, whole, strict=True) for word in ([part] if is_one else part.split())]


def _negated(marker: str) -> str:
    return marker.rstrip("+-\u2212\u2013") + "-"


def _grid(header: list[str], body: list[list[str]]) -> list[tuple[str, str]] | None:
    """Read a row for each type and a column for each marker, filled with signs."""
    signs = [[_sign(field) for field in row[1:]] for row in body]
    if len(header) < 3 or not all(header[1:]) or any(None in row for row in signs) or not any(map(any, signs)):
        return None
    return [
        (row[0], f"{marker}{sign}")
        for row, own in zip(body, signs, strict=True)
        for marker, sign in zip(header[1:], own, strict=True)
        if sign
    ]


def _headed(header: list[str], body: list[list[str]], path: Path) -> list[tuple[str, str]]:
    """Read the columns that the header calls the type, its markers, and perhaps their sign."""
    markers = [at for at, name in enumerate(header) if _is_heading(name, _MARKERS)]
    types = [at for at, name in enumerate(header) if _is_heading(name, _TYPES) and at not in markers]
    types = [at for at in types if "type" in header[at].lower()] or types or [int(0 in markers)]
    if len(types) > 1:
        raise ValueError(f"{path} has types in {listing(header[at] for at in types)}. Keep one of those columns.")
    signs = [at for at, name in enumerate(header) if _is_heading(name, _SIGNS)][:1]
    if markers[-1] == max(
        at for at, name in enumerate(header) if name
    ):  # Further markers may follow without a heading.
        markers += range(markers[-1] + 1, len(header))
    found, name = [], ""
    for row in body:
        name, sign = row[types[0]] or name, _sign(row[signs[0]]) if signs else ""  # A merged cell is filled only once.
        if sign is None:
            raise ValueError(f"{path} has {row[signs[0]]!r} under {header[signs[0]]!r}. Write + or - there.")
        for at in markers:
            is_negative = sign == "-" or header[at].lower().startswith("neg")
            found += [(name, _negated(marker) if is_negative else marker) for marker in _split(row[at])]
    return found


def _are_features(names: list[str]) -> bool:
    names = [name.rstrip("+-") for name in names if name]
    return sum(map(is_antigen, names)) > len(names) / 2 or (
        bool(names) and not any(" " in name for name in names) and is_recognised(pd.Index(names)) and len(names) > 3
    )


def _turned(rows: list[list[str]]) -> list[list[str]]:
    return [list(column) for column in zip(*rows, strict=True)]


def _pairs(rows: list[list[str]], path: Path) -> list[tuple[str, str]]:
    for at, row in enumerate(rows[:_TOP_ROWS]):
        body = [own for own in rows[at + 1 :] if own != row]
        is_turned = _is_heading(row[0], _MARKERS) or _are_features([own[0] for own in body])
        header, *lines = _turned([row, *body]) if is_turned else [row, *body]
        if (found := _grid(header, lines)) is not None:
            return found
        if any(_is_heading(field, _MARKERS) for field in row) and sum(map(bool, row)) > 1:
            return _headed(row, body, path)
    rows = [row for row in rows if any(row[1:])]
    if rows and _are_features([row[0] for row in rows[1:]]):  # A column for each type.
        rows = _turned(rows)
    elif rows and (_is_heading(rows[0][0], _TYPES) or is_nameless(rows[0][0])):
        rows = rows[1:]
    return [(row[0], marker) for row in rows for field in row[1:] for marker in _split(field)]


def read_markers(rows: list[list[str]], path: Path) -> dict[str, list[str]]:
    """Return the markers of each type. Those that it lacks end in a minus."""
    columns = zip_longest(*(row for row in rows if not row[0].startswith("#")), fillvalue="")
    rows = _turned([list(column) for column in columns if any(column)])
    if rows and is_nameless(rows[0][0]) and all(row[0].isdecimal() for row in rows[1:]) and len(rows[0]) > 2:
        rows = [row[1:] for row in rows]
    markers: dict[str, list[str]] = {}
    for name, marker in _pairs(rows, path):
        markers.setdefault(name, []).append(marker)
    if len(markers) < 2 or "" in markers:
        raise ValueError(
            f"{path} needs the markers of two or more types. Give it the columns 'cell_type' and 'markers', with rows "
            "such as 'NK' and 'CD56, CD3-'."
        )
    return markers
