"""Put rows under a matrix or a table, changing its type as little as the new rows allow."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from .._rows import dense, is_dask

#: A sparse row with more columns than this gets one NaN instead of a full row of them.
_WIDE = 1000
_EXACT_IN_FLOAT32 = 2**24


def _common_dtype(top: Any, values: np.ndarray) -> np.dtype:
    if top.dtype.kind == "f":
        return np.promote_types(top.dtype, np.float32)
    with np.errstate(invalid="ignore"):
        for dtype in (top.dtype, np.promote_types(top.dtype, np.int32)):
            if np.array_equal(values.astype(dtype), values):
                return dtype
    is_small = is_dask(top) or 0 in top.shape or max(int(top.max()), -int(top.min())) <= _EXACT_IN_FLOAT32
    return np.dtype(np.float32 if is_small else np.float64)


def _like(rows: Any, model: Any) -> Any:
    if scipy.sparse.issparse(model):
        return type(model)(rows)
    return dense(rows)


def stack_matrix(top: Any, rows: Any) -> Any:
    """Append rows, dense or sparse, in the format of `top`. Its dtype widens only if it cannot hold them."""
    dtype = _common_dtype(top, rows.data if scipy.sparse.issparse(rows) else rows)
    top, rows = top.astype(dtype, copy=False), rows.astype(dtype, copy=False)
    if is_dask(top):
        import dask.array

        lazy = dask.array.from_array(_like(rows, top._meta), (max(top.chunksize[0], 1), *top.chunks[1:]), asarray=False)
        return dask.array.concatenate([top, lazy])
    if scipy.sparse.issparse(top):
        return type(top)(scipy.sparse.vstack([top, _like(rows, top)], top.format))
    return np.concatenate([np.asarray(top), _like(rows, top)])


def _is_text(column: pd.Series) -> bool:
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    return pd.api.types.infer_dtype(values) == "string"


def _padded(column: pd.Series, index: pd.Index) -> pd.Series:
    """Reindex. Whole numbers and flags stay so, in pandas' types that allow missing values."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu" and len(index) > len(column):
        column = column.convert_dtypes()
    return column.reindex(index)


def _stack_column(top: pd.Series, rows: pd.Series) -> pd.Series | None:
    """Return `None` if one column cannot hold both, as with text under numbers."""
    if rows.isna().all():
        return _padded(top, top.index.append(rows.index))
    if _is_text(top):
        rows = rows.astype(object).map(str, na_action="ignore")
    elif _is_text(rows):
        return None
    if isinstance(top.dtype, pd.CategoricalDtype):
        known = top.cat.categories
        top = top.cat.add_categories([value for value in rows.dropna().unique() if value not in known])
        return pd.concat([top, rows.astype(object).astype(top.dtype)])
    if _is_text(top):
        return pd.concat([top, rows.astype(top.dtype)])
    both = pd.concat([top, pd.Series(rows.tolist(), rows.index) if rows.dtype == "category" else rows])
    if both.dtype == object and top.dtype != object:
        return None
    return both.astype(top.dtype) if pd.api.types.is_float_dtype(top) else both


def stack_table(top: pd.DataFrame, rows: pd.DataFrame, suffix: str) -> pd.DataFrame:
    """Append rows with other names. A column of theirs that does not fit under its namesake gets `suffix`."""
    index = top.index.append(rows.index).rename(top.index.name)
    columns, extra = {}, {name: column for name, column in rows.items() if name not in top}
    for name, column in top.items():
        both = _stack_column(column, rows[name]) if name in rows else None
        if both is None and name in rows:
            extra[f"{name}{suffix}"] = rows[name]
        columns[name] = _padded(column, index) if both is None else both
    columns |= {name: _padded(column, index) for name, column in extra.items() if name not in columns}
    return pd.DataFrame({name: column.array for name, column in columns.items()}, index=index)


def pad_entry(entry: Any, names: pd.Index) -> Any:
    """Append a row of missing values for each name to an entry of `obsm`."""
    if isinstance(entry, pd.DataFrame):
        table = stack_table(entry, pd.DataFrame(index=names), "")
        # Text with gaps can be written to a file only as categories.
        return table.astype({name: "category" for name, column in table.items() if _is_text(column)})
    shape = (len(names), *entry.shape[1:])
    if entry.dtype.kind not in "biuf":
        return np.concatenate([entry, np.full(shape, "" if entry.dtype.kind in "OSU" else 0, entry.dtype)])
    if scipy.sparse.issparse(entry) and shape[1] > _WIDE:
        gaps = scipy.sparse.csr_matrix(np.full((len(names), 1), np.nan))
        gaps.resize(shape)
        return stack_matrix(entry, gaps)
    return stack_matrix(entry, np.full(shape, np.nan))


def pad_graph(graph: Any, n_cells: int) -> Any:
    """Grow an entry of `obsp` to `n_cells`, of which the new ones have no edges."""
    if not scipy.sparse.issparse(graph):
        return np.pad(graph, (0, n_cells - graph.shape[0]))
    graph = graph.copy()
    graph.resize((n_cells, n_cells))
    return graph
