"""`tl.propose_keypoints`: which few cells are worth a label."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import alignment, prepare
from .._data.checks import check_unique, listing
from .._data.labels import known_labels
from .._numeric.arguments import check_choice
from .._seeding import Seed


def _column(adata: AnnData, column: str, argument: str) -> pd.Series:
    if column not in adata.obs:
        raise ValueError(
            f"`{argument}` is {column!r}, which is no column of `adata.obs`. Choose from {listing(adata.obs.columns)}."
        )
    return adata.obs[column]


def _check_count(n_cells: object, n_free: int) -> None:
    if (
        isinstance(n_cells, bool)
        or not isinstance(n_cells, int | np.integer)
        or not 1 <= n_cells <= alignment.MAX_PROPOSALS
    ):
        raise ValueError(f"`n_cells` must be a whole number from 1 to {alignment.MAX_PROPOSALS}, got {n_cells!r}.")
    if n_cells > n_free:
        raise ValueError(
            f"`n_cells` is {n_cells}, but only {n_free:,} cells can be proposed: those that have no label, are not "
            "empty and are no part of a bridge. Ask for fewer."
        )


def propose_keypoints(
    adata: AnnData,
    n_cells: int = 20,
    *,
    label_key: str | None = None,
    batch_key: str | None = None,
    layer: str | None = None,
    use_rep: str | None = None,
    assay: str | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Propose which few cells of a modality to label, so that their labels guide :func:`align` best.

    Each is a typical cell of a population. Small populations count about as much as large ones, so a rare type gets a
    cell before a common one gets many.

    Parameters
    ----------
    adata
        One modality, such as ``mdata["atac"]``. It is not changed. Of over 20,000 cells, so many are drawn at random.
    n_cells
        How many cells to propose, at most 500. Take two or three for each type that you expect.
    label_key
        An `obs` column with the labels that you already have. The cells proposed then fill the gaps between those.
    batch_key, layer, use_rep, assay
        How to prepare the cells, as in :func:`align`.
    rng
        Seed or generator.

    Returns
    -------
    A row for each cell, under its name. ``"share"`` is the share of the unlabelled cells that it stands for, since they
    are nearer to it than to any other proposed or labelled cell. The largest share comes first.

    Examples
    --------
    >>> import scguide
    >>> mdata = scguide.datasets.simulate(300, n_pairs=0)
    >>> proposed = scguide.tl.propose_keypoints(mdata["atac"], 10)
    >>> mdata["atac"].obs.loc[proposed.index, "cell_type"].nunique() == mdata["atac"].obs["cell_type"].nunique()
    True
    """
    if not isinstance(adata, AnnData):
        raise TypeError(
            f"`adata` must be an AnnData, got {type(adata).__name__}. Of a MuData, pass one modality: `mdata[name]`."
        )
    _check_count(n_cells, adata.n_obs)
    check_unique(adata, "adata")
    if assay is not None:
        check_choice("assay", assay, prepare.ASSAYS)
    prepare.check_layer(adata, "adata", layer)
    choice = prepare.Choice(use_rep, assay, layer)
    batches = None if batch_key is None else prepare.batch_names(_column(adata, batch_key, "batch_key"))
    has_label = np.zeros(adata.n_obs, bool)
    if label_key is not None:
        has_label = known_labels(_column(adata, label_key, "label_key"))[0].notna().to_numpy()
    empty = choice.empty_rows(adata, "adata", batches)
    main = prepare.main_rows(adata, empty)
    if batches is not None and batch_key is not None:
        prepare.check_batches(batches[main], batch_key, "adata")
    free = main[~has_label[main]]
    _check_count(n_cells, len(free))

    matrix = prepare.Representation.fit(adata, "adata", choice, batches, empty).apply(adata, "adata", batches, empty)
    rows, shares = alignment.propose(
        matrix, free, np.flatnonzero(has_label & ~empty), n_cells, np.random.default_rng(rng)
    )
    return pd.DataFrame({"share": shares}, adata.obs_names[rows]).sort_values("share", ascending=False, kind="stable")
