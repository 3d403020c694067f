"""Read the linked features of a modality, normalised and summed into one column for each group of links."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData

from .._data.checks import listing
from ._assays import fit_normaliser
from ._matrices import RAW, Matrix, count_layers, has_x
from ._measurements import Measurements
from ._normalise import Normaliser
from ._representation import Choice


@dataclass(frozen=True)
class LinkedValues:
    """Gives, for any rows, a column for each group of links."""

    matrix: Matrix
    normaliser: Normaliser
    #: From the normaliser's columns to the groups.
    sums: scipy.sparse.csr_matrix
    #: Counts of no known assay are only logged.
    logged: bool

    @classmethod
    def create(
        cls, adata: AnnData, name: str, choice: Choice, members: pd.DataFrame, n_groups: int, main: np.ndarray
    ) -> "LinkedValues":
        """Take the `members` of the groups as the columns "feature", "group" and "weight"."""
        if not has_x(adata) and choice.layer is None and not count_layers(adata):
            raise ValueError(f"`links` needs the features' values, but {name!r} has no `X`. Name them with `layer`.")
        assay = choice.assay if choice.use_rep in (None, "X") else None
        in_raw_alone = choice.layer != RAW and not members["feature"].isin(adata.var_names).all()
        measured = Measurements.find(
            adata, name, "X", RAW if in_raw_alone and adata.raw is not None else choice.layer, assay, main
        )
        features = pd.DataFrame({"feature": measured.matrix.features, "column": np.arange(len(measured.controls))})
        if len(absent := members["feature"][~members["feature"].isin(features["feature"])].unique()):
            raise ValueError(
                f"`links` names features that are not in {measured.matrix.where}: {listing(absent, 5)}. "
                "Name another `layer`, or drop those links."
            )
        found = members.merge(features)
        kept = ~measured.controls
        kept[found["column"]] = True
        sums = scipy.sparse.csr_matrix(
            (found["weight"], (found["column"], found["group"])), (len(kept), n_groups), "f4"
        )
        columns = None if kept.all() else np.flatnonzero(kept)
        normaliser = fit_normaliser(measured.sample, measured.assay, measured.scale, columns)
        return cls(measured.matrix, normaliser, sums[kept], (measured.assay, measured.scale) == ("other", "counts"))

    def __call__(self, rows: np.ndarray) -> Any:
        """Return an array, or a sparse matrix if the values are sparse."""
        values = self.normaliser(self.matrix.read(rows))
        if self.logged:
            values = values.log1p() if scipy.sparse.issparse(values) else np.log1p(values)
        return values @ self.sums
