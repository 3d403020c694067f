"""Join AnnData objects into a MuData in which a shared name means a paired cell."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._data.build import new_mudata, rename_cells
from .._data.checks import check_unique, listing
from .._data.keypoints import as_pair_table, pair_rows
from .._warn import warn
from ._bridge import append_bridge

Pairs = dict[str, list[tuple[str, str]]]


def _copy(adata: AnnData, name: str) -> AnnData:
    if not isinstance(adata, AnnData):
        raise TypeError(f"The modality {name!r} must be an AnnData, got {type(adata).__name__}.")
    check_unique(adata, name)
    return adata.to_memory() if adata.isbacked else adata.copy()


def _separate(modalities: dict[str, AnnData], reserved: pd.Index) -> None:
    """Add the modality to each name that occurs elsewhere too, since MuData would take that as one cell."""
    everyone = reserved.append([adata.obs_names for adata in modalities.values()])
    clashing = everyone[everyone.duplicated()]
    for name, adata in modalities.items():
        adata.obs["original_name"] = adata.obs_names
        if (repeats := adata.obs_names.isin(clashing)).any():
            rename_cells(adata, adata.obs_names.where(~repeats, adata.obs_names + f"@{name}"))


def _name_pairs(modalities: dict[str, AnnData], pairs: pd.DataFrame) -> None:
    if len(modalities) != 2:
        raise ValueError("`keypoints` pairs two modalities. With more, pass the pairs to `scguide.tl.align`.")
    (first, source), (second, target) = modalities.items()
    rows = pair_rows(pairs, (source.obs_names, target.obs_names), (first, second))
    same = source.obs_names[rows[:, 0]] == target.obs_names[rows[:, 1]]
    _separate(modalities, pd.Index([]))
    names = [np.array(adata.obs_names, dtype=object) for adata in (source, target)]
    # A bare number would look like a default name, which `tl.align` does not take as a pair.
    plain = source.obs["original_name"].iloc[rows[same, 0]]
    names[0][rows[same, 0]] = plain.where(~plain.str.isdecimal(), plain + "@pair").to_numpy()
    names[1][rows[:, 1]] = names[0][rows[:, 0]]
    rename_cells(source, names[0])
    rename_cells(target, names[1])


def _add_bridge(modalities: dict[str, AnnData], bridge: Any) -> None:
    given = bridge.mod if isinstance(bridge, MuData) else bridge
    covered = [name for name in modalities if name in given] if isinstance(given, Mapping) else []
    if len(covered) < 2:
        got = listing(given) if isinstance(given, Mapping) else type(bridge).__name__
        raise ValueError(
            f"`bridge` must be a MuData or a dict with at least two of the modalities {listing(modalities)}; got {got}."
        )
    paired = {name: _copy(given[name], name) for name in covered}
    cells = pd.Index(np.concatenate([adata.obs_names for adata in paired.values()]))
    if cells.is_unique:
        warn(
            f"The bridge's modalities {listing(paired)} share no `obs_names`, so it holds no pairs. Give each of its "
            "cells the same name in all of them."
        )
    _separate(modalities, cells.unique())
    for name, adata in modalities.items():
        if name in paired:
            paired[name].obs["original_name"] = paired[name].obs_names
            modalities[name] = append_bridge(adata, paired[name], name)
        else:
            adata.obs["bridge"] = False


def combine(
    modalities: Mapping[str, AnnData],
    *,
    keypoints: Sequence[Sequence[str]] | Mapping[str, str] | pd.DataFrame | None = None,
    bridge: MuData | Mapping[str, AnnData] | None = None,
) -> MuData:
    """Make the MuData that :func:`scguide.tl.align` takes from separate AnnData objects, which are copied.

    Parameters
    ----------
    modalities
        The data sets by name, such as ``{"atac": atac, "rna": rna}``. Without `keypoints` and `bridge`, cells of the
        same name are pairs.
    keypoints
        Pairs of cell names, in the order of two `modalities`. A pair takes the name of its first cell. Pass ``[]``
        if no cells are paired whatever their names, as when aligning by links or labels. Only ``[]`` goes with a
        `bridge`, or with more than two modalities.
    bridge
        A co-assay from another experiment, with two or more of the same modality names. Its cells are appended to
        those modalities. Its features may be fewer, or spelt otherwise, or peaks that were called separately.

    Returns
    -------
    The MuData. With `keypoints` or `bridge`, any other name that occurs twice, as barcodes of separate runs do, gets
    ``"@<modality>"`` appended. ``obs["original_name"]`` then holds the names as they came.

    With a `bridge`, each modality keeps all its features and annotations, and no value is converted:

    ``obs["bridge"]``
        Marks the bridge's cells. A column of theirs that does not fit under its namesake, such as text under
        numbers, gets ``"_bridge"`` appended.
    ``var["in_bridge"]``
        Marks the features that the bridge has. Its cells are 0 in the others. Features that only it has are dropped.
    `layers`, `raw`
        Hold the bridge's own for its cells, or else its `X`.
    `obsm`, `obsp`
        Hold NaN and no edges for the bridge's cells. In a modality without `X`, `obsm` holds the bridge's own entries,
        which must be on the same axes.

    Examples
    --------
    >>> import anndata, numpy as np, scguide
    >>> atac, rna = anndata.AnnData(np.eye(3)), anndata.AnnData(np.eye(3))
    >>> mdata = scguide.pp.combine({"atac": atac, "rna": rna}, keypoints=[("0", "0"), ("1", "2")])
    >>> mdata["rna"].obs_names.tolist()
    ['0@pair', '1@rna', '1@atac']
    """
    if not isinstance(modalities, Mapping) or len(modalities) < 2:
        raise ValueError("`modalities` must be a dict of two or more AnnData objects, like {'atac': atac, 'rna': rna}.")
    first, second, *_ = modalities
    pairs = None if keypoints is None else as_pair_table(keypoints, (first, second))
    has_pairs = pairs is not None and len(pairs) > 0
    if has_pairs and bridge is not None:
        raise ValueError("Pass `keypoints` or `bridge`, not both: the cells of a bridge are its pairs.")
    copies = {name: _copy(adata, name) for name, adata in modalities.items()}
    if bridge is not None:
        _add_bridge(copies, bridge)
    elif has_pairs:
        _name_pairs(copies, pairs)
    elif pairs is not None:
        _separate(copies, pd.Index([]))
    return new_mudata(copies)


def combine_with_pairs(
    modalities: Mapping[str, AnnData], pairs: Pairs | None, bridge: MuData | Mapping[str, AnnData] | None
) -> tuple[MuData, Pairs | None]:
    """Do as `combine` for any number of sources, given each one's pairs with the reference. It is internal.

    The pairs are returned under the cells' new names, or as `None` if equal names now give them.
    """
    if bridge is not None or pairs is None:
        return combine(modalities, bridge=bridge), None
    if len(pairs) == 1 and (own := next(iter(pairs.values()))):
        return combine(modalities, keypoints=own), None
    mdata, target = combine(modalities, keypoints=[]), list(modalities)[-1]

    new = {}
    for name, own in pairs.items():
        keys = (name, target)
        rows = pair_rows(as_pair_table(own, keys), (modalities[name].obs_names, modalities[target].obs_names), keys)
        new[name] = list(
            zip(*(mdata.mod[key].obs_names[at] for key, at in zip(keys, rows.T, strict=True)), strict=True)
        )
    return mdata, new
