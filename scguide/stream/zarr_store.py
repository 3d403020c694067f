"""The zarr store of an atlas: a MuData without counts, with the fitted sample beside it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.io import write_elem

from .sources import BLOCK_CELLS

FORMAT_VERSION = 1

_MODEL = "model.h5mu"
_VERSION = "scguide-atlas-version"


def _encoded(node: Any, kind: str, version: str, **attributes: Any) -> Any:
    node.attrs.update({"encoding-type": kind, "encoding-version": version} | attributes)
    return node


def _array(group: Any, name: str, shape: tuple[int, ...], dtype: Any) -> None:
    array = group.create_array(name, shape=shape, chunks=(BLOCK_CELLS, *shape[1:]), dtype=dtype)
    _encoded(array, "string-array" if dtype is str else "array", "0.2.0")


def create(path: Path, sizes: Mapping[str, int], fields: Mapping[str, AnnData]) -> None:
    """Make a store whose arrays are yet to be filled. Each modality gets those of its `fields`."""
    import zarr

    root = _encoded(zarr.open_group(path, mode="w", zarr_format=2), "MuData", "0.1.0", axis=0)
    root.attrs[_VERSION] = FORMAT_VERSION
    modalities = root.create_group("mod", attributes={"mod-order": list(sizes)})
    for modality, n_cells in sizes.items():
        group = _encoded(modalities.create_group(modality), "anndata", "0.1.0")
        write_elem(group, "var", pd.DataFrame(index=pd.RangeIndex(0)))
        write_elem(group, "uns", dict(fields[modality].uns))
        obsm, columns = _encoded(group.create_group("obsm"), "dict", "0.1.0"), fields[modality].obs
        for name, values in fields[modality].obsm.items():
            _array(obsm, name, (n_cells, values.shape[1]), np.float32)
        order = {"_index": "_index", "column-order": list(columns)}
        obs = _encoded(group.create_group("obs"), "dataframe", "0.2.0", **order)
        _array(obs, "_index", (n_cells,), str)
        for key, column in columns.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                labels = _encoded(obs.create_group(key), "categorical", "0.2.0", ordered=bool(column.cat.ordered))
                write_elem(labels, "categories", column.cat.categories.to_numpy())
                _array(labels, "codes", (n_cells,), np.int32)
            else:
                _array(obs, key, (n_cells,), column.dtype if column.dtype.kind == "f" else str)


def array(path: Path, modality: str, name: str) -> Any:
    """Open one array of a modality. Tasks write to different chunks of it."""
    import zarr

    return zarr.open_array(path / "mod" / modality / name, mode="r+", zarr_format=2)


def modality(path: Path, name: str) -> Any:
    """Open a modality of a finished store."""
    import zarr

    return zarr.open_group(path, mode="r")[f"mod/{name}"]


def write_obs(path: Path, modality: str, span: slice, obs: pd.DataFrame) -> None:
    """Write one block's names and columns."""
    array(path, modality, "obs/_index")[span] = obs.index.to_numpy(object)
    for key, column in obs.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            array(path, modality, f"obs/{key}/codes")[span] = column.cat.codes.to_numpy()
        else:
            array(path, modality, f"obs/{key}")[span] = column.to_numpy(None if column.dtype.kind == "f" else object)


def finish(path: Path) -> Path:
    """List the arrays, so that readers need not search the folder. Return where the fitted sample goes."""
    import zarr

    zarr.consolidate_metadata(path)
    return path / _MODEL


def model_of(path: Path) -> Path:
    """Return the fitted sample of an atlas, or the path itself if it is none."""
    import zarr

    if not (path / _MODEL).is_file():
        return path
    if (version := zarr.open_group(path, mode="r").attrs.get(_VERSION, 1)) != FORMAT_VERSION:
        raise ValueError(
            f"The atlas {path} is stored in format version {version}, and this scguide reads up to version "
            f"{FORMAT_VERSION}. Upgrade scguide."
        )
    return path / _MODEL
