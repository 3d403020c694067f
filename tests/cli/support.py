"""A protein query and an RNA reference whose features have real names."""

import numpy as np
import pandas as pd

import scguide
from tests import tissue
from tests.io.support import barcodes

MARKERS = {f"CD{number}_TotalSeqB": f"CD{number}" for number in (2, 4, 5, 6, 7, 14, 19, 22, 27, 28, 33, 34, 36, 38, 44)}
LINKS = pd.DataFrame(MARKERS.items(), columns=["query", "reference"])


def measure(name, run, n_cells=150, **options):
    """The same `run` gives the same cells and barcodes in every modality."""
    adata = tissue.measure(name, run, n_cells, **options)
    adata.obs_names = barcodes(n_cells, list(run.encode()))
    if name == "adt":
        adata = adata[:, : len(MARKERS)].copy()
        adata.var_names = list(MARKERS)
    elif name == "rna":
        adata.var_names = [*MARKERS.values(), *(f"TMEM{number}" for number in range(adata.n_vars - len(MARKERS)))]
    return adata


def write_inputs():
    """Write query.h5ad, whose types are called "truth", and reference.h5ad."""
    query, reference = measure("adt", "query"), measure("rna", "reference")
    query.obs = query.obs.rename(columns={"cell_type": "truth"})
    query.write_h5ad("query.h5ad")
    reference.write_h5ad("reference.h5ad")
    return query, reference


def accuracy(obs, truth="truth"):
    obs = obs[obs[truth].notna()]
    return np.mean(obs["scguide_cell_type"].astype(str) == obs[truth].astype(str))


def result(path="out.h5mu"):
    return scguide.read(path)


def description(mdata, name):
    return tissue.description(mdata, name)
