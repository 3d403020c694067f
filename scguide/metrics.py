"""Scores of an alignment against known cell types and known pairs."""

import numpy as np
import pandas as pd
import torch
from mudata import MuData

from ._data.checks import listing, modality, obs_column
from ._data.labels import known_labels
from ._data.voting import majority
from ._numeric.search import search
from ._seeding import Seed
from .alignment import share_closer
from .store import Stored

__all__ = ["foscttm", "transfer_accuracy"]

_FOSCTTM_CELLS = 10_000


def transfer_accuracy(
    mdata: MuData,
    column: str,
    *,
    source: str | None = None,
    target: str | None = None,
    n_neighbors: int = 5,
    key: str = "scguide",
) -> float:
    """Return the paper's score: the share of source cells whose nearest target cells mostly have their label.

    Keypoints, empty rows and cells without a label are not scored.

    Parameters
    ----------
    mdata
        The result of :func:`scguide.tl.align`.
    column
        The `obs` column with the true labels of both modalities.
    source, target
        The modality that is scored and the one that votes. By default, as they were aligned.
    n_neighbors
        The number of votes.
    key
        The `key_added` of the alignment.
    """
    stored = Stored.read(mdata, key)
    source, target = stored.direction(source, target)
    query, base = stored.embedding(source), stored.embedding(target)
    truth, labels = (
        known_labels(obs_column(mdata, name, column, "column"))[0].mask(stored.empty(name)) for name in (source, target)
    )
    scored = truth.notna().to_numpy() & ~truth.index.isin(stored.keypoints(source, target)["source"])
    known = labels.notna().to_numpy()
    if not scored.any() or not known.any():
        raise ValueError(
            f"Scoring needs cells labelled in {column!r} on both sides, and in {source!r} beside the pairs."
        )
    if n_neighbors < 1:
        raise ValueError(f"`n_neighbors` must be at least 1, got {n_neighbors}.")
    votes = np.sort(labels.cat.codes.to_numpy()[known][search(query[scored], base[known], n_neighbors)[1]], axis=1)
    wanted = labels.cat.categories.get_indexer(truth.cat.categories)[truth.cat.codes[scored]]
    return float(np.mean(majority(votes, np.ones(votes.shape, np.float32))[0] == wanted))


def foscttm(
    mdata: MuData,
    *,
    id_key: str = "cell_id",
    source: str | None = None,
    target: str | None = None,
    key: str = "scguide",
    rng: Seed = 0,
) -> float:
    """Return the fraction of samples closer than the true match: 0 is perfect, and 0.5 is chance.

    It is the mean over both directions, among the cells that are in both modalities but were no keypoints. Ties
    count one half. Of more than 10,000 such cells, a random 10,000 are used.

    Parameters
    ----------
    mdata
        The result of :func:`scguide.tl.align`.
    id_key
        The `obs` column whose value is equal for the two views of a cell, as :func:`scguide.pp.hide_pairs` writes
        it. If neither modality has it, `obs_names` are compared.
    source, target
        The modalities to compare. By default, as they were aligned.
    key
        The `key_added` of the alignment.
    rng
        Seed or generator, for the sample.
    """
    stored = Stored.read(mdata, key)
    names = stored.direction(source, target)
    obs = [modality(mdata, name, "key").obs for name in names]
    by_name = id_key == "cell_id" and not any(id_key in table for table in obs)
    ids = [
        table.index if by_name else pd.Index(obs_column(mdata, name, id_key, "id_key"))
        for table, name in zip(obs, names, strict=True)
    ]
    pairs, rows = stored.keypoints(*names), []
    for table, side, own in zip(obs, ("source", "target"), ids, strict=True):
        hidden = ~table.index.isin(pairs[side]) & own.notna()
        rows.append(pd.Series(np.flatnonzero(hidden), index=own[hidden].astype(str)))
        if not rows[-1].index.is_unique:
            raise ValueError(
                f"`id_key` must identify cells, but {id_key!r} repeats: {listing(own[own.duplicated()], 3)}."
            )
    twins = rows[0].index.intersection(rows[1].index)
    if len(twins) < 2:
        raise ValueError(
            "FOSCTTM needs cells that are in both modalities and were no keypoints. Hide some pairs with "
            "`scguide.pp.hide_pairs` before aligning, or use `scguide.tl.cross_validate`."
        )
    twins = twins[np.random.default_rng(rng).permutation(len(twins))[:_FOSCTTM_CELLS]]
    x, y = (
        torch.from_numpy(stored.embedding(name)[row.loc[twins]]).double() for name, row in zip(names, rows, strict=True)
    )
    share = (share_closer(x, y, y).mean() + share_closer(y, x, x).mean()) / 2
    return float((share * len(twins) - 0.5) / (len(twins) - 1))  # Each cell's own partner was counted as a tie.
