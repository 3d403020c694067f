"""Estimate features for all cells of an atlas, from those of its sample."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.io import read_elem

from ...store import Stored, embedding_key
from ...stream import zarr_store
from .._transfer import estimate_features


def impute_atlas(
    path: Path, stored: Stored, features: Sequence[str], source: str, target: str, layer: str | None, n_neighbors: int
) -> AnnData:
    """Return the target's cells with the estimates as `X`. `stored` is the sample of the atlas at `path`."""
    group, wanted = zarr_store.modality(path, target), pd.Index(features)
    obs, rows = read_elem(group["obs"]), stored.atlas[target].rows
    partners = np.full(len(obs), -1)
    partners[rows] = stored.partners(source, target)[0][: len(rows)]
    embedding = group["obsm"][embedding_key(stored.key)][:]
    values = estimate_features(stored, wanted, source, embedding, partners, layer, n_neighbors)
    return AnnData(values, obs=obs, var=pd.DataFrame(index=wanted))
