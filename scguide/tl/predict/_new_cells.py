"""Embed and label cells from elsewhere."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._data.checks import has_column, obs_column
from ..._numeric.arguments import Device
from ...prepare import Representation, batch_names
from ...store import Stored, write_cells
from .._inputs import empty_remark
from ._predictor import Predictor

logger = logging.getLogger("scguide")


def _check_basis(matrix: object, representation: Representation, are_new: bool) -> None:
    """Refuse components that were computed on the new cells alone, which shows in a mean of exactly zero."""
    if representation.use_rep == "X" or not are_new or not isinstance(matrix, np.ndarray) or len(matrix) < 3:
        return
    if (np.abs(matrix.mean(0, dtype=np.float64)) < 1e-4 * matrix.std(0)).all():
        raise ValueError(
            f"`adata.obsm[{representation.use_rep!r}]` was computed on the new cells alone, so its axes are not those "
            "of the alignment. Project the cells on the original axes, or align again with `assay=`, which stores them."
        )


def _batches(stored: Stored, modality: str, adata: AnnData) -> pd.Categorical | None:
    """Return the new cells' batches, from their own `obs` or, for cells that were aligned, from that of `mdata`."""
    column, mdata = stored.preparation(modality).batch_key, stored.mdata
    if column is not None and column in adata.obs:
        return batch_names(adata.obs[column])
    if column is not None and modality in mdata.mod and has_column(mdata, modality, column):
        known = obs_column(mdata, modality, column, "batch_key")
        if adata.obs_names.isin(known.index).all():
            return batch_names(known[adata.obs_names])
    return None


def project_cells(
    stored: Stored,
    adata: AnnData,
    modality: str,
    columns: Mapping[str, str],
    min_score: float | None,
    device: Device,
    *,
    copy: bool = False,
) -> AnnData:
    """Do as `tl.project` for any number of `columns`, each with the modality that has it."""
    predictor = Predictor.of(stored, modality, columns, min_score=min_score, limit=None, device=device)
    cells, _, empty = predictor.embed(adata, "adata", _batches(stored, modality, adata))
    if empty.any():
        logger.warning(empty_remark(empty, "adata"))
    are_new = modality in stored.mdata.mod and not adata.obs_names.isin(stored.mdata.mod[modality].obs_names).any()
    _check_basis(adata.obsm.get(predictor.representation.use_rep), predictor.representation, are_new)
    predicted = predictor.label(cells)
    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    write_cells(adata, stored.key, cells.embedding, cells.confidence)
    for name, values in predicted.items():
        adata.obs[name] = values
    return adata
