"""Read a table of measurements, with names in its header and first column."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData

from ._text import read_rows

_HEAD_ROWS = 200
_NUMBER = re.compile(r"[-+\u2212(]?\d*[.,]?\d[\d.,' \xa0\u202f]*([eE][-+]?\d+)?\)?")
_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "-", "inf", "-inf"}
_TOTALS = {"total", "totals", "grand total", "sum"}
_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


def _is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def _is_text(column: tuple[str, ...]) -> bool:
    """Tell a column of labels, or an empty one, from measurements with a few faults."""
    n_numbers = sum(map(_is_number, column))
    n_words = sum(field.lower() not in _MISSING for field in column) - n_numbers
    return n_words > n_numbers or not any(column)


def _header(head: list[list[str]], path: Path) -> tuple[int, list[str]]:
    """Return the number of the first row of data, and the name of each column but the first."""
    widths = Counter(len(row) for row in head if len(row) > 1 and any(map(_is_number, row[1:])))
    if not widths:
        raise ValueError(f"{path} holds no table of numbers. It needs a header, and a name at the start of each row.")
    width = max(widths, key=lambda value: (widths[value], value))
    first = next((at for at, row in enumerate(head) if len(row) >= max(2, width - 1)), 0)
    while len(head) > first + 2 and len(head[first + 1]) >= width - 1 and not any(map(_is_number, head[first + 1][1:])):
        first += 1  # A title that happens to have as many fields as the header.
    header = head[first]
    names = header if len(header) == width - 1 and header[0] else header[1:]  # R writes no field over the row names.
    if len(names) < width - 1 or not all(names):
        raise ValueError(f"A column of {path} has no name. The header starts with {header[:3]}; fill in its gaps.")
    if all(map(_is_number, names)) and (len(set(names)) < len(names) or not all(map(str.isdecimal, names))):
        raise ValueError(f"{path} has no header: its first row starts with {header[:3]}. Add a row of column names.")
    return first + 1, names


def _decimal_mark(rows: list[list[str]], path: Path) -> str:
    fields = [field for row in rows for field in row[1:200] if _is_number(field)]
    commas = [field for field in fields if "," in field]
    if not commas:
        return "" if not any("." in field for field in fields) else "."
    both = next((field for field in commas if "." in field), None)
    if both is not None:
        return "," if both.rfind(",") > both.rfind(".") else "."
    if not all(map(_AMBIGUOUS.fullmatch, commas)):
        return "," if all(field.count(",") == 1 for field in commas) else "."
    if any("." in field for field in fields):
        return "."
    raise ValueError(
        f"In {path}, the comma of {commas[0]!r} may mark decimals or thousands. Save it without thousands separators, "
        "or with decimal points."
    )


def _number(field: str, decimal: str) -> float:
    """Read a number as spreadsheets write it. `decimal` is empty if the first rows showed no mark."""
    text = re.sub(r"[' ]", "", unicodedata.normalize("NFKC", field)).replace("\N{MINUS SIGN}", "-")
    text = f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text
    if decimal == "," or (not decimal and "," in text and not _AMBIGUOUS.fullmatch(text)):
        return float(re.sub(r"\.(?=\d{3}([.,]|$))", "", text).replace(".", "!").replace(",", "."))
    return float(re.sub(r",(?=\d{3}([.,]|$))", "", text) if decimal else text)


def _numbers(fields: list[str], decimal: str, names: list[str], where: str) -> np.ndarray:
    try:
        values = np.array(fields if decimal != "," else ["!"], np.float64)
    except ValueError:
        values = np.full(len(fields), np.nan)
        for column, field in enumerate(fields):
            try:
                values[column] = _number(field, decimal)
            except ValueError:
                break
    if not np.isfinite(values).all():
        column = int(np.isfinite(values).argmin())
        raise ValueError(
            f"{where} has {fields[column]!r} under {names[column]!r}, not a number. Fill it in or remove it."
        )
    return values.astype(np.float32)


def _body(rows: Iterator[list[str]], header: list[str], path: Path, *, warn: bool = False) -> Iterator[list[str]]:
    """Yield the rows of data, all as wide as the table, without comments, totals and repeated headers."""
    for row in rows:
        if row[0].lower().rstrip(":") in _TOTALS:
            if warn:
                warnings.warn(
                    f"The row {row[0]!r} of {path} is taken as a sum of the others, and left out.", stacklevel=2
                )
            continue
        if row[-len(header) :] == header or (row[0].startswith("#") and len(row) <= len(header)):
            continue
        if len(row) > len(header) + 1 or not row[0]:
            raise ValueError(
                f"The row {row[:2]} of {path} needs a name and {len(header)} values, but has {len(row) - 1}."
            )
        yield row + [""] * (len(header) + 1 - len(row))


def read_table(path: Path, encoding: str | None) -> AnnData:
    """Return the table with its rows as cells. Columns of text go to `obs`."""
    rows = read_rows(path, encoding)
    head = list(islice(rows, _HEAD_ROWS))
    start, header = _header(head, path)
    sample = list(_body(iter(head[start:]), header, path))
    if not sample:
        raise ValueError(f"{path} has a header but no rows.")
    decimal = _decimal_mark(sample, path)
    is_text = np.array([_is_text(column) for column in zip(*(row[1:] for row in sample[:40]), strict=True)])
    numeric, textual = np.flatnonzero(~is_text) + 1, np.flatnonzero(is_text) + 1
    features = [header[column - 1] for column in numeric]
    names, labels, parts = [], [], []
    for row in _body(chain(head[start:], rows), header, path, warn=True):
        fields = [row[column] for column in numeric] if len(textual) else row[1:]
        values = _numbers(fields, decimal, features, f"The row {row[0]!r} of {path}")
        names.append(row[0])
        labels.append([row[column] or None for column in textual])
        parts.append((np.flatnonzero(values).astype(np.int32), values[values != 0]))
    if sum("." in name and _is_number(name) for name in names) > len(names) / 2:
        raise ValueError(
            f"The first column of {path} holds numbers such as {names[0]}, not names. Put the names first."
        )
    starts = np.cumsum([0, *(len(indices) for indices, _ in parts)])
    indices, values = map(np.concatenate, zip(*parts, strict=True))
    matrix = scipy.sparse.csr_matrix((values, indices, starts), (len(names), len(features)))
    obs = pd.DataFrame(labels, index=names, columns=[header[column - 1] for column in textual], dtype="category")
    dense = matrix.nnz > 0.5 * len(names) * len(features)
    return AnnData(matrix.toarray() if dense else matrix, obs=obs, var=pd.DataFrame(index=features))
