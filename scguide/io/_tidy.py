"""Bring what was read into a form that every supported anndata can write."""

import re
from collections.abc import Iterable, MutableMapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData
from mudata import MuData

from .._data.checks import listing
from .._warn import warn
from ._streams import damaged


def storable(name: object) -> str:
    """Spell a name without the slash that h5ad and zarr files cannot hold."""
    text = re.sub(r"[/\\]", "_", str(name))
    return {"_index": "index_", ".": "_", "..": "__", "": "unnamed"}.get(text, text)


def storable_names(names: Iterable[object], path: Path) -> list[str]:
    """Return names that can be stored and that differ, with a warning if any had to change."""
    given, chosen = list(map(str, names)), []
    taken = {name for name in given if storable(name) == name}
    for name in given:
        own, count = storable(name), 0
        while own in chosen or (own != name and own in taken):
            count += 1
            own = f"{storable(name)}-{count}"
        chosen.append(own)
    if changed := {new: old for old, new in zip(given, chosen, strict=True) if old != new}:
        warn(
            f"{path} has names that an h5ad file cannot hold, with a slash or twice: {listing(changed.values(), 3)}. "
            f"They are now {listing(changed, 3)}."
        )
    return chosen


def _is_nullable_text(values: Any) -> bool:
    """Tell pandas' string type, which anndata 0.12 reads but does not write. With pandas 3 it is the usual one."""
    return isinstance(values.dtype, pd.StringDtype) and pd.Index([""]).dtype == object


def _column(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype) and _is_nullable_text(column.cat.categories):
        categories = column.cat.categories.astype(object)
        return pd.Series(pd.Categorical.from_codes(column.cat.codes, categories, column.cat.ordered), column.index)
    if _is_nullable_text(column) or (column.dtype == object and pd.api.types.infer_dtype(column, False) != "string"):
        text = column.astype(object).map(str, na_action="ignore")
        return text.astype("category") if text.isna().any() else text
    return column


def _table(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    names = storable_names(table.columns, path)
    columns = {name: _column(table.iloc[:, at]).array for at, name in enumerate(names)}
    index = table.index.astype(object) if _is_nullable_text(table.index) else table.index
    if index.name is not None:
        name = storable(index.name)
        index = index.rename(None if name in columns and list(columns[name]) != list(index) else name)
    return pd.DataFrame(columns, index=index)


def _entries(entries: MutableMapping[str, Any], path: Path) -> None:
    keys = [key for key in entries if key is not None]
    for key, name in zip(keys, storable_names(keys, path), strict=True):
        value = entries[key]
        if isinstance(value, pd.DataFrame):
            entries[key] = _table(value, path)
        elif isinstance(value, MutableMapping):
            _entries(value, path)
        elif isinstance(value, pd.api.extensions.ExtensionArray):
            column = _column(pd.Series(value))
            entries[key] = column.to_numpy() if column.dtype == object else column.array
        if name != key:
            entries[name] = entries.pop(key)


def _check_sparse(matrix: Any, path: Path) -> None:
    """Refuse positions outside the matrix, which SciPy would follow without a check."""
    if scipy.sparse.issparse(matrix) and matrix.format in ("csr", "csc") and len(matrix.indices):
        size = matrix.shape[matrix.format == "csr"]
        if (np.diff(matrix.indptr) < 0).any() or matrix.indices.min() < 0 or matrix.indices.max() >= size:
            raise damaged(path, "a matrix has entries outside its rows and columns")


def tidy(data: AnnData | MuData, path: Path) -> None:
    """Check the matrices, and change the names and types that could not be written again."""
    if isinstance(data, MuData):
        for adata in data.mod.values():
            tidy(adata, path)
    else:
        for matrix in (data.X, *data.layers.values(), None if data.raw is None else data.raw.X):
            _check_sparse(matrix, path)
        _entries(data.layers, path)
        if data.raw is not None:
            data.raw = AnnData(data.raw.X, var=_table(data.raw.var, path), varm=dict(data.raw.varm))
    data.obs, data.var = _table(data.obs, path), _table(data.var, path)
    for entries in (data.obsm, data.varm, data.obsp, data.varp, data.uns):
        _entries(entries, path)
