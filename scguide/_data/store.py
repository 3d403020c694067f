"""The stored results of `tl.align`: their keys, how they are written, and how they are read back safely."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
import torch
from anndata import AnnData, ImplicitModificationWarning
from mudata import MuData

from .._numeric.distances import row_blocks
from .._rows import spread
from ..alignment import Places, Trust, from_state
from . import ledger
from .build import global_rows, update
from .checks import check_mudata, check_unique, is_numeric, listing, modality
from .colors import chosen_colors, label_colors
from .copies import Transfer, refresh
from .fingerprints import fingerprint, positions, ranked

FORMAT_VERSION = 5

_EMPTY_WEIGHT = 2.0**-30  # An empty row places a cell only if it is all that the cell has.
RERUN = "Run `scguide.tl.align` again."


def embedding_key(key: str) -> str:
    """Name the embedding in `obsm`."""
    return f"X_{key}"


def confidence_key(key: str) -> str:
    """Name the confidence in `obs`."""
    return f"{key}_confidence"


def match_key(key: str) -> str:
    """Name each cell's best match in the `obs` of an atlas."""
    return f"{key}_match"


def plan_key(key: str, sources: list[str], source: str) -> str:
    """Name a source's plan in `obsp`."""
    return key if source == sources[0] else f"{key}_{source}"


def _is_result(record: object) -> bool:
    return isinstance(record, Mapping) and "format_version" in record


def check_key(mdata: MuData, key: str, names: list[str]) -> None:
    """Refuse a `key_added` that cannot be saved, or that would overwrite something of the user's."""
    if not isinstance(key, str) or not re.fullmatch(r"[^/]+", key):
        raise ValueError(f"`key_added` must be a name without a slash, got {key!r}.")
    if not _is_result(mdata.uns.get(key)):
        in_use = any(
            embedding_key(key) in mdata.mod[name].obsm and confidence_key(key) not in mdata.mod[name].obs
            for name in names
        )
        if in_use or key in (*mdata.uns, ledger.KEY):
            raise ValueError(f"`key_added` is {key!r}, under which `mdata` holds other data. Choose another name.")


def check_cells(mdata: MuData, names: list[str]) -> None:
    """Refuse, before any work is done, cells that the result could not be written for."""
    for name, adata in mdata.mod.items():
        check_unique(adata, name)
        if name in names and adata.is_view and adata.isbacked:
            raise ValueError(
                f"{name!r} is a slice of a backed AnnData, which cannot be changed. Use `to_memory()` on it."
            )
    if mdata.axis == 1 and not mdata.obs_names.is_unique:
        raise ValueError("`mdata` has axis=1, which keeps a paired cell as two. Rebuild it as `MuData(mdata.mod)`.")


def write_cells(adata: AnnData, key: str, embedding: np.ndarray, confidence: np.ndarray) -> None:
    """Write one modality's embedding and confidence."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ImplicitModificationWarning)  # A sliced modality becomes one of its own.
        adata.obsm[embedding_key(key)] = embedding
        adata.obs[confidence_key(key)] = confidence


def _erase(mdata: MuData, key: str) -> None:
    """Remove an earlier result, and the columns that were derived from it."""
    record = mdata.uns.get(key)
    if not _is_result(record):
        return
    for source in record["keys"][:-1]:
        mdata.obsp.pop(plan_key(key, list(record["keys"]), source), None)
    for name in set(record["keys"]) & set(mdata.mod):
        columns = [confidence_key(key), *record["modalities"][name]["derived"]]
        if not mdata.mod[name].is_view:
            mdata.mod[name].obsm.pop(embedding_key(key), None)
            for column in columns:
                mdata.mod[name].uns.pop(ledger.colors_key(column), None)
        mdata.mod[name].obs = mdata.mod[name].obs.drop(columns=columns, errors="ignore")
        _drop_pulled(mdata, name, columns)


def _drop_pulled(mdata: MuData, name: str, columns: list[str]) -> None:
    """Remove the global copies of a modality's columns, which `update` would leave at their old values."""
    mdata.obs.drop(columns=[f"{name}:{column}" for column in columns], errors="ignore", inplace=True)


