"""The modalities of an atlas, whether they are files or AnnData objects, as blocks of cells."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData
from mudata import MuData

from ... import io
from ..._data.checks import listing
from ..._rows import by_rows, is_dask

#: The cells of one task, and of one chunk of the output.
BLOCK_CELLS = 65_536


def _table(table: Any) -> pd.DataFrame:
    return table if isinstance(table, pd.DataFrame) else table.to_memory()


def _assembled(paths: list[str], raw_var: Any, obs: pd.DataFrame, var: pd.DataFrame, *matrices: Any) -> AnnData:
    return io.assemble(dict(zip(paths, matrices, strict=True)), raw_var, obs=obs, var=var)


@dataclass(frozen=True)
class Source:
    """One modality."""

    data: io.StoredCells | AnnData

    @property
    def n_obs(self) -> int:
        """The number of cells."""
        return int(self.data.n_obs)

    @property
    def spans(self) -> list[slice]:
        """The rows of each block."""
        return [slice(start, min(start + BLOCK_CELLS, self.n_obs)) for start in range(0, self.n_obs, BLOCK_CELLS)]

    @property
    def columns(self) -> list[str]:
        """The columns of `obs`."""
        return self.data.columns if isinstance(self.data, io.StoredCells) else list(self.data.obs.columns)

    def _matrices(self) -> dict[str, Any]:
        if isinstance(self.data, io.StoredCells):
            return self.data.matrices
        arrays = {f"obsm/{name}": own for name, own in self.data.obsm.items() if not hasattr(own, "columns")}
        return {path: by_rows(own, self.data) for path, own in (io.matrices_of(self.data) | arrays).items()}

    def entries_per_cell(self) -> float:
        """Return about how many values the matrices store for each cell."""
        sizes = (
            own.blocks[0].compute().size / own.chunks[0][0] if is_dask(own) else own.size / self.n_obs
            for own in self._matrices().values()
        )
        return float(sum(sizes))

    def obs(self, span: slice, columns: Collection[str]) -> Any:
        """Return the names and some columns of a block, or the task that reads them."""
        import dask

        if isinstance(self.data, io.StoredCells):
            return dask.delayed(partial(self.data.obs, span, columns), pure=False)()
        return _table(self.data.obs.iloc[span])[[name for name in self.columns if name in columns]]

    def block(self, span: slice, columns: Collection[str]) -> Any:
        """Return the task that gives a block as an AnnData."""
        import dask

        if isinstance(self.data, io.StoredCells):
            return dask.delayed(partial(self.data.window, span, columns), pure=False)()
        matrices, raw_var = self._matrices(), None if self.data.raw is None else _table(self.data.raw.var)
        build = partial(_assembled, list(matrices), raw_var, self.obs(span, columns), _table(self.data.var))
        return dask.delayed(build, pure=False)(*(own[span] for own in matrices.values()))


def _modalities(data: Any, name: str) -> Mapping[str, io.StoredCells | AnnData]:
    if isinstance(data, str | os.PathLike):
        return io.open_cells(Path(data).expanduser())
    if not isinstance(data, AnnData | MuData):
        raise TypeError(f"{name} must be a path, an AnnData or a MuData; got {type(data).__name__}.")
    return data.mod if isinstance(data, MuData) else {"": data}


def find_sources(inputs: Any, keys: Sequence[str] | None) -> dict[str, Source]:
    """Return the modalities to align, the reference last."""
    if isinstance(inputs, Mapping):
        found = {}
        for name, data in inputs.items():
            parts = _modalities(data, f"The input {name!r}")
            if len(parts) > 1 and name not in parts:
                raise ValueError(f"The input {name!r} holds {listing(parts)}. Name it after the one to use.")
            found[name] = parts.get(name, next(iter(parts.values())))
    else:
        found = dict(_modalities(inputs, "`inputs`"))
    names = list(found if keys is None else keys)
    if len(set(names)) < max(2, len(names)) or not set(names) <= set(found) - {""}:
        raise ValueError(f"`keys` needs two or more different modalities from {listing(found)}; got {listing(names)}.")
    if empty := [name for name in names if not found[name].n_obs or io.storable(name) != name]:
        raise ValueError(f"The modality {empty[0]!r} has no cells, or has a slash in its name. Check the inputs.")
    return {name: Source(found[name]) for name in names}
