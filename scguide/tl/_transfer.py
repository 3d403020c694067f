"""Carry labels and features from one aligned modality to another."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from mudata import MuData

from .._data.checks import check_writable, is_numeric, listing, obs_column
from .._data.labels import known_labels, void_remark
from .._data.voting import check_neighbors, vote, weight_matrix
from .._numeric.search import searcher
from .._rows import dense, map_rows
from .._warn import warn
from ..alignment import TRUSTED, Places
from ..prepare import Matrix, bridge_features, bridge_rows, check_layer, is_bridge_alike, main_rows
from ..store import Stored, confidence_key, write_transfer
from ._scores import Teachers, label_scores

logger = logging.getLogger("scguide")

LABEL_NEIGHBORS = 10
_IMPUTED_CELLS = 500_000  # At a time, since each has many neighbours.
_PASSED_ON = 0.3  # Between two sources, the least score at which a reference cell passes a label on.


@dataclass(frozen=True)
class Learners:
    """Cells of one modality that get a column, whether they were aligned or are new."""

    name: str
    embedding: np.ndarray
    confidence: np.ndarray
    #: Their places in each source's alignment. `None` if an earlier release stored it.
    places: dict[str, Places] | None
    #: The row that each is credibly paired with in the modality that has the column, or -1, and that pair's trust.
    partners: np.ndarray
    trust: np.ndarray

    @classmethod
    def aligned(cls, stored: Stored, name: str, source: str) -> "Learners":
        """Take the cells of a modality, with their partners in `source`."""
        embedding, places = stored.embedding(name), stored.places(name) if stored.is_checked else None
        return cls(name, embedding, stored.confidence(name), places, *partners_in(stored, source, name))


def partners_in(stored: Stored, source: str, target: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the source row that each target cell is credibly paired with, or -1, and the trust in that."""
    names = [stored.mdata.mod[name].obs_names for name in (source, target)]
    pairs = stored.keypoints(source, target)
    pairs = pairs[pairs["trust"] >= TRUSTED]
    partners, trust = np.full(len(names[1]), -1), np.zeros(len(names[1]), np.float32)
    rows = names[1].get_indexer(pairs["target"])
    partners[rows], trust[rows] = names[0].get_indexer(pairs["source"]), pairs["trust"]
    return partners, trust


def _predict(
    stored: Stored, values: pd.Series, source: str, cells: Learners, n_neighbors: int
) -> tuple[Any, np.ndarray]:
    """Return each cell's prediction and its score."""
    predicted, agreement = vote(values, stored.embedding(source), cells.embedding, cells.partners, n_neighbors)
    if is_numeric(values) or cells.places is None:
        return predicted, agreement * cells.confidence
    teachers, reference = (
        Teachers(source, values.cat.codes.to_numpy(), bridge_rows(stored.mdata.mod[source])),
        stored.keys[-1],
    )
    taken, passed = (cells.partners >= 0) & (teachers.labels[cells.partners] >= 0), 1.0
    if reference not in (source, cells.name) and source != cells.name:  # They meet only through the reference.
        labels, scores = _predict(stored, values, source, Learners.aligned(stored, reference, source), n_neighbors)
        sure = scores >= min(_PASSED_ON, scores.max())
        teachers = Teachers(reference, np.where(sure, labels.codes, -1), bridge_rows(stored.mdata.mod[reference]))
        passed = float(scores[sure].mean())
    scores = passed * label_scores(stored, teachers, cells.name, cells.places, predicted.codes)
    return predicted, np.where(taken, np.maximum(scores, cells.trust * cells.confidence), scores)


def predict_column(
    stored: Stored, column: str, source: str, cells: Learners, n_neighbors: int, min_score: float | None
) -> dict[str, Any]:
    """Return the prediction and its score, by the names of their columns."""
    if min_score is not None and not 0 <= min_score <= 1:
        raise ValueError(f"`min_score` must lie between 0 and 1, got {min_score}.")
    transfer = stored.transfer(column, source, cells.name)
    if transfer.name == confidence_key(stored.key):
        raise ValueError(f"Transferring {column!r} would overwrite {transfer.name!r}. Rename the column first.")
    values = obs_column(stored.mdata, source, column, "column")
    if not is_numeric(values):
        values, voids = known_labels(values)
        if voids:
            warn(void_remark(voids, column))
        if not stored.is_checked:
            logger.warning("An earlier release made this alignment, so the scores are no probabilities. Align again.")
    predicted, score = _predict(stored, values.mask(stored.empty(source)), source, cells, n_neighbors)
    score = score.clip(0, 1).astype(np.float32)
    if min_score is not None:
        predicted[score < min_score] = np.nan
    return {transfer.name: predicted, transfer.score: score}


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
    cells = Learners.aligned(stored, target, source)
    predicted = predict_column(stored, column, source, cells, n_neighbors, min_score)
    write_transfer(stored, stored.transfer(column, source, target), predicted)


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
