"""Open an h5ad file, an h5mu file or a zarr store, and leave its large matrices on disk."""

from typing import Any

from anndata import AnnData
from anndata.io import read_elem
from mudata import MuData

from .._disk import disk_matrix
from .._rows import as_lazy

#: A matrix with fewer stored entries is loaded, which makes small runs quicker.
LAZY_ENTRIES = 10_000_000

_SMALL_PARTS = ("obs", "var", "uns", "obsm", "varm", "obsp", "varp")


def is_current(group: Any) -> bool:
    """Tell the layout that anndata has written since version 0.8, whose parts can be read one by one."""
    return all("encoding-type" in own.attrs for own in modality_groups(group).values())


def modality_groups(group: Any) -> dict[str, Any]:
    """Return the groups of a MuData's modalities in their order, or that of an AnnData under ""."""
    if "mod" not in group:
        return {"": group}
    order = [str(name) for name in group["mod"].attrs.get("mod-order", ())]
    return {name: group["mod"][name] for name in dict.fromkeys([*order, *group["mod"]]) if name in group["mod"]}


def matrix_nodes(group: Any) -> dict[str, Any]:
    """Return `X`, the layers and the `X` of `raw`, by their paths within an AnnData's group."""
    paths = ["X", "raw/X", *(f"layers/{name}" for name in group.get("layers", ()))]
    has_raw = "raw" in group and not hasattr(group["raw"], "dtype")
    nodes = {path: group[path] for path in paths if (has_raw or path != "raw/X") and path in group}
    return {path: node for path, node in nodes.items() if node.attrs.get("encoding-type") != "null"}


def is_large(node: Any) -> bool:
    """Tell a matrix that is better left on disk."""
    return bool((node if hasattr(node, "dtype") else node["data"]).size >= LAZY_ENTRIES)


def matrices_of(adata: AnnData) -> dict[str, Any]:
    """Return the matrices of an AnnData, by their paths in its file."""
    layers = {f"layers/{name}": own for name, own in adata.layers.items() if name is not None}
    matrices = {"X": adata.X, "raw/X": getattr(adata.raw, "X", None)} | layers
    return {path: own for path, own in matrices.items() if own is not None}


def assemble(matrices: dict[str, Any], raw_var: Any, **parts: Any) -> AnnData:
    """Make an AnnData of `matrices` that are named by their paths."""
    for folder in ("layers", "obsm"):
        within = {path.partition("/")[2]: own for path, own in matrices.items() if path.startswith(f"{folder}/")}
        parts[folder] = {**parts.get(folder, {}), **within}
    adata = AnnData(matrices.get("X"), **parts)
    if "raw/X" in matrices:
        adata.raw = AnnData(matrices["raw/X"], var=raw_var)
    return adata


def _open_cells(group: Any) -> AnnData:
    matrices = {
        path: as_lazy(disk_matrix(node)) if is_large(node) else read_elem(node)
        for path, node in matrix_nodes(group).items()
    }
    parts = {name: read_elem(group[name]) for name in _SMALL_PARTS if name in group}
    adata = assemble(matrices, read_elem(group["raw/var"]) if "raw/X" in matrices else None, **parts)
    if adata.raw is not None and "raw/varm" in group:
        adata.raw.varm.update(read_elem(group["raw/varm"]))
    return adata


def large_nodes(group: Any) -> list[Any]:
    """Return the matrices that `open_lazily` would leave on disk."""
    groups = modality_groups(group).values() if is_current(group) else ()
    return [node for own in groups for node in matrix_nodes(own).values() if is_large(node)]


def open_lazily(group: Any) -> AnnData | MuData:
    """Read all but the large matrices, which become Dask arrays."""
    modalities = {name: _open_cells(own) for name, own in modality_groups(group).items()}
    if "mod" not in group:
        return modalities[""]
    parts = {name: read_elem(group[name]) for name in (*_SMALL_PARTS, "obsmap", "varmap") if name in group}
    return MuData(modalities, axis=int(group.attrs.get("axis", 0)), **parts)
