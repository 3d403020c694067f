"""Place new cells in a stored alignment."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .. import alignment
from .._data.checks import check_writable, has_column, obs_column
from .._numeric.arguments import Device, pick_device
from .._numeric.idle import warn_if_idle
from ..prepare import Representation, batch_names
from ..store import Stored, write_cells
from ._inputs import empty_remark
from ._transfer import LABEL_NEIGHBORS, Learners, predict_column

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


def encode_sides(
    stored: Stored, modality: str, matrix: Any, empty: np.ndarray, device: Device, *, new: bool
) -> dict[str, alignment.Encoded]:
    """Embed prepared cells in the alignment of each source that their modality has a part in.

    Cells that are `new` may be of a type that was not aligned, so less isolation is asked of them to be unfamiliar.
    """
    sources, views = stored.keys[:-1], {}
    side = int(modality not in sources)
    for source in sources if side else [modality]:
        encoder, trust = stored.encoder(source, side, pick_device(device)), stored.is_checked and stored.trust(source)
        limit = [(trust.source, trust.target)[side].limit] if trust and new else []
        views[source] = cells = alignment.encode(encoder, matrix, empty, *limit)
        if trust:
            cells.confidence[:] *= trust.discount(side, cells.places)
    return views


def place(stored: Stored, modality: str, views: dict[str, alignment.Encoded]) -> tuple[np.ndarray, np.ndarray]:
    """Return the embedding and the confidence, from the result of `encode_sides`."""
    return stored.space.place(stored.keys[:-1], modality, views)


def project(
    mdata: MuData,
    adata: AnnData,
    modality: str,
    *,
    column: str | None = None,
    source: str | None = None,
    min_score: float | None = None,
    key: str = "scguide",
    device: Device = None,
    copy: bool = False,
) -> AnnData | None:
    """Embed new cells of one modality with a stored alignment, without fitting again.

    Parameters
    ----------
    mdata
        The result of :func:`align`. It is not changed.
    adata
        The new cells, in the form that the modality had when it was aligned. Features are matched by name; up to a
        fifth of the genes or peaks may be absent. If an `obsm` entry was aligned, they need it on the same axes.
        Values on another scale, such as counts for log-normalised ones, are converted or refused. If the alignment
        had a `batch_key`, a batch that is new in that column is first moved onto the aligned cells; without the
        column, all cells are one batch.
    modality
        The modality that the new cells belong to.
    column, source, min_score
        Also predict this `obs` column of the modality `source`, as :func:`transfer_labels` does. With two modalities,
        `source` is by default the other one.
    key
        The `key_added` of the alignment.
    device
        Where to compute, such as ``"cuda"``.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    The copy if `copy`, else `None`. ``obsm["X_scguide"]`` and ``obs["scguide_confidence"]`` are set.
    An empty row, and a cell that is unlike all aligned ones, gets a confidence and a score near 0.

    Examples
    --------
    >>> import scguide
    >>> mdata = scguide.datasets.simulate(300, n_pairs=20)
    >>> scguide.tl.align(mdata)
    >>> new = scguide.tl.project(mdata, mdata["atac"][-5:], "atac", column="cell_type", copy=True)
    >>> "scguide_cell_type" in new.obs
    True
    """
    given = dict(locals())
    stored = Stored.read(mdata, key)
    stored.check_aligned(modality, "modality")
    if not isinstance(adata, AnnData) or adata.n_obs == 0:
        raise ValueError("`adata` must be an AnnData with at least one cell.")
    if not copy:
        check_writable(adata, "adata")
    representation = stored.preparation(modality).representation
    if column is None:
        warn_if_idle(project, given, dict.fromkeys(("source", "min_score"), "without a `column` to predict"))
    batches = _batches(stored, modality, adata)
    empty = representation.empty_rows(adata, "adata", batches)
    if empty.any():
        logger.warning(empty_remark(empty, "adata"))
    matrix = representation.apply(adata, "adata", batches, empty, new=True)
    are_new = modality in mdata.mod and not adata.obs_names.isin(mdata.mod[modality].obs_names).any()
    _check_basis(adata.obsm.get(representation.use_rep), representation, are_new)

    views = encode_sides(stored, modality, matrix, empty, device, new=True)
    cells = place(stored, modality, views)
    columns = {}
    if column is not None:
        source = stored.direction(None, modality)[0] if source is None else stored.check_aligned(source, "source")
        places = {name: view.places for name, view in views.items()} if stored.is_checked else None
        learners = Learners(modality, *cells, places, np.full(adata.n_obs, -1), np.zeros(adata.n_obs))
        columns = predict_column(stored, column, source, learners, LABEL_NEIGHBORS, min_score)
    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    write_cells(adata, key, *cells)
    for name, values in columns.items():
        adata.obs[name] = values
    return adata if copy else None
