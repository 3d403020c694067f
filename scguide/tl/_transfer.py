"""Carry labels and features from one aligned modality to another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from mudata import MuData

from .._data.checks import check_writable, listing
from .._data.voting import check_neighbors, weight_matrix
from .._numeric.search import searcher
from .._rows import dense, map_rows
from ..prepare import Matrix, bridge_features, bridge_rows, check_layer, is_bridge_alike, main_rows
from ..store import Stored, write_transfer
from .predict import LABEL_NEIGHBORS, Cells, Predictor, partners_in

_IMPUTED_CELLS = 500_000  # At a time, since each has many neighbours.


def transfer_labels(
    mdata: MuData,
    column: str,
    *,
    source: str,
    target: str | None = None,
    min_score: float | None = None,
    n_neighbors: int = LABEL_NEIGHBORS,
    key: str = "scguide",
) -> None:
    """Predict an `obs` column for the cells of another modality, from their neighbours in the common space.

    Parameters
    ----------
    mdata
        The result of :func:`align`.
    column
        The column to transfer. Floats, such as pseudotime, are averaged; anything else is a label and is voted on.
        Source cells whose value is missing, "Unknown", "NA" or the like take no part.
    source
        The modality that has the column.
    target
        The modality that gets it. Optional if two were aligned.
    min_score
        Leave cells with a lower score unassigned (NaN). At 0.8, at least about 80% of the other labels are right.
    n_neighbors
        How many source cells decide. A paired cell takes its partner's value.
    key
        The `key_added` of the alignment.

    Returns
    -------
    `None`. With the default `key`, these columns of ``mdata[target].obs`` are set:

    ``"scguide_<column>"``
        The prediction.
    ``"scguide_<column>_score"``
        The probability that the label is right. It is low for a type that the source lacks. For floats, it is the
        agreement of the neighbours times the cell's confidence, which is no probability.

    Both are copied to `mdata.obs`, for scanpy's plots. There the source's cells have their own label, and no score.

    Examples
    --------
    >>> import scguide
    >>> mdata = scguide.datasets.simulate(300, n_pairs=40)
    >>> scguide.tl.align(mdata)
    >>> scguide.tl.transfer_labels(mdata, "cell_type", source="rna", target="atac")
    >>> obs = mdata["atac"].obs
    >>> bool((obs["scguide_cell_type"] == obs["cell_type"]).mean() > 0.9)
    True
    """
    stored = Stored.read(mdata, key)
    check_writable(mdata)
    source, target = stored.direction(source, target)
    cells = Cells.aligned(stored, target, source)
    predictor = Predictor.of(stored, target, {column: source}, n_neighbors=n_neighbors, min_score=min_score)
    write_transfer(stored, stored.transfer(column, source, target), predictor.label(cells))


def impute(
    mdata: MuData,
    features: str | Sequence[str],
    *,
    source: str,
    target: str | None = None,
    layer: str | None = None,
    n_neighbors: int = 50,
    key: str = "scguide",
) -> pd.DataFrame:
    """Estimate features of one modality for the cells of another.

    Parameters
    ----------
    mdata
        The result of :func:`align`. It is not changed.
    features
        Some of the source's `var_names`.
    source
        The modality in which the features were measured.
    target
        The modality whose cells get them. Optional if two were aligned.
    layer
        The layer to average in place of `X`, or ``"raw"``. Normalised values usually serve better than counts.
    n_neighbors
        How many source cells are averaged. A paired cell takes its partner's values. A bridge's cells, whose depth
        and features may differ, are not averaged, and give their own values only if those are on the same scale.
    key
        The `key_added` of the alignment.

    Returns
    -------
    A row for each target cell and a column for each feature, in the units of the source.

    Examples
    --------
    >>> import scguide
    >>> mdata = scguide.datasets.simulate(300, n_pairs=20)
    >>> scguide.tl.align(mdata)
    >>> scguide.tl.impute(mdata, ["rna_0", "rna_1"], source="rna", target="atac").shape
    (300, 2)
    """
    stored = Stored.read(mdata, key)
    source, target = stored.direction(source, target)
    wanted = pd.Index([features] if isinstance(features, str) else list(features))
    cells = (stored.embedding(target), partners_in(stored, source, target)[0])
    values = estimate_features(stored, wanted, source, *cells, layer, n_neighbors)
    return pd.DataFrame(values, index=mdata.mod[target].obs_names, columns=wanted)


def estimate_features(
    stored: Stored,
    wanted: pd.Index,
    source: str,
    query: np.ndarray,
    partners: np.ndarray,
    layer: str | None,
    n_neighbors: int,
) -> np.ndarray:
    """Do as `impute` for any embedded cells, given the row that each is paired with in `source`, or -1."""
    adata, base = stored.mdata.mod[source], stored.embedding(source)
    check_neighbors(n_neighbors)
    check_layer(adata, source, layer)
    matrix = Matrix.of(adata, source, "X", layer)
    var = matrix.var
    assert var is not None
    if len(absent := wanted.difference(var.index)) or not len(wanted):
        raise ValueError(
            f"`features` must be among the `var_names` of {source!r}, such as {listing(var.index, 3)}; "
            f"got {listing(absent, 3)}."
        )
    columns = var.index.get_indexer_for(wanted)
    if len(columns) > len(wanted):
        raise ValueError(f"Some `features` occur twice in {source!r}. Call `var_names_make_unique()` on it.")

    def pick(block: Any) -> np.ndarray:
        return dense(block[:, columns])

    values = map_rows(matrix.values, pick, len(wanted), "Reading features")
    if len(gaps := wanted[~np.isfinite(values).all(0)]):
        raise ValueError(f"The `features` {listing(gaps, 3)} have NaN or infinite values in {source!r}. Fill them in.")
    main = main_rows(adata, stored.empty(source))
    find, taught = searcher(base[main], n_neighbors, len(query)), values[main]
    blocks = (query[start : start + _IMPUTED_CELLS] for start in range(0, len(query), _IMPUTED_CELLS))
    estimates = np.concatenate([weight_matrix(find(own), len(main)) @ taught for own in blocks])
    paired = np.flatnonzero(partners >= 0)
    measured = ~bridge_rows(adata)[partners[paired], None] | (
        bridge_features(var)[columns] & is_bridge_alike(adata, matrix)
    )
    estimates[paired] = np.where(measured, values[partners[paired]], estimates[paired])
    return estimates
