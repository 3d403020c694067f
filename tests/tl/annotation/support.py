"""Simulated queries and references whose features have real names, and real ones from the data folder."""

import functools
import pickle

import mudata
import numpy as np
import pandas as pd
from anndata import AnnData

import scguide
from tests.cli.support import measure

CLASSES = {"a": "first", "b": "first", "c": "second/third", "d": "second/third", "e": "e"}


def query(n_cells=400, run="query", **options):
    """Fifteen antibodies, with the true types in "truth"."""
    adata = measure("adt", run, n_cells, **options)
    adata.obs = adata.obs.rename(columns={"cell_type": "truth"})
    return adata


def reference(n_cells=400, **options):
    adata = measure("rna", "reference", n_cells, **options)
    adata.obs["class"] = adata.obs["cell_type"].map(CLASSES)
    return adata


def annotated(cells=None, atlas=None, labels="cell_type", **options):
    cells, atlas = query() if cells is None else cells, reference() if atlas is None else atlas
    return scguide.tl.annotate(cells, atlas, labels, copy=True, **options)


def labels_of(adata, level="cell_type"):
    return adata.obs[f"scguide_{level}"].astype(object)


def accuracy(adata, truth="truth"):
    return float((labels_of(adata) == adata.obs[truth].astype(object)).mean())


def with_keypoints(adata, n_each, truth="truth"):
    """Label the first cells of each type in "known"."""
    types = adata.obs[truth].astype(object)
    adata.obs["known"] = types.where(types.groupby(types).cumcount() < n_each)
    return adata


def with_values(adata, values):
    return AnnData(values, obs=adata.obs.copy(), var=adata.var.copy())


def one_row_a_type(adata, how="sum"):
    table = adata.to_df().groupby(adata.obs["cell_type"].astype(str).to_numpy()).agg(how)
    return AnnData(table.astype("f4"), obs=pd.DataFrame({"cell_type": table.index}, table.index), var=adata.var)


def state(adata):
    """All that annotating could change."""
    return pickle.dumps((adata.obs.to_csv(), dict(adata.uns), dict(adata.obsm), adata.to_df().to_numpy()))


@functools.cache
def _read(path):
    return mudata.read_h5mu(path)


def real(folder, file, modality, n_cells, experiment=None, seed=0):
    """Some shuffled cells of a file in the data folder."""
    whole = _read(folder / f"{file}.h5mu")[modality]
    whole = whole if experiment is None else whole[whole.obs["experiment"] == experiment]
    return whole[np.random.default_rng(seed).permutation(whole.n_obs)[:n_cells]].copy()
