"""Join AnnData objects into a MuData in which a shared name means a paired cell."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import anndata
import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._data.build import new_mudata
from .._data.checks import check_unique, listing
from .._data.keypoints import as_pair_table, pair_rows

logger = logging.getLogger("scguide")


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
        adata.obs_names = adata.obs_names.where(~adata.obs_names.isin(clashing), adata.obs_names + f"@{name}")


def _name_pairs(modalities: dict[str, AnnData], keypoints: Any) -> None:
    if len(modalities) != 2:
        raise ValueError("`keypoints` pairs two modalities. With more, pass the pairs to `scguide.tl.align`.")
    (first, source), (second, target) = modalities.items()
    rows = pair_rows(as_pair_table(keypoints, (first, second)), (source.obs_names, target.obs_names), (first, second))
    same = source.obs_names[rows[:, 0]] == target.obs_names[rows[:, 1]]
    _separate(modalities, pd.Index([]))
    names = [np.array(adata.obs_names, dtype=object) for adata in (source, target)]
    # A bare number would look like a default name, which `tl.align` does not take as a pair.
    plain = source.obs["original_name"].iloc[rows[same, 0]]
    names[0][rows[same, 0]] = plain.where(~plain.str.isdecimal(), plain + "@pair").to_numpy()
    names[1][rows[:, 1]] = names[0][rows[:, 0]]
    source.obs_names, target.obs_names = names


def _stack(adata: AnnData, paired: AnnData, name: str) -> AnnData:
    if not adata.var_names.equals(paired.var_names):
        if not (adata.var_names.is_unique and paired.var_names.is_unique):
            raise ValueError(f"Features of {name!r} repeat. Call `var_names_make_unique()` on it and on the bridge.")
        shared = adata.var_names.intersection(paired.var_names)
        if len(shared) < 0.1 * min(adata.n_vars, paired.n_vars):
            raise ValueError(
                f"{name!r} and the bridge share {len(shared)} features; theirs look like {listing(adata.var_names, 2)} "
                f"and {listing(paired.var_names, 2)}. Use the same gene names, or count both on the same peaks."
            )
        logger.info("%s: keeping the %d features that the bridge has too", name, len(shared))
        adata, paired = adata[:, shared], paired[:, shared]
    # Reductions such as X_pca are left out: each object's has its own axes.
    layers = [layer for layer in adata.layers if layer in paired.layers and layer is not None]
    parts = [
        AnnData(
            part.X, obs=part.obs.assign(bridge=flag), var=part.var, layers={key: part.layers[key] for key in layers}
        )
        for part, flag in ((adata, False), (paired, True))
    ]
    return anndata.concat(parts, join="outer", merge="first")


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
        if no cells are paired, as when aligning by labels.
    bridge
        A small co-assay with the same modality names. Its cells are appended to each modality, on the features that
        both have, and marked in ``obs["bridge"]``. `obsm` is dropped, and batch effects are not corrected.

    Returns
    -------
    The MuData. With `keypoints` or `bridge`, any other name that occurs twice, as barcodes of separate runs do, gets
    ``"@<modality>"`` appended. ``obs["original_name"]`` then holds the names as they came.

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
    if keypoints is not None and bridge is not None:
        raise ValueError("Pass `keypoints` or `bridge`, not both: the cells of a bridge are its pairs.")
    copies = {name: _copy(adata, name) for name, adata in modalities.items()}
    if keypoints is not None:
        _name_pairs(copies, keypoints)
    if bridge is not None:
        given = bridge.mod if isinstance(bridge, MuData) else bridge
        if not isinstance(given, Mapping) or not set(copies) <= set(given):
            raise ValueError(f"`bridge` must be a MuData or a dict with the modalities {listing(copies)}.")
        paired = {name: _copy(given[name], name) for name in copies}
        _separate(copies, pd.Index(np.concatenate([adata.obs_names for adata in paired.values()])).unique())
        for name, adata in paired.items():
            adata.obs["original_name"] = adata.obs_names
            copies[name] = _stack(copies[name], adata, name)
    return new_mudata(copies)
