"""Read an AnnData or a MuData from a zarr store."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mudata
from anndata import AnnData
from mudata import MuData

from ..._warn import warn
from .._lazy import large_nodes, open_lazily
from .._limits import check_memory
from .._streams import damaged
from ._hdf5 import blaming


def is_zarr(folder: Path) -> bool:
    """Tell a store from any other folder."""
    return any((folder / name).is_file() for name in (".zgroup", "zarr.json", ".zarray"))


def _arrays(group: Any) -> Iterator[Any]:
    yield from (array for _, array in group.arrays())
    for _, own in group.groups():
        yield from _arrays(own)


def _check_chunks(array: Any, path: Path) -> None:
    """Look for lost files. zarr reads them as zeros, since it does not write a chunk that holds only zeros."""
    is_dense = re.search(r"(^|/)(X|layers/[^/]+)$", array.path) is not None
    is_never_zero = re.search(r"(^|/)((X|layers/[^/]+)/(data|indices)|_index(/values)?)$", array.path) is not None
    if not (is_dense or is_never_zero) or array.size < 2 or array.nchunks_initialized >= array.nchunks:
        return
    if is_never_zero:
        raise damaged(path, f"files of {array.path} are missing")
    warn(
        f"Parts of {array.path} have no file in {path}, and are read as zeros. If the store was copied, check that the "
        "copy is complete."
    )


def open_zarr(path: Path) -> Any:
    """Return the group of a store that anndata or mudata wrote, if none of its files is lost."""
    import zarr

    with blaming(path, "zarr"):
        group = zarr.open(path, mode="r")
        if not isinstance(group, zarr.Group) or not ("obs" in group or "mod" in group):
            raise ValueError(
                f"{path} is a zarr store without an AnnData or a MuData at its top, or is incomplete. If it holds one "
                "further in, as SpatialData does under tables/, give that folder."
            )
        arrays = list(_arrays(group))
        sizes = {array.path: array.size for array in arrays}
        for array in arrays:
            _check_chunks(array, path)
            if array.basename == "indptr" and array[-1] != sizes.get(array.path.removesuffix("indptr") + "data"):
                raise damaged(path, f"files of {array.path} are missing")
        return group


def _size(node: Any) -> int:
    return int(node.nbytes) if hasattr(node, "dtype") else sum(array.nbytes for array in _arrays(node))


def read_zarr(path: Path, *, lazy: bool) -> AnnData | MuData:
    """Read a store. See `Reading` for `lazy`."""
    group = open_zarr(path)
    with blaming(path, "zarr"):
        on_disk = large_nodes(group) if lazy else []
        check_memory(_size(group) - sum(map(_size, on_disk)), path)
        return open_lazily(group) if on_disk else mudata.read_zarr(path)
