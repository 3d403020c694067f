"""The cells of an h5ad file, an h5mu file or a zarr store, read a range at a time and never as a whole."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.io import read_elem

from .._disk import DiskMatrix, disk_matrix, portable
from .._rows import as_lazy
from ._hdf5 import blaming
from ._lazy import assemble, is_current, matrix_nodes, modality_groups
from ._streams import damaged, first_bytes
from ._zarr import is_zarr, open_zarr


def _column(node: Any, span: slice) -> Any:
    """Read a range of one of a table's columns."""
    if hasattr(node, "dtype"):
        values = (node.asstr() if isinstance(node, h5py.Dataset) and node.dtype.kind in "SO" else node)[span]
        return values.astype(object) if values.dtype.kind in "TU" else values
    if "codes" in node:
        return pd.Categorical.from_codes(node["codes"][span], read_elem(node["categories"]), node.attrs["ordered"])
    values, mask = _column(node["values"], span), node["mask"][span]
    return (
        pd.Series(values, dtype=object if values.dtype == object else None)
        .convert_dtypes(convert_string=False)
        .mask(mask)
        .array
    )


@dataclass(frozen=True)
class StoredCells:
    """One modality on disk. It can be sent to a process that sees the same disk."""

    path: Path
    group: Any
    n_obs: int
    #: `X`, the layers, the `X` of `raw` and the arrays of `obsm`, by their paths.
    matrices: dict[str, DiskMatrix]

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredCells, (self.path, portable(self.group), self.n_obs, self.matrices)

    @property
    def columns(self) -> list[str]:
        """The columns of `obs`."""
        return list(map(str, self.group["obs"].attrs["column-order"]))

    def by_rows(self, scratch: Path) -> "StoredCells":
        """Open the matrices. Those that are stored by columns are copied into `scratch`."""
        arrays = {f"obsm/{name}": self.group["obsm"][name] for name in self.group.get("obsm", ())}
        arrays = {path: own for path, own in arrays.items() if getattr(own, "ndim", 0) == 2 and own.dtype.kind in "fiu"}
        nodes = matrix_nodes(self.group) | arrays
        return replace(self, matrices={path: disk_matrix(node, scratch) for path, node in nodes.items()})

    def obs(self, span: slice, columns: Collection[str]) -> pd.DataFrame:
        """Return the names and those of the `columns` that it has."""
        with blaming(self.path, "h5ad, h5mu or zarr"):
            table = self.group["obs"]
            names = pd.Index(np.asarray(_column(table[table.attrs["_index"]], span), object), dtype=object)
            return pd.DataFrame({name: _column(table[name], span) for name in self.columns if name in columns}, names)

    def window(self, span: slice, columns: Collection[str]) -> AnnData:
        """Return some consecutive cells, with their matrices still on disk."""
        matrices = {path: as_lazy(own.window(span)) for path, own in self.matrices.items()}
        raw_var = read_elem(self.group["raw/var"]) if "raw/X" in matrices else None
        return assemble(matrices, raw_var, obs=self.obs(span, columns), var=read_elem(self.group["var"]))


def open_cells(path: Path) -> dict[str, StoredCells]:
    """Return the modalities of a MuData by name, or an AnnData under "". Their matrices are not yet opened."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    if path.is_dir() and is_zarr(path):
        group = open_zarr(path.resolve())
    elif path.is_file() and h5py.is_hdf5(path):
        with blaming(path, "h5ad or h5mu"):
            group = h5py.File(path)
    elif path.suffix in (".h5ad", ".h5mu"):
        raise damaged(path, f"not a complete {path.suffix[1:]} file" if first_bytes(path) else "it is empty")
    else:
        group = None
    if group is None or not ("obs" in group or "mod" in group) or not is_current(group):
        raise ValueError(
            f"{path} is no h5ad, h5mu or zarr of anndata 0.8 or later, so it cannot be read in parts. Convert it in "
            f"Python, with scguide.read({str(path)!r}).write(...)."
        )
    found = {}
    for name, own in modality_groups(group).items():
        names = own["obs"][own["obs"].attrs["_index"]]
        found[name] = StoredCells(path, own, int((names if hasattr(names, "dtype") else names["values"]).shape[0]), {})
    return found
