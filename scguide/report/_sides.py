"""The modalities of a result: which of their rows are cells, and how they were prepared."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._data.store import Stored
from ..prepare import Choice, main_rows


@dataclass(frozen=True)
class Side:
    """One aligned modality."""

    name: str
    adata: AnnData
    #: Its entry in the stored record.
    entry: Any
    #: The rows of its own cells, and those of a bridge's. Empty rows are in neither.
    cells: np.ndarray
    bridge: np.ndarray
    confidence: np.ndarray

    @classmethod
    def read(cls, stored: Stored, name: str) -> "Side":
        """Sort the rows."""
        empty = stored.empty(name)
        adata = stored.mdata.mod[name]
        cells, bridge = main_rows(adata, empty), ~empty
        bridge[cells] = False
        return cls(
            name, adata, stored.record["modalities"][name], cells, np.flatnonzero(bridge), stored.confidence(name)
        )

    @property
    def n_empty(self) -> int:
        """The number of rows that hold no cell."""
        return int(self.adata.n_obs - len(self.cells) - len(self.bridge))

    @property
    def choice(self) -> Choice:
        """What the user asked for. Format 1 does not say."""
        return Choice(**self.entry.get("choice", {}))

    def given_names(self, cells: pd.Series) -> list[str]:
        """Return the names that some cells had in the user's files."""
        names = self.adata.obs.get("original_name")
        return list(map(str, cells if names is None else names.astype(object)[cells].fillna(cells.set_axis(cells))))
