"""Read an AnnData or a MuData from a zarr store."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mudata
from anndata import AnnData
from mudata import MuData

from ._hdf5 import blaming
from ._limits import check_memory
from ._streams import damaged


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
    warnings.warn(
        f"Parts of {array.path} have no file in {path}, and are read as zeros. If the store was copied, check that the "
        "copy is complete.",
        stacklevel=2,
    )


def read_zarr(path: Path) -> AnnData | MuData:
    """Read a store that anndata or mudata wrote."""
    import zarr

    with blaming(path, "zarr"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Object at .* is not recognized")
        group = zarr.open(path, mode="r")
        if not isinstance(group, zarr.Group) or not ("obs" in group or "mod" in group):
            raise ValueError(
                f"{path} is a zarr store without an AnnData or a MuData at its top, or is incomplete. If it holds one "
                "further in, as SpatialData does under tables/, give that folder."
            )
        arrays = list(_arrays(group))
        check_memory(sum(array.nbytes for array in arrays), path)
        sizes = {array.path: array.size for array in arrays}
        for array in arrays:
            _check_chunks(array, path)
            if array.basename == "indptr" and array[-1] != sizes.get(array.path.removesuffix("indptr") + "data"):
                raise damaged(path, f"files of {array.path} are missing")
        return mudata.read_zarr(path)