def _global_rows(mdata: MuData) -> dict[str, np.ndarray]:
    """Return the global row of each modality's cells, updating `mdata` if its cells have changed."""
    if mdata.obs_names.is_unique:
        rows = {name: global_rows(mdata, name) for name in mdata.mod}
        seen = np.bincount(np.concatenate(list(rows.values())) + 1, minlength=len(mdata.obs_names) + 1)
        if seen[0] == 0 and seen[1:].all():
            return rows
    update(mdata)
    return {name: global_rows(mdata, name) for name in mdata.mod}


def _union_embedding(n_cells: int, views: list[tuple[np.ndarray, ...]], twins: list[np.ndarray]) -> np.ndarray:
    """Average each cell's views, given as global rows, embedding and whether a row is empty."""
    embedding, counts = np.zeros((n_cells, views[0][1].shape[1]), np.float32), np.zeros((n_cells, 1), np.float32)
    for rows, view, empty in views:
        weights = np.where(empty, np.float32(_EMPTY_WEIGHT), np.float32(1))[:, None]
        for span in row_blocks(*view.shape):
            embedding[rows[span]] += view[span] * weights[span]
        counts[rows] += weights
    with np.errstate(invalid="ignore"):
        embedding /= counts
    for pairs in twins:  # Paired under different names, and so in two rows.
        embedding[pairs[:, 0]] = embedding[pairs[:, 1]] = embedding[pairs].mean(1)
    return embedding


def _square(plan: scipy.sparse.csr_matrix, rows: np.ndarray, cols: np.ndarray, size: int) -> scipy.sparse.csr_matrix:
    """Move a plan, which is used up, to the global rows and columns."""
    for span in row_blocks(plan.nnz, 1):
        plan.indices[span] = cols[plan.indices[span]]
    plan = scipy.sparse.csr_matrix((plan.data, plan.indices, plan.indptr), (plan.shape[0], size))
    square = spread(plan, rows, None, (size, size))
    square.sort_indices()
    return square


def _is_empty(places: dict[str, Places]) -> np.ndarray:
    return next(iter(places.values())).familiarity == 0


def _in_order(places: Places, order: np.ndarray) -> dict[str, np.ndarray]:
    """Return the fields with each cell moved to its position in `order`."""
    moved = {name: np.empty_like(values) for name, values in vars(places).items()}
    for name, values in vars(places).items():
        moved[name][order] = values
    return moved


def _older_layouts(mdata: MuData, key: str, space: np.ndarray) -> np.ndarray:
    """Fingerprint the global layouts, such as a UMAP, that predate the common space with the fingerprint `space`."""
    earlier = mdata.uns.get(key, {})
    if np.array_equal(earlier.get("fingerprint", ()), space):  # The same alignment again spoils none.
        return np.asarray(earlier.get("older_layouts", np.empty(0, np.int64)))
    layouts = [
        fingerprint(mdata.obs_names, entry[:, :2])
        for name, entry in mdata.obsm.items()
        if name != embedding_key(key)
        and isinstance(entry, np.ndarray)
        and entry.dtype.kind == "f"
        and entry.shape[1:] in ((2,), (3,))
    ]
    return np.sort(np.concatenate([np.empty(0, np.int64), *layouts]))


def write(
    mdata: MuData,
    key: str,
    record: dict[str, Any],
    cells: dict[str, tuple[np.ndarray, np.ndarray]],
    places: dict[str, dict[str, Places]],
    plans: dict[str, scipy.sparse.csr_matrix],
) -> None:
    """Replace the result under `key`.

    `cells` holds each modality's embedding and confidence, and `places` its cells' places in each source's alignment.
    """
    *sources, target = record["keys"]
    rows = _global_rows(mdata)
    twins = [
        np.column_stack([mdata.obs_names.get_indexer(table[side]) for side in ("source", "target")])
        for table in (record["alignments"][source]["keypoints"] for source in sources)
    ]
    views: list[tuple[np.ndarray, ...]] = [
        (rows[name], view[0], _is_empty(places[name])) for name, view in cells.items()
    ]
    union = _union_embedding(len(mdata.obs_names), views, twins)
    squares = {source: _square(plans[source], rows[source], rows[target], len(union)) for source in sources}
    for name, (embedding, _) in cells.items():
        known, order = ranked(mdata.mod[name].obs_names, embedding)
        ordered = {source: _in_order(own, order) for source, own in places[name].items()}
        record["modalities"][name] |= {"fingerprint": known, "places": ordered, "derived": []}
    record |= {"format_version": FORMAT_VERSION, "fingerprint": fingerprint(mdata.obs_names, union)}
    record["older_layouts"] = _older_layouts(mdata, key, record["fingerprint"])

    _erase(mdata, key)
    for name, view in cells.items():
        write_cells(mdata.mod[name], key, *view)
    mdata.obsm[embedding_key(key)] = union
    for source, square in squares.items():
        mdata.obsp[plan_key(key, sources, source)] = square
    mdata.uns[key] = record
    _refresh_copies(mdata, key)


