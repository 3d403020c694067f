"""Give each table of --metadata to its cells, and find the columns to transfer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .. import io
from .._data.checks import has_column, is_numeric, listing, obs_column
from .._data.keypoints import explain_unshared
from .._data.labels import known_labels
from .._warn import warn
from ..prepare import main_rows
from ..store import confidence_key
from ._inputs import NamedFiles, Reader

#: Separate 10x runs share up to a few percent of their barcodes by chance.
_CHANCE_SHARE = 0.1


@dataclass(frozen=True)
class SideTable:
    """A table of pairs, links or annotations, and the modality that the user gave it for."""

    name: str | None
    path: Path
    rows: list[list[str]]

    @classmethod
    def read(cls, reader: Reader, files: NamedFiles) -> list["SideTable"]:
        """Read the files of one option."""
        return [cls(name, path, reader.rows(path)) for name, path in files]

    def first_names(self) -> pd.Index:
        """Return the text of its first columns, among which are the names of cells."""
        return pd.Index([field for row in self.rows for field in row[:3]], dtype=object).unique()

    def among(self, names: Sequence[str], flag: str) -> list[str]:
        """Return the modalities that it may be for."""
        if self.name is not None and self.name not in names:
            raise ValueError(f"{flag} {self.name}={self.path} must name one of {listing(names)}.")
        return [name for name in names if self.name in (None, name)]


def _owners(table: SideTable, modalities: Mapping[str, AnnData]) -> dict[str, io.Metadata]:
    found = {
        name: io.Metadata.match(table.rows, modalities[name].obs_names, table.path)
        for name in table.among(list(modalities), "--metadata")
    }
    best = max(found, key=lambda name: found[name].share)
    if found[best].share < (_CHANCE_SHARE if table.name is None else 1e-9):
        n_found = int((found[best].positions >= 0).sum())
        hint = (
            explain_unshared(found[best].names, found[best].cells)
            if not n_found
            else f"If it is, write {best}={table.path}."
        )
        raise ValueError(
            f"{table.path} is not of the cells of {listing(found)}: it names {n_found or 'none'} of them. {hint}"
        )
    return {name: own for name, own in found.items() if own.share >= found[best].share / 2}


def _annotate(adata: AnnData, name: str, metadata: io.Metadata, reader: Reader) -> None:
    table, n_found = metadata.table(), len(set(metadata.positions[metadata.positions >= 0]))
    reader.say(f"{name}: {listing(table.columns)} of {n_found:,} cells, from {metadata.path}.")
    if n_found < adata.n_obs:
        warn(
            f"{metadata.path} has no row for {adata.n_obs - n_found:,} of the {adata.n_obs:,} cells of {name!r}. It "
            "leaves them as they are."
        )
    is_listed, replaced = pd.Series(range(adata.n_obs), table.index).isin(metadata.positions), []
    for column, values in table.items():
        if column in adata.obs:
            earlier = adata.obs[column]
            replaced += [column] * bool(
                (is_listed & earlier.notna() & (earlier.astype(str) != values.astype(str))).any()
            )
            if not is_listed.all():
                values = values.astype(object).where(is_listed, earlier.astype(object))
                is_float = is_numeric(earlier) and is_numeric(table[column])
                values = values.astype(float) if is_float else values.map(str, "ignore").astype("category")
        adata.obs[column] = values
    if replaced:
        warn(f"{metadata.path} replaces values that {name!r} had in {listing(replaced)}.")


def add_metadata(
    modalities: Mapping[str, AnnData], tables: Sequence[SideTable], reader: Reader, *, paired: bool
) -> None:
    """Add each table to the modalities whose cells it names. Unless they are `paired`, equal names are other cells."""
    for at, table in enumerate(tables):
        owners = _owners(table, modalities)
        if len(owners) > 1 and len(tables) == len(modalities) and (name := list(modalities)[at]) in owners:
            owners = {name: owners[name]}
        rows = [own.positions >= 0 for own in owners.values()]
        if len(owners) > 1 and not paired and (np.sum(rows, 0) > 1).sum() > min(own.sum() for own in rows) / 2:
            raise ValueError(
                f"The names in {table.path} fit each of {listing(owners)}. Say whose cells they are, as in --metadata "
                f"{list(owners)[-1]}={table.path}; if both, give it for each."
            )
        for name, metadata in owners.items():
            _annotate(modalities[name], name, metadata, reader)


def _labelled_share(mdata: MuData, name: str, column: str) -> float:
    values = obs_column(mdata, name, column, "column").iloc[main_rows(mdata.mod[name])]
    return float((values if is_numeric(values) else known_labels(values)[0]).notna().mean())


def transfer_source(
    mdata: MuData, names: list[str], column: str, source: str | None, key: str, *, reference_first: bool
) -> str:
    """Return the modality that a column is taken from: the one named, the reference, or the most fully labelled."""
    if source is not None and source not in names:
        raise ValueError(f"--transfer-from must be one of {listing(names)}, got {source!r}.")
    if f"{key}_{column}" == confidence_key(key):
        raise ValueError(f"--transfer {column} would overwrite {confidence_key(key)!r}. Rename that column first.")
    having = [name for name in names[::-1] if has_column(mdata, name, column) and source in (None, name)]
    if not having:
        known = dict.fromkeys(own for name in names[::-1] if source in (None, name) for own in mdata.mod[name].obs)
        raise ValueError(
            f"--transfer names {column!r}, which is not among the columns: {listing(known, 30)}. If it is in a table "
            "of its own, add that with --metadata."
        )
    shares = {name: _labelled_share(mdata, name, column) for name in having}
    if not any(shares.values()):
        raise ValueError(
            f"--transfer names {column!r}, which no cell of {listing(having)} has a value in. Choose another."
        )
    return names[-1] if reference_first and shares.get(names[-1]) else max(shares, key=shares.__getitem__)
