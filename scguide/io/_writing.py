"""Write results, and find beforehand what would stop that."""

import errno
import io
import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import anndata
import h5py
import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData
from mudata import MuData

from .._files import atomic
from ._limits import size_text

_SHEET = (1_048_576, 16_384)
_TRIAL_ROWS = 100
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Do as `atomic`, and name the cause of a failure."""
    try:
        with atomic(path) as temporary:
            yield temporary
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports a full disk under several types.
        if str(error).startswith("Could not write"):  # Another output, written within this block.
            raise
        causes = [error, error.__cause__, error.__context__]
        is_full = any(
            getattr(own, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or re.search("No space left|quota", str(own))
            for own in causes
        )
        cause = "the disk is full. Free some space, or write elsewhere" if is_full else str(error).rstrip(".")
        raise OSError(f"Could not write {path}: {cause}. Nothing was changed.") from error


def _parts(data: AnnData | MuData) -> dict[str, AnnData | MuData]:
    return {"": data} | ({f" of {name!r}": own for name, own in data.mod.items()} if isinstance(data, MuData) else {})


def _allowing_text() -> Any:
    """Allow the type that pandas 3 keeps all text in, which anndata 0.12 writes only on request."""
    return anndata.settings.override(allow_write_nullable_strings=True)


def check_storable(data: AnnData | MuData, path: Path) -> None:
    """Write the annotations to memory, since a value that no file can hold would show only after the work."""
    with h5py.File(io.BytesIO(), "w") as file, _allowing_text(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for where, own in _parts(data).items():
            trials = {f"`uns[{name!r}]`": value for name, value in own.uns.items()}
            for axis in ("obs", "var"):
                table = getattr(own, axis).iloc[:_TRIAL_ROWS]
                trials |= {f"the column {name!r} in `{axis}`": table[[name]] for name in table}
            for what, value in trials.items():
                try:
                    anndata.io.write_elem(file, "trial", value)
                except Exception as error:
                    raise ValueError(
                        f"Cannot write {path}: no file can hold {what}{where} ({error}). Remove it from the input."
                    ) from error


def _bytes(matrix: Any) -> int:
    if scipy.sparse.issparse(matrix):
        return int(matrix.data.nbytes + 4 * matrix.nnz)
    return int(matrix.nbytes) if isinstance(matrix, np.ndarray) else 0


def check_room(data: AnnData | MuData, path: Path) -> None:
    """Refuse a disk that cannot hold even the matrices."""
    parts = [own for own in _parts(data).values() if isinstance(own, AnnData)]
    size = sum(
        _bytes(matrix)
        for own in parts
        for matrix in (own.X, getattr(own.raw, "X", None), *own.obsm.values(), *own.obsp.values())
    ) + sum(_bytes(layer) for own in parts for name, layer in own.layers.items() if name is not None)
    if size > (free := shutil.disk_usage(path.resolve().parent).free):
        raise ValueError(
            f"Cannot write {path}: it takes over {size_text(size)}, and the disk has {size_text(free)} free. Free some "
            "space, or write elsewhere."
        )


def write_data(data: AnnData | MuData, path: Path) -> None:
    """Write an h5ad or an h5mu file."""
    with writing(path) as temporary, _allowing_text():
        data.write_h5mu(temporary) if isinstance(data, MuData) else data.write_h5ad(temporary)


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def check_table(shape: tuple[int, int], path: Path) -> None:
    """Refuse a table that a workbook cannot hold, and warn of a name that promises another format."""
    if _is_workbook(path) and (shape[0] >= _SHEET[0] or shape[1] > _SHEET[1]):
        raise ValueError(
            f"Cannot write {path}: a sheet holds {_SHEET[0] - 1:,} rows and {_SHEET[1]:,} columns, and the table has "
            f"{shape[0]:,} and {shape[1]:,}. Name it .csv."
        )
    if path.suffix.lower() in (".xls", ".ods", ".parquet", ".h5ad", ".rds", ".json"):
        warnings.warn(f"{path} will hold CSV text. Name it .csv, .tsv or .xlsx.", stacklevel=2)


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    def cell(value: object) -> object:
        if isinstance(value, float):
            return None if np.isnan(value) else float(f"{value:.4g}")
        if not isinstance(value, str):
            return None if value is pd.NA else value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub(" ", value))
        text.data_type = "s"  # Text that starts with "=" would be a formula.
        return text

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("cells")
    sheet.freeze_panes = "A2"
    sheet.append(list(map(cell, table.columns)))
    for row in table.itertuples(index=False):
        sheet.append(list(map(cell, row)))
    book.save(path)


def _as_text(value: object) -> object:
    """Keep a spreadsheet from running a name or a label as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA) else value


def write_table(table: pd.DataFrame, path: Path, place: Path) -> None:
    """Write the columns to `place`, as the workbook, TSV or CSV that the name of `path` asks for."""
    if _is_workbook(path):
        _write_workbook(table, place)
        return
    table = table.rename(columns=_as_text)
    for column in table.select_dtypes(exclude="number"):
        table[column] = table[column].astype(object).map(_as_text)
    separator = "\t" if re.search(r"\.(tsv|tab)(\.\w+)?$", path.name.lower()) else ","
    table.to_csv(place, index=False, sep=separator, float_format="%.4g", encoding="utf-8-sig")