@dataclass(frozen=True)
class Stored:
    """A stored result. Each accessor checks that what it returns still belongs to the cells of `mdata`."""

    mdata: MuData
    key: str
    record: Any
    #: The rows of each checked embedding among its fingerprints, for as long as the names and the array are the same.
    _rows: dict[str, tuple[pd.Index, Any, np.ndarray]] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def read(cls, mdata: MuData, key: str) -> "Stored":
        """Open the result under `key`."""
        check_mudata(mdata)
        if not _is_result(record := mdata.uns.get(key)):
            others = [name for name, value in mdata.uns.items() if _is_result(value)]
            remedy = f"Choose `key` from {listing(others)}." if others else "Run `scguide.tl.align` first."
            if not others and any(match_key(key) in own.obs for own in mdata.mod.values()):
                remedy = 'If it is an atlas, pass its aligned sample: `scguide.read("atlas.zarr/model.h5mu")`.'
            raise ValueError(f"`mdata` holds no alignment under key={key!r}. {remedy}")
        if record["format_version"] > FORMAT_VERSION:
            raise ValueError(
                f"The alignment {key!r} is stored in format version {record['format_version']}, and this scguide reads "
                f"up to version {FORMAT_VERSION}. Upgrade scguide."
            )
        return cls(mdata, key, record)

    @property
    def keys(self) -> list[str]:
        """The aligned modalities, the reference last."""
        return [str(name) for name in self.record["keys"]]

    def check_aligned(self, name: object, argument: str) -> str:
        """Refuse a modality that took no part."""
        if not isinstance(name, str) or name not in self.keys:
            raise ValueError(f"`{argument}` must be one of the aligned modalities, {listing(self.keys)}; got {name!r}.")
        return name

    def direction(self, source: str | None, target: str | None) -> tuple[str, str]:
        """Fill in a missing source or target, by default in the order of the alignment."""
        for name, argument in ((source, "source"), (target, "target")):
            if name is not None:
                self.check_aligned(name, argument)
        if target is None:
            target = self.keys[0] if source == self.keys[-1] else self.keys[-1]
        if source is None:
            source = self.keys[0] if target == self.keys[-1] else self.keys[-1]
        if source == target:
            raise ValueError(f"`source` and `target` are both {source!r}. Choose two of {listing(self.keys)}.")
        return source, target

    def _checked(self, data: AnnData | MuData, known: np.ndarray, where: str) -> np.ndarray:
        if embedding_key(self.key) not in data.obsm:
            raise ValueError(f"{where} has lost `obsm[{embedding_key(self.key)!r}]`. {RERUN}")
        entry, names = data.obsm[embedding_key(self.key)], data.obs_names
        embedding, earlier = np.asarray(entry), self._rows.get(where)
        if earlier is None or earlier[0] is not names or earlier[1] is not entry:
            self._rows[where] = (names, entry, positions(names, embedding, np.asarray(known)))
        if len(strangers := names[self._rows[where][2] < 0]):
            raise ValueError(
                f"{len(strangers):,} cells of {where} ({listing(strangers, 3)}) were added, renamed or changed after "
                f"the alignment {self.key!r}. {RERUN} For new cells, there is `scguide.tl.project`."
            )
        return embedding

    def embedding(self, name: str) -> np.ndarray:
        """Return a modality's embedding."""
        known = self.record["modalities"][name]["fingerprint"]
        return self._checked(modality(self.mdata, name, "key"), known, repr(name))

    def check_union(self) -> None:
        """Refuse global arrays whose rows no longer belong to the cells that they are listed under."""
        for name in set(self.keys) & set(self.mdata.mod):
            self.embedding(name)
            if not self.mdata.obs_names.is_unique or (global_rows(self.mdata, name) < 0).any():
                raise ValueError(f"The cells of `mdata` and of {name!r} have parted since the alignment. {RERUN}")
        self._checked(self.mdata, self.record["fingerprint"], "`mdata`")

    def confidence(self, name: str) -> np.ndarray:
        """Return a modality's confidence."""
        if confidence_key(self.key) not in self.mdata.mod[name].obs:
            raise ValueError(f"{name!r} has lost `obs[{confidence_key(self.key)!r}]`. {RERUN}")
        return self.mdata.mod[name].obs[confidence_key(self.key)].to_numpy(np.float32)

    @property
    def is_checked(self) -> bool:
        """Whether it has a verdict, and what calibrated scores need. Formats 1 and 2 have not."""
        return bool(self.record["format_version"] >= 3)

    def trust(self, source: str) -> Trust:
        """Return the matches behind a source's alignment."""
        return from_state(self.record["alignments"][source]["trust"], torch.device("cpu"))

    def places(self, name: str) -> dict[str, Places]:
        """Return the places of a modality's cells, in the alignment of each source that it has a part in."""
        entry = self.record["modalities"][name]
        self.embedding(name)
        rows = self._rows[repr(name)][2]
        return {
            source: Places(np.asarray(own["landmarks"])[rows], np.asarray(own["familiarity"])[rows])
            for source, own in entry["places"].items()
        }

    def empty(self, name: str) -> np.ndarray:
        """Return whether each row of a modality was found to hold no cell."""
        return _is_empty(self.places(name)) if self.is_checked else np.zeros(len(self.embedding(name)), bool)

    def against_reference(self, source: str, target: str) -> str:
        """Return the one of two modalities that was aligned with the other, the reference."""
        if self.keys[-1] not in (source, target):
            raise ValueError(
                f"{source!r} and {target!r} were each matched with the reference, not with each other. "
                f"Make {self.keys[-1]!r} the `source` or the `target`."
            )
        return source if target == self.keys[-1] else target

    def keypoints(self, source: str, target: str) -> pd.DataFrame:
        """Return the pairs whose cells are both still there, as columns "source", "target" and "trust"."""
        if self.keys[-1] not in (source, target):
            a, b = (self.keypoints(self.keys[-1], name).set_index("source") for name in (source, target))
            a, b = a.align(b, join="inner", axis=0)
            trust = np.minimum(a["trust"], b["trust"])
            return pd.DataFrame({"source": a["target"], "target": b["target"], "trust": trust}).reset_index(drop=True)
        stored = self.record["alignments"][self.against_reference(source, target)]["keypoints"]
        order = ("source", "target") if target == self.keys[-1] else ("target", "source")
        table = pd.DataFrame({"source": stored[order[0]], "target": stored[order[1]], "trust": stored["trust"]})
        present = [
            modality(self.mdata, name, "key").obs_names.get_indexer(table[side]) >= 0
            for side, name in (("source", source), ("target", target))
        ]
        return table[present[0] & present[1]].reset_index(drop=True)

    def links(self, source: str) -> pd.DataFrame | None:
        """Return a source's links with the reference, as columns "source", "target", "weight" and "sign"."""
        stored = self.record["alignments"][source].get("links")
        return None if stored is None else pd.DataFrame({column: np.asarray(stored[column]) for column in stored})

    def plan(self, source: str, target: str) -> scipy.sparse.csr_matrix:
        """Return the plan, with a row for each current source cell and a column for each target cell."""
        name = plan_key(self.key, self.keys, self.against_reference(source, target))
        if name not in self.mdata.obsp:
            raise ValueError(f"`mdata` has lost `obsp[{name!r}]`, as happens in concatenation. {RERUN}")
        self.check_union()
        square = scipy.sparse.csr_matrix(self.mdata.obsp[name])
        if (square.data < 0).any():
            raise ValueError(f"Cells were added to `mdata` after the alignment {self.key!r}. {RERUN}")
        for side in (source, target):
            modality(self.mdata, side, "key")
        rows, cols = global_rows(self.mdata, source), global_rows(self.mdata, target)
        return square[rows][:, cols] if target == self.keys[-1] else square[cols][:, rows].T.tocsr()

    def is_older(self, layout: np.ndarray) -> bool:
        """Tell whether coordinates for the global cells were already there when they were aligned."""
        known = np.asarray(self.record.get("older_layouts", ()))
        return len(known) > 0 and (positions(self.mdata.obs_names, layout[:, :2], known) >= 0).mean() > 0.5

    def transfer(self, column: str, source: str, target: str) -> Transfer:
        """Name the columns of a transfer."""
        return Transfer(column, source, target, f"{self.key}_{column}")

    def transfers(self) -> list[Transfer]:
        """Return the transfers whose columns are still there. A source that was not recorded is inferred."""
        names, found = [name for name in self.keys if name in self.mdata.mod], []
        for target in names:
            entry = self.record["modalities"][target]
            present = [name for name in map(str, entry["derived"]) if name in self.mdata.mod[target].obs]
            sources = _sources(entry)
            for column in (name.removeprefix(f"{self.key}_") for name in present):
                having = (name for name in names[::-1] if name != target and column in self.mdata.mod[name].obs)
                source = sources.get(column) or next(having, self.direction(None, target)[0])
                if (transfer := self.transfer(column, source, target)).score in present:
                    found.append(transfer)
        return found

    def write_transfer(self, transfer: Transfer, columns: dict[str, Any]) -> None:
        """Write `obs` columns that a later alignment under the same key will remove."""
        mdata, adata = self.mdata, self.mdata.mod[transfer.target]
        for column, values in columns.items():
            adata.obs[column] = values
        _drop_pulled(mdata, transfer.target, list(columns))
        # Copies of a MuData may share their `uns`, so the record is replaced and not changed.
        entry = dict(self.record["modalities"][transfer.target])
        sources = _sources(entry) | {transfer.column: transfer.source}
        entry["derived"] = sorted({*map(str, entry["derived"]), *columns})
        entry["transfers"] = {"column": list(sources), "source": list(sources.values())}
        mdata.uns[self.key] = {**self.record, "modalities": {**self.record["modalities"], transfer.target: entry}}
        self._color(transfer)
        _refresh_copies(mdata, self.key)

    def _color(self, transfer: Transfer) -> None:
        """Give new predictions the colours of their source, in place of those of earlier ones."""
        mdata, adata, key = self.mdata, self.mdata.mod[transfer.target], ledger.colors_key(transfer.name)
        adata.uns.pop(key, None)
        if ledger.copies(mdata, transfer.name):
            mdata.uns.pop(key, None)
        names, predicted = [transfer.source], adata.obs[transfer.name]
        if not is_numeric(predicted) and "/" not in key and chosen_colors(mdata, names, transfer.column):
            colors = label_colors(mdata, names, predicted.cat.categories, transfer.column)
            adata.uns[key] = np.array(list(colors.values()), dtype=object)


def _sources(entry: Mapping[str, Any]) -> dict[str, str]:
    """Return the modality that each column of a modality's entry was transferred from."""
    table = entry.get("transfers", {"column": (), "source": ()})
    return dict(zip(map(str, table["column"]), map(str, table["source"]), strict=True))


def _refresh_copies(mdata: MuData, key: str) -> None:
    """Bring the global copies in line with all results. The reference of the one under `key` gives the colours."""
    keys = [own for own in dict.fromkeys([key, *mdata.uns]) if _is_result(mdata.uns[own])]
    results = [Stored(mdata, own, mdata.uns[own]) for own in keys if mdata.uns[own]["format_version"] <= FORMAT_VERSION]
    names = dict.fromkeys(name for stored in results for name in stored.keys[::-1] if name in mdata.mod)
    transfers = [transfer for stored in results for transfer in stored.transfers()]
    refresh(mdata, list(names), transfers, list(map(confidence_key, keys)))
