"""What a reference holds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..labelling import Taxonomy

#: The `assay` of a reference that was made from lists of markers.
MARKERS = "markers"


@dataclass(frozen=True)
class Content:
    """The types, and a profile of each finest one."""

    taxonomy: Taxonomy
    #: A row for each feature, with the columns that give it other names.
    var: pd.DataFrame
    assay: str
    #: The mean logarithm of each feature in each type, in half precision as in the file.
    logs: np.ndarray
    #: The variance of each feature's logarithm within a type, averaged over the types.
    variances: np.ndarray
    #: The cells of each type, or 0 for markers.
    sizes: np.ndarray
    #: Where it came from, in words.
    origin: str

    def among(self, kept: np.ndarray) -> "Content":
        """Keep some of the finest types."""
        return replace(self, taxonomy=self.taxonomy.among(kept), logs=self.logs[kept], sizes=self.sizes[kept])
