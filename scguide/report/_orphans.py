"""The clusters of one modality whose type the other seems to lack."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import get
from .._data.checks import label_texts
from .._data.colors import default_palette
from ..store import Stored
from ._markers import Marker, links_between, top_features
from ._predictions import Prediction
from ._sides import ShownSide

_LISTED_CLUSTERS = 20


@dataclass(frozen=True)
class Cluster:
    """Alike cells without a counterpart."""

    n_cells: int
    counterpart: float
    color: str
    #: The label that most of them were given all the same, if any.
    label: str
    top: list[Marker]


@dataclass(frozen=True)
class Orphans:
    """The largest such clusters of a modality."""

    side: ShownSide
    other: ShownSide
    n_clusters: int
    n_cells: int
    clusters: list[Cluster]
    #: The position of each of the side's own cells among the `clusters`, or -1.
    codes: np.ndarray

    @classmethod
    def find(cls, stored: Stored, side: ShownSide, other: ShownSide, predictions: list[Prediction]) -> "Orphans":
        """Describe what `get.unmatched` lists."""
        table = get.unmatched(stored.mdata, source=side.name, target=other.name, key=stored.key)
        listed = table.sort_values("n_cells", ascending=False, kind="stable")[:_LISTED_CLUSTERS]
        codes = np.full(side.adata.n_obs, -1)
        for at, cells in enumerate(listed["cells"]):
            codes[side.adata.obs_names.get_indexer(cells)] = at
        codes = codes[side.cells]
        top: list[list[Marker]] = [[]] * len(listed)
        with suppress(ValueError):  # Only a reduction was aligned.
            top = top and top_features(links_between(stored, side, other), (side, other), codes, len(listed))
        given = [own.values[0] for own in predictions if own.labels and own.target is side and own.source is other]
        clusters = [
            Cluster(row.n_cells, row.counterpart, color, _commonest(given, codes == at), top[at])
            for at, (row, color) in enumerate(zip(listed.itertuples(), default_palette(len(listed)), strict=True))
        ]
        return cls(side, other, len(table), int(table["n_cells"].sum()), clusters, codes)


def _commonest(columns: list[pd.Series], cells: np.ndarray) -> str:
    """Return the commonest label of some cells in the first of the columns, or nothing."""
    shares = columns[0][cells].astype(object).value_counts(dropna=False) if columns else pd.Series()
    return "" if shares.empty or pd.isna(shares.index[0]) else label_texts(shares.index)[0]
