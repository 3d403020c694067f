"""Read delimited text and spreadsheets, however they were saved, as rows of trimmed text."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SNIFFED_LINES = 40
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLANKS = " \t\r\n\xa0\ufeff\u200b\x1a"


def _decode(raw: bytes, path: Path, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    elif marked is None and 0 in head:
        raise ValueError(f"{path} is not a text table. Save it as CSV, TSV or xlsx.")
    try:
        return raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        readable = raw.decode("utf-8", "replace")
        is_mostly_utf8 = len(re.findall(r"[^\x00-\x7f\ufffd]", readable)) > readable.count("\ufffd")
        if marked or (is_mostly_utf8 and encoding is None):
            line = raw.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"{path} has a damaged character on line {line}. Mend it, or name its --encoding."
            ) from error
    try:
        text = raw.decode(encoding or "cp1252")
    except (UnicodeDecodeError, LookupError) as error:
        raise ValueError(
            f"{path} is neither UTF-8 nor {encoding or 'Windows-1252'}. Name its --encoding, or save it as UTF-8."
        ) from error
    if encoding is None:
        example = re.findall(r"\w*[^\x00-\x7f]+\w*", text)[0]
        message = f"{path} is not UTF-8 and was read as Windows-1252. If {example!r} looks wrong, pass --encoding."
        warnings.warn(message, stacklevel=2)
    return text


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline=None)
    source = (line.strip() for line in lines) if delimiter == " " else lines
    for row in csv.reader(source, delimiter=delimiter, skipinitialspace=delimiter != "\t"):
        fields = [field.strip(_BLANKS) for field in row]
        if any(fields) and not fields[0].startswith("```"):
            yield fields


def _delimiter(text: str) -> str:
    """Return the first delimiter that cuts most lines into the same number of fields, two or more."""
    if declared := re.match(r'"?sep=(.)"?\s', text):
        return declared[1]

    def regularity(delimiter: str) -> float:
        widths = Counter(map(len, islice(_split(head, delimiter), _SNIFFED_LINES)))
        return max((count for width, count in widths.items() if width > 1), default=0) / max(1, widths.total())

    head = "\n".join(islice(io.StringIO(text, newline=None), 4 * _SNIFFED_LINES))
    scores = {}
    for delimiter in _DELIMITERS:
        try:
            scores[delimiter] = regularity(delimiter)
        except csv.Error:  # A wide line that this delimiter leaves as one huge field.
            scores[delimiter] = 0
    return next(
        (delimiter for delimiter in _DELIMITERS if scores[delimiter] >= 0.5), max(scores, key=scores.__getitem__)
    )


def _sheet_rows(raw: bytes, path: Path) -> Iterator[list[str]]:
    import openpyxl

    try:
        sheet = openpyxl.load_workbook(io.BytesIO(raw), data_only=True).worksheets[0]
    except (zipfile.BadZipFile, KeyError, OSError) as error:
        raise ValueError(f"{path} is a zip archive but no xlsx workbook. Unpack it, or save it as CSV.") from error
    for row in sheet.iter_rows(min_col=sheet.min_column):
        # A format such as 0000 is how a spreadsheet keeps leading zeros.
        widths = (len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 0 for cell in row)
        fields = [
            "" if cell.value is None else str(cell.value).strip(_BLANKS).zfill(width)
            for cell, width in zip(row, widths, strict=True)
        ]
        if any(fields):
            yield fields


def read_rows(path: Path, encoding: str | None) -> Iterator[list[str]]:
    """Yield the rows that are not blank, without empty fields at their ends. `encoding` is tried if UTF-8 fails."""
    raw = path.read_bytes()
    try:
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
        if raw.startswith(b"PK\x03\x04"):
            rows = _sheet_rows(raw, path)
        else:
            text = _decode(raw, path, encoding)
            rows = _split(text, _delimiter(text))
        for row in rows:
            while not row[-1]:
                row.pop()
            yield row
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path} is a damaged or incomplete gzip file. Copy or download it again.") from error
    except csv.Error as error:
        raise ValueError(
            f"{path} cannot be read as a table ({error}). Look for a quote that is never closed."
        ) from error
