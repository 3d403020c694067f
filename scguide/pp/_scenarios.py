"""Benchmarks made from a co-assay, by hiding which cells are the same."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from mudata import MuData

from .._data.build import new_mudata, rename_cells
from .._data.checks import as_labels, listing, obs_column, resolve_keys
from .._seeding import Seed


def _paired_cells(mdata: MuData, names: list[str]) -> pd.Index:
    cells = mdata.mod[names[0]].obs_names
    for name in names[1:]:
        cells = cells[cells.isin(mdata.mod[name].obs_names)]
    if len(cells) < 2:
        raise ValueError(f"`mdata` must be a co-assay, but {listing(names)} share {len(cells)} `obs_names`.")
    return cells


def _hide(mdata: MuData, dropped: dict[str, pd.Index], pairs: pd.Index, rng: np.random.Generator) -> MuData:
    """Drop cells, shuffle the rest, and rename all but the pairs."""
    modalities = {}
    for name, absent in dropped.items():
        adata = mdata.mod[name]
        adata = adata[rng.permutation(np.flatnonzero(~adata.obs_names.isin(absent)))]
        adata = adata.to_memory() if adata.isbacked else adata.copy()
        adata.obs["cell_id"] = adata.obs.get("cell_id", adata.obs_names)
        prefixed = adata.obs_names + f"@{name}"
        rename_cells(adata, adata.obs_names.where(adata.obs_names.isin(pairs), prefixed))
        modalities[name] = adata
    return new_mudata(modalities)


def _two_labelled(mdata: MuData, keys: Sequence[str] | None, column: str) -> tuple[list[str], list[pd.Series]]:
    names = resolve_keys(mdata, keys)
    if len(names) != 2:
        raise ValueError(f"`keys` must name two modalities, got {listing(names)}.")
    return names, [
        as_labels(obs_column(mdata, name, column, "column")).cat.remove_unused_categories() for name in names
    ]


def _hide_but_one_per_type(
    mdata: MuData, labels: list[pd.Series], dropped: dict[str, pd.Index], rng: np.random.Generator
) -> MuData:
    cells = _paired_cells(mdata, list(dropped))
    for absent in dropped.values():
        cells = cells[~cells.isin(absent)]
    pairs = labels[0][cells[rng.permutation(len(cells))]].dropna().drop_duplicates().index
    result = _hide(mdata, dropped, pairs, rng)
    for (name, adata), column in zip(result.mod.items(), labels, strict=True):
        original = adata.obs_names.str.removesuffix(f"@{name}")
        adata.obs[column.name] = column[original].cat.remove_unused_categories().array
    return result


def hide_pairs(
    mdata: MuData, n_pairs: int, *, keys: Sequence[str] | None = None, overlap: float = 1.0, rng: Seed = 0
) -> MuData:
    """Keep a few random pairs of a co-assay, and make all other cells look unpaired.

    Parameters
    ----------
    mdata
        Modalities in which the same cell has the same name. It is not changed.
    n_pairs
        How many cells keep their common name.
    keys
        The modalities to keep. Optional if there are just two.
    overlap
        The share of the other cells that stay in every modality, under different names. Each of the rest stays in
        one. :func:`scguide.metrics.foscttm` needs some overlap.
    rng
        Seed or generator.

    Returns
    -------
    A new MuData with shuffled cells. ``obs["cell_id"]`` of each modality holds the original names.
    """
    names, generator = resolve_keys(mdata, keys), np.random.default_rng(rng)
    cells = _paired_cells(mdata, names)
    if not 0 <= n_pairs <= len(cells):
        raise ValueError(f"`n_pairs` must lie between 0 and the {len(cells)} paired cells, got {n_pairs}.")
    if not 0 <= overlap <= 1:
        raise ValueError(f"`overlap` must lie between 0 and 1, got {overlap}.")
    cells = cells[generator.permutation(len(cells))]
    single = cells[n_pairs + round(overlap * (len(cells) - n_pairs)) :]
    home = np.arange(len(single)) % len(names)
    return _hide(mdata, {name: single[home != rank] for rank, name in enumerate(names)}, cells[:n_pairs], generator)


def miss_type(
    mdata: MuData,
    column: str,
    *,
    keys: Sequence[str] | None = None,
    missing: Sequence[str] | None = None,
    rng: Seed = 0,
) -> MuData:
    """Make the paper's MissType scenario: each side loses a different type, and each shared type keeps one pair.

    The other parameters and the result are those of :func:`hide_pairs`.

    Parameters
    ----------
    column
        The `obs` column with the cell types.
    missing
        The type that the source loses, and the one that the target loses. By default two random ones that each
        hold at least 5% of the cells.
    """
    names, labels = _two_labelled(mdata, keys, column)
    generator, shares = np.random.default_rng(rng), labels[0].value_counts(normalize=True, sort=False)
    common = shares.index[shares >= min(0.05, shares.nlargest(2).min())]
    if len(shares) < 4:
        raise ValueError(f"MissType needs at least 4 types, so that 2 are shared; {column!r} has {len(shares)}.")
    lost = common[generator.choice(len(common), 2, replace=False)] if missing is None else list(missing)
    if len(lost) != 2 or not set(lost) <= set(shares.index):
        raise ValueError(f"`missing` must be two of {listing(shares.index)}; got {missing!r}.")
    dropped = {name: side.index[side == kind] for name, side, kind in zip(names, labels, lost, strict=True)}
    return _hide_but_one_per_type(mdata, labels, dropped, generator)


def subsample(mdata: MuData, column: str, *, keys: Sequence[str] | None = None, rng: Seed = 0) -> MuData:
    """Make the paper's Subsample scenario, in which the two sides have different shares of each type.

    The source loses half the cells of the first half of the types, and the target half of the others. Each type
    keeps one pair. The parameters and the result are those of :func:`miss_type`.
    """
    names, labels = _two_labelled(mdata, keys, column)
    generator, types, dropped = np.random.default_rng(rng), labels[0].cat.categories, {}
    for name, side, thinned in zip(names, labels, (types[: len(types) // 2], types[len(types) // 2 :]), strict=True):
        members = [generator.permutation(side.index[side == kind].to_numpy(object)) for kind in thinned]
        dropped[name] = pd.Index([cell for cells in members for cell in cells[: len(cells) // 2]])
    return _hide_but_one_per_type(mdata, labels, dropped, generator)
