"""Read a matrix or a data frame that R saved by itself, or a list of them."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData

from ...._data.checks import listing
from ...tables import Table, describes_features, is_clear, to_anndata, weigh
from ._assays import modality_of, name_modalities, new_adata
from ._frames import count_rows, is_frame, read_column, read_frame, row_names
from ._matrices import dense_rows, is_empty, is_matrix, names_of, read_transposed
from ._values import RValue, UnreadableError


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
    return column.is_numeric and column["dim"].is_null and not describes_features(name)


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


def read_table(value: RValue, path: Path, cells_in: str | None) -> AnnData:
    """Return the cells of a matrix or a data frame. By R's habit they are its columns, unless its names say not."""
    if is_frame(value):
        matrix, rows, columns = _split_frame(value)
    else:
        names, columns = names_of(value)
        if names is None or columns is None:
            raise _unnamed(value)
        matrix, rows = read_transposed(value, len(names), len(columns)), pd.DataFrame(index=names)
    table = Table(path, matrix.T, rows, pd.DataFrame(index=columns), "")
    cells_in = cells_in or ("rows" if is_clear(table) and weigh(table) > 0 else "columns")
    if cells_in == "rows":
        matrix = matrix.T.tocsr()
        table = replace(table, matrix=matrix)
    if not is_frame(value):  # Only a frame has annotations among its numbers.
        return new_adata(matrix, *((rows, table.columns) if cells_in == "rows" else (table.columns, rows)))
    adata = to_anndata(table, cells_in)
    adata.X = scipy.sparse.csr_matrix(adata.X)
    return adata


def read_table_list(tables: RValue, path: Path, cells_in: str | None) -> dict[str, AnnData]:
    """Return a list's tables as modalities, unless they are samples, or forms of the same measurements."""
    names = [name for name, _ in tables.items()]
    if "" in names or len(set(names)) < len(names):
        raise UnreadableError(
            "a list of tables without names of their own, so that one must be chosen", "as.matrix(x[[1]])"
        )
    chosen = name_modalities({name: modality_of(name) for name in names})
    modalities = {modality: read_table(tables.entry(name), path, cells_in) for name, modality in chosen.items()}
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
