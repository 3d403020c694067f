"""Read a stored alignment as tables and matrices."""

import numpy as np
import pandas as pd
import scipy.sparse
from mudata import MuData

from ._data.checks import as_labels, obs_column
from ._data.store import Stored

__all__ = ["flow", "keypoints", "matches", "plan"]


def plan(
    mdata: MuData, *, source: str | None = None, target: str | None = None, key: str = "scguide"
) -> scipy.sparse.csr_matrix:
    """Return the transport plan, with a row per source cell and a column per target cell, in their current order.

    Parameters
    ----------
    mdata
        The result of :func:`scguide.tl.align`.
    source, target
        The two modalities, in either order. By default, as they were aligned. One must be the reference.
    key
        The `key_added` of the alignment.
    """
    stored = Stored.read(mdata, key)
    return stored.plan(*stored.direction(source, target))


def keypoints(
    mdata: MuData, *, source: str | None = None, target: str | None = None, key: str = "scguide"
) -> pd.DataFrame:
    """Return the pairs: a column of names per modality, and the ``"trust"`` that the other pairs put in each.

    The parameters are those of :func:`plan`.
    """
    stored = Stored.read(mdata, key)
    source, target = stored.direction(source, target)
    return stored.keypoints(source, target).rename(columns={"source": source, "target": target})


def _largest_per_row(matrix: scipy.sparse.csr_matrix, n: int) -> tuple[np.ndarray, ...]:
    """Return the row, the rank and the position in `data` of each row's `n` largest entries."""
    rows = np.flatnonzero(np.diff(matrix.indptr))
    starts, left, found = matrix.indptr[rows], matrix.data.copy(), []
    for rank in range(1, min(n, np.diff(matrix.indptr).max()) + 1):
        top = np.maximum.reduceat(left, starts)
        hits = np.flatnonzero(left == np.repeat(top, np.diff(matrix.indptr)[rows]))
        first = hits[np.searchsorted(hits, starts)]
        found.append(np.stack([rows, np.full(len(rows), rank), first])[:, top > 0])
        left[first] = 0
    table = np.hstack([np.empty((3, 0), int), *found])
    return tuple(table[:, np.argsort(table[0], kind="stable")])


def matches(
    mdata: MuData, *, n_matches: int = 1, source: str | None = None, target: str | None = None, key: str = "scguide"
) -> pd.DataFrame:
    """Return the target cells that each source cell sends the most mass to.

    The other parameters are those of :func:`plan`.

    Parameters
    ----------
    n_matches
        How many to list for each cell. A cell that sends no mass is not listed.

    Returns
    -------
    A row per match: a column of names per modality, its ``"rank"`` from 1, its ``"mass"``, that as a ``"share"`` of
    the source cell's mass, and the source cell's ``"confidence"``.

    Examples
    --------
    >>> import scguide
    >>> mdata = scguide.datasets.simulate(300, n_pairs=20)
    >>> scguide.tl.align(mdata)
    >>> scguide.get.matches(mdata).columns.tolist()
    ['atac', 'rna', 'rank', 'mass', 'share', 'confidence']
    """
    if n_matches < 1:
        raise ValueError(f"`n_matches` must be at least 1, got {n_matches}.")
    stored = Stored.read(mdata, key)
    source, target = stored.direction(source, target)
    matrix = stored.plan(source, target)
    rows, ranks, entries = _largest_per_row(matrix, n_matches)
    return pd.DataFrame(
        {
            source: mdata.mod[source].obs_names[rows],
            target: mdata.mod[target].obs_names[matrix.indices[entries]],
            "rank": ranks,
            "mass": matrix.data[entries],
            "share": matrix.data[entries] / np.asarray(matrix.sum(1)).ravel()[rows],
            "confidence": stored.confidence(source)[rows],
        }
    )


def flow(
    mdata: MuData,
    groupby: str | tuple[str, str],
    *,
    normalize: bool = True,
    source: str | None = None,
    target: str | None = None,
    key: str = "scguide",
) -> pd.DataFrame:
    """Return the mass that each group of source cells (rows) sends to each group of target cells (columns).

    The other parameters are those of :func:`plan`.

    Parameters
    ----------
    groupby
        An `obs` column of both modalities, or one for the source and one for the target. Cells without a value are
        left out.
    normalize
        Scale each row that has any mass to sum to 1.
    """
    stored = Stored.read(mdata, key)
    names = stored.direction(source, target)
    matrix, members, groups = stored.plan(*names), [], []
    for name, column in zip(names, (groupby, groupby) if isinstance(groupby, str) else groupby, strict=True):
        labels = as_labels(obs_column(mdata, name, column, "groupby")).cat.remove_unused_categories()
        if not 0 < len(labels.cat.categories) <= 1000:
            raise ValueError(
                f"`groupby` needs 1 to 1,000 groups, but {column!r} of {name!r} has {len(labels.cat.categories):,}."
            )
        cells = np.flatnonzero(labels.notna())
        entries = (np.ones(len(cells)), (labels.cat.codes.to_numpy()[cells], cells))
        members.append(scipy.sparse.csr_matrix(entries, (len(labels.cat.categories), len(labels))))
        groups.append(pd.Index(labels.cat.categories, name=name))
    table = (members[0] @ matrix @ members[1].T).toarray()
    if normalize:
        table /= np.maximum(table.sum(1, keepdims=True), 1e-300)
    return pd.DataFrame(table, index=groups[0], columns=groups[1])
