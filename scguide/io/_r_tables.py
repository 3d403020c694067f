"""Read a matrix or a data frame that R saved by itself, or a list of them."""

import re
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData

from .._data.checks import listing
from .._features import guess_kind
from ._r_assays import modality_of, name_modalities, new_adata
from ._r_frames import count_rows, is_frame, read_column, read_frame, row_names
from ._r_matrices import dense_rows, is_empty, is_matrix, names_of, read_transposed
from ._r_values import RValue, UnreadableError

_BARCODE = re.compile(r"[ACGT]{8}")
_SAMPLE = 200
#: Columns that describe a feature or a cell, although they are numbers.
_ANNOTATION = re.compile(
    r"start|end|length|width|entrez([._]?(gene)?[._]?id)?|n(count|feature)_\w+|percent[._]\w+|.*_snn_res\..*"
    r"|(seurat_)?clusters?|leiden|louvain|batch",
    re.IGNORECASE,
)


def is_table(value: RValue) -> bool:
    """Tell a matrix, or a data frame whose columns are mostly numbers."""
    if not is_frame(value):
        return is_matrix(value) and not is_empty(value)
    numeric = [_is_measured(name, column) for name, column in value.items()]
    return count_rows(value) > 0 and sum(numeric) > len(numeric) / 2


def is_table_list(value: RValue) -> bool:
    """Tell a list of tables, such as ``Read10X`` returns."""
    return value.kind == "list" and bool(value.data) and all(map(is_table, value.data))


def _is_measured(name: str, column: RValue) -> bool:
    return column.is_numeric and column["dim"].is_null and not _ANNOTATION.fullmatch(name)


def _are_barcodes(names: pd.Index) -> bool:
    sample = names[:: max(1, len(names) // _SAMPLE)]
    return sum(bool(_BARCODE.search(name)) for name in sample) > len(sample) / 2


def _has_cells_in_rows(rows: pd.Index, columns: pd.Index) -> bool:
    """R's habit is features as rows, so only the names can say otherwise."""
    if _are_barcodes(rows) != _are_barcodes(columns):
        return _are_barcodes(rows)
    return guess_kind(rows) is None and guess_kind(columns) is not None and len(rows) > len(columns)


def _unnamed(value: RValue) -> UnreadableError:
    return UnreadableError(
        f"{value.describe()} that does not name both its features and its cells",
        remedy="Set its rownames() and colnames() in R, and save it again.",
    )


def _floats(column: RValue) -> np.ndarray:
    values: Any = read_column(column, len(column.data))
    return values if isinstance(values, np.ndarray) else values.to_numpy(np.float64, na_value=np.nan)


def _split_frame(frame: RValue) -> tuple[scipy.sparse.csr_matrix, pd.DataFrame, pd.Index]:
    """Return the transposed numbers, the other columns under the rows' names, and the names of the numbers' columns."""
    measured = [(name, column) for name, column in frame.items() if _is_measured(name, column)]
    rest = [(name, column) for name, column in frame.items() if not _is_measured(name, column)]
    rows = row_names(frame)
    first = frame.items()[0][1]
    # A tibble, a data.table and what read.csv returns have the names in their first column.
    if (rows is None or rows.str.isdigit().all()) and (first.kind == "character" or "factor" in first.classes):
        names = pd.Series(read_column(rest.pop(0)[1], count_rows(frame)), dtype=object)
        rows = pd.Index(names.where(names.notna(), "NA").to_numpy(), dtype=object)
    if rows is None:
        raise _unnamed(frame)
    labels = RValue("character", [name for name, _ in rest])
    annotations = read_frame(RValue("list", [column for _, column in rest], {"names": labels}), rows)
    matrix = dense_rows([_floats(column) for _, column in measured], len(rows))
    return matrix, annotations, pd.Index([name for name, _ in measured], dtype=object)


def read_table(table: RValue, cells_in: str | None) -> AnnData:
    """Return the cells of a matrix or a data frame."""
    if is_frame(table):
        matrix, rows, columns = _split_frame(table)
    else:
        names, columns = names_of(table)
        if names is None or columns is None:
            raise _unnamed(table)
        matrix, rows = read_transposed(table, len(names), len(columns)), pd.DataFrame(index=names)
    if cells_in == "rows" or (cells_in is None and _has_cells_in_rows(rows.index, columns)):
        return new_adata(matrix.T.tocsr(), rows, pd.DataFrame(index=columns))
    return new_adata(matrix, pd.DataFrame(index=columns), rows)


def read_table_list(tables: RValue, cells_in: str | None) -> dict[str, AnnData]:
    """Return a list's tables as modalities, unless they are samples, or forms of the same measurements."""
    names = [name for name, _ in tables.items()]
    if "" in names or len(set(names)) < len(names):
        raise UnreadableError(
            "a list of tables without names of their own, so that one must be chosen", "as.matrix(x[[1]])"
        )
    chosen = name_modalities({name: modality_of(name) for name in names})
    modalities = {modality: read_table(tables.entry(name), cells_in) for name, modality in chosen.items()}
    for (name, one), (other_name, other) in combinations(modalities.items(), 2):
        if {name, other_name} <= {"rna", "atac", "adt"}:
            continue
        if one.var_names.isin(other.var_names).mean() > 0.5 or not one.obs_names.isin(other.obs_names).any():
            raise UnreadableError(
                f"a list of tables ({listing(names, 4)}) that are not different measurements of the same cells, so "
                "that one must be chosen",
                "as.matrix(x[[1]])" if is_frame(tables.data[0]) else "x[[1]]",
            )
    return modalities
