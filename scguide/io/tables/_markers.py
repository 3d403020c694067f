"""Read a table of markers, in the shapes that people keep them in. One that could mean two things is refused."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from ..._data.checks import listing
from ..._data.labels import spelling
from ..._features import is_antigen, split_markers
from ._annotations import MISSING
from ._names import is_nameless, names_notes
from ._numbers import is_number, number

_TYPES = re.compile(
    r"(cell)?(sub)?(type|name|class|population|set|lineage|label|cluster|group|identity|annotation)s?(names?)?|cells?"
)
_NOUNS = r"(marker|gene|markergene|feature|antigen|antibod(y|ie)|protein|symbol)s?(symbol|name)?s?\d*"
_PRESENT = re.compile(rf"(pos(itive)?|high|present|expressed)({_NOUNS})?|(official)?{_NOUNS}|names")
_ABSENT = re.compile(rf"(neg(ative)?|low|absent|notexpressed)({_NOUNS})?")
_SIGNS = re.compile(r"sign|direction|expression|status|state|level|weight")
_CHANGES = re.compile(r"(avg)?log2?(fc|foldchanges?)")
_WORDS = {
    "+": re.compile(r"\++|[12]|pos(itive)?|hi(gh)?|bright|up|yes|true|x", re.IGNORECASE),
    "-": re.compile(r"[-\u2212\u2013][12]?|neg(ative)?|low?|down|no", re.IGNORECASE),
    "0": re.compile(r"0|false", re.IGNORECASE),
    "": re.compile(r"\+/-|-/\+|\u00b1|\?|any|dim|int|mid|", re.IGNORECASE),
}
_CHANGE = re.compile(r"([-+]?)(inf|[\d.,]+(e[-+]?\d+)?)", re.IGNORECASE)
_TOP_ROWS = 10
_REMEDY = "Give it the columns 'cell_type' and 'markers', with rows such as 'NK' and 'CD56, CD3-'."

Rows = list[list[str]]
Pairs = list[tuple[str, str]]


def _is_heading(field: str, *patterns: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(re.sub(r"[\W_]", "", field.lower())) for pattern in patterns)


def _sign(field: str) -> str | None:
    """Return "+", "-", "0", "" for a field that says nothing, or `None` for one that is no sign."""
    if is_number(field):
        field = f"{number(field, ',' if ',' in field else '.'):g}"
    return "" if field in MISSING else next((sign for sign, own in _WORDS.items() if own.fullmatch(field)), None)


def _markers(field: str) -> list[str]:
    return [] if field in MISSING else split_markers(field)


def _turned(rows: Rows) -> Rows:
    return [list(column) for column in zip(*rows, strict=True)]


@dataclass(frozen=True)
class _Reader:
    path: Path
    is_feature: Callable[[str], bool]

    def are_markers(self, fields: Sequence[str]) -> bool:
        names = [name.rstrip("+-\u2212\u2013") for field in fields for name in _markers(field)]
        return sum(is_antigen(name) or self.is_feature(name) for name in names) > len(names) / 2

    def has_types_in_rows(self, rows: Rows) -> bool:
        """Tell whether the markers run along the first row, or down the first column."""
        across, down = self.are_markers(rows[0][1:]), self.are_markers([row[0] for row in rows[1:]])
        if across == down:
            raise ValueError(f"{self.path} has no header that shows which names are types and which markers. {_REMEDY}")
        return across

    def grid(self, rows: Rows) -> Pairs | None:
        """Read types against markers, with a sign where they meet."""
        columns = sorted(_turned(rows), key=lambda column: not _is_heading(column[0], _TYPES))
        rows = [row for row in _turned(columns) if row[0].lower() not in ("total", "sum")]
        if len(rows) < 2 or len(rows[0]) < 3 or not all(rows[0][1:]):
            return None
        fields = [field for row in rows[1:] for field in row[1:] if field]
        wrong = [field for field in fields if _sign(field) is None]
        if len(wrong) >= len(fields) / 2 or any(_is_heading(name, _PRESENT, _SIGNS) for name in rows[0][1:]):
            return None
        if wrong:
            raise ValueError(f"{self.path} has {wrong[0]!r} among its signs. Write +, - or nothing there.")
        if _is_heading(rows[0][0], _PRESENT) or not (_is_heading(rows[0][0], _TYPES) or self.has_types_in_rows(rows)):
            rows = _turned(rows)
        found = ((row[0], name, _sign(own)) for row in rows[1:] for name, own in zip(rows[0][1:], row[1:], strict=True))
        return [(name, f"{marker}{sign}") for name, marker, sign in found if sign in ("+", "-")]

    def negatives(self, heading: str, fields: Sequence[str]) -> list[bool]:
        """Read a column of signs, or of log fold changes."""
        is_change = _is_heading(heading, _CHANGES)
        signs = [(own := _CHANGE.fullmatch(field)) and own[1] if is_change else _sign(field) for field in fields]
        if wrong := [field for field, sign in zip(fields, signs, strict=True) if sign in (None, "0")]:
            raise ValueError(f"{self.path} has {wrong[0]!r} under {heading!r}. Write + or - there.")
        return [sign == "-" for sign in signs]

    def headed(self, header: list[str], body: Rows) -> Pairs:
        """Read the columns that the header calls the type, its markers, and perhaps their sign."""
        columns = dict(enumerate(_turned(body)))
        markers = [at for at in columns if _is_heading(header[at], _PRESENT, _ABSENT)]
        if markers and not any(header[markers[-1] + 1 :]):  # Further markers may follow without a heading.
            markers += range(markers[-1] + 1, len(header))
        signs = [at for at in columns if _is_heading(header[at], _SIGNS, _CHANGES)][:1]
        types = [at for at in columns if _is_heading(header[at], _TYPES) and at not in markers] or [int(0 in markers)]
        if len(types) > 1:
            raise ValueError(f"{self.path} has types in {listing(header[at] for at in types)}. Keep one of those.")
        for at, fields in columns.items():
            found = set(map(_sign, fields))
            is_signs = None not in found and ("-" in found or ("0" in found and at in markers))
            is_unread = at not in (*markers, *types, *signs)
            if (is_signs and "+" in found and at not in signs) or (
                is_unread and header[at] and self.are_markers(fields)
            ):
                raise ValueError(
                    f"The column {header[at]!r} of {self.path} may say which markers a type has or lacks. Call it "
                    "'markers' or 'negative' if it lists them, or 'sign' if it holds + and -; or else remove it."
                )
        negatives = self.negatives(header[signs[0]], columns[signs[0]]) if signs else [False] * len(body)
        pairs, name = [], ""
        for row, is_negative in zip(body, negatives, strict=True):
            name = row[types[0]] or name  # A merged cell is filled only once.
            for at in markers:
                lacks = is_negative or _is_heading(header[at], _ABSENT)
                pairs += [(name, own.rstrip("+-\u2212\u2013") + "-" if lacks else own) for own in _markers(row[at])]
        return pairs

    def pairs(self, rows: Rows) -> Pairs:
        """Return each type with each of its markers."""
        for at, row in enumerate(rows[:_TOP_ROWS]):
            body = [own for own in rows[at + 1 :] if own != row]
            if (found := self.grid([row, *body])) is not None:
                return found
            if any(_is_heading(field, _PRESENT) for field in row) and sum(map(bool, row)) > 1:
                return self.headed(row, body)
        while rows and not any(rows[0][1:]):  # Titles.
            rows = rows[1:]
        if numbers := [field for row in rows[1:] for field in row[1:] if is_number(field)]:
            raise ValueError(
                f"{self.path} has numbers such as {numbers[0]} where markers or signs should be. {_REMEDY}"
            )
        if len(rows) > 1 and not self.has_types_in_rows(rows):
            rows = _turned(rows)
        return [(row[0], marker) for row in rows for field in row[1:] for marker in _markers(field)]


def read_markers(rows: Rows, path: Path, is_feature: Callable[[str], bool]) -> dict[str, list[str]]:
    """Return the markers of each type. Without a header, antigens and what `is_feature` show which way it lies."""
    columns = zip_longest(*(row for row in rows if not row[0].startswith("#")), fillvalue="")
    kept = (column for column in columns if any(column) and not names_notes(column[0]))
    rows = _turned([[unicodedata.normalize("NFKC", field) for field in column] for column in kept])
    if rows and is_nameless(rows[0][0]) and all(row[0].isdecimal() for row in rows[1:]) and len(rows[0]) > 2:
        rows = [row[1:] for row in rows]
    markers: dict[str, list[str]] = {}
    names: dict[str, str] = {}
    for name, marker in _Reader(path, is_feature).pairs(rows):
        markers.setdefault(names.setdefault(spelling(name), name), []).append(marker)
    if len(markers) < 2 or "" in markers:
        raise ValueError(f"{path} needs the markers of two or more types. {_REMEDY}")
    return markers
