"""TACCO with its defaults, on amounts. The largest share of a cell gives its type and its score."""

import numpy as np
import pandas as pd
import tacco
from anndata import AnnData

from . import Values


def label(query: Values, reference: Values, types: np.ndarray) -> list[np.ndarray]:
    x, y = (AnnData(side.amounts.maximum(0).astype(np.float32)) for side in (query, reference))
    y.obs["type"] = pd.Categorical(types)
    shares = tacco.tl.annotate(x, y, "type", assume_valid_counts=True, verbose=0).reindex(x.obs_names)
    # It leaves out cells that have none of the linked features. They get the mean of the others.
    shares = shares.fillna(shares.mean())
    return [shares.idxmax(axis=1).to_numpy(int), shares.max(axis=1).to_numpy()]
