"""Append the cells of a bridge to a modality, on that modality's features."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData

from .._data.checks import listing
from .._features import PANEL, is_control, match_annotated
from .._rows import is_dask, take
from .._warn import warn
from ..prepare import is_signed
from ._stack import pad_entry, pad_graph, stack_matrix, stack_table

logger = logging.getLogger("scguide")

#: Shares of the smaller set of features. Under the first, names agree by accident; under the second, it is worth a
#: warning, as is a panel of which the bridge lacks that much.
_NEXT_TO_NONE, _FIFTH = 0.02, 0.2
_GLANCE = 200


def _report(own: pd.Index, other: pd.Index, found: np.ndarray, name: str) -> None:
    """Say how much of a modality the bridge has, and refuse one that has next to nothing."""
    n_found, smaller = int(found.sum()), min(len(own), len(other))
    remedy = "Use the same kind of names in both, or count both on peaks of one genome."
    if n_found == 0 or n_found < max(_NEXT_TO_NONE * smaller, 2 if smaller > 10 else 1):
        raise ValueError(
            f"{name!r} and the bridge share {n_found} features; theirs look like {listing(own, 2)} and "
            f"{listing(other, 2)}. {remedy}"
        )
    logger.info(
        "%s: the bridge has %d of the %d features, %d of them under another name or as overlapping peaks",
        *(name, n_found, len(own), (found & ~own.isin(other)).sum()),
    )
    measured = ~is_control(own)
    lacking = own[measured & ~found]
    if (len(own) <= PANEL and len(lacking) > _FIFTH * measured.sum()) or n_found < _FIFTH * smaller:
        warn(
            f"The bridge lacks {len(lacking):,} of the {measured.sum():,} features of {name!r} "
            f"({listing(lacking, 5)}). The other cells keep them, but the bridge cannot guide cell types that only "
            "they tell apart. If it has them under other names, rename them."
        )


def _stack(top: Any, values: Any, matches: scipy.sparse.csr_matrix, n_cells: int) -> Any:
    """Append the bridge's `values`, brought to the columns of `top`."""
    if top is None:
        return None
    if values is None:
        return stack_matrix(top, scipy.sparse.csr_matrix((n_cells, top.shape[1])))
    values = values.compute() if is_dask(values) else values
    if values.dtype == np.float16:  # SciPy has no sparse matrices of it.
        values = values.astype(np.float32)
    # In float64, since a sum of peaks can overflow a small integer type.
    return stack_matrix(top, scipy.sparse.csr_matrix(values, dtype=np.float64) @ matches)


def _found(matches: scipy.sparse.csr_matrix) -> np.ndarray:
    return matches.getnnz(0) > 0


def _stack_raw(adata: AnnData, bridge: AnnData, values: Any) -> AnnData:
    var, values = (bridge.var, values) if bridge.raw is None else (bridge.raw.var, bridge.raw.X)
    matches = match_annotated(adata.raw.var, var)
    return AnnData(
        _stack(adata.raw.X, values, matches, bridge.n_obs),
        var=adata.raw.var.assign(in_bridge=_found(matches)),
        varm=dict(adata.raw.varm),
    )


def _measurements(adata: AnnData, bridge: AnnData) -> Any:
    """Return the bridge's `X`, or its counts if it has none, or if it is scaled and that of the main cells is not."""
    if bridge.X is None:
        return bridge.layers.get("counts")
    if adata.X is None or "counts" not in bridge.layers:
        return bridge.X
    own, others = (is_signed(take(side.X, np.arange(min(side.n_obs, _GLANCE)))) for side in (bridge, adata))
    return bridge.layers["counts"] if own and not others else bridge.X


def _stack_entry(adata: AnnData, bridge: AnnData, key: str) -> Any:
    """Pad an entry of `obsm`: the bridge's own reduction has other axes. Without an `X`, it is all there is."""
    top, rows = adata.obsm[key], bridge.obsm.get(key)
    if (
        adata.X is None
        and isinstance(top, np.ndarray)
        and isinstance(rows, np.ndarray)
        and top.shape[1:] == rows.shape[1:]
    ):
        return np.concatenate([top, rows])
    return pad_entry(top, bridge.obs_names)


def append_bridge(adata: AnnData, bridge: AnnData, name: str) -> AnnData:
    """Return a modality with the bridge's cells, whose names must be new, after its own."""
    values = _measurements(adata, bridge)
    if values is None and adata.X is not None:
        raise ValueError(f"The bridge's {name!r} has no `X`. Put its measurements there.")
    matches = match_annotated(adata.var, bridge.var)
    if adata.n_vars:
        _report(adata.var_names, bridge.var_names, _found(matches), name)
    obs = stack_table(adata.obs.assign(bridge=False), bridge.obs.assign(bridge=True), "_bridge")
    result = AnnData(
        _stack(adata.X, values, matches, bridge.n_obs),
        obs=obs,
        var=adata.var.assign(in_bridge=_found(matches)),
        uns=adata.uns,
        obsm={key: _stack_entry(adata, bridge, key) for key in adata.obsm},
        varm=dict(adata.varm),
        obsp={key: pad_graph(graph, len(obs)) for key, graph in adata.obsp.items()},
        varp=dict(adata.varp),
        layers={
            key: _stack(layer, bridge.layers.get(key, values), matches, bridge.n_obs)
            for key, layer in adata.layers.items()
            if key is not None
        },
    )
    if adata.raw is not None:
        result.raw = _stack_raw(adata, bridge, values)
    return result
