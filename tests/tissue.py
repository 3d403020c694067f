"""Counts of one simulated tissue, as separate experiments would measure it."""

import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse
from anndata import AnnData, concat
from sklearn.neighbors import NearestNeighbors

import scguide

TYPES = np.array(list("abcde"))
GENES = pd.Index([f"g{number}" for number in range(450)])
_rng = np.random.default_rng(0)
_MEANS = _rng.normal(0, 0.8, len(GENES)) + 0.7 * _rng.normal(size=(len(TYPES), len(GENES)))
_STATES = 0.15 * _rng.normal(size=(4, len(GENES)))
#: For each modality: its features, the gene that each follows, and a feature's typical count.
MODALITIES = {
    "rna": (GENES, np.arange(450), 1.0),
    "adt": (pd.Index([f"ab{number}" for number in range(30)]), np.arange(30), 20.0),
    "atac": (pd.Index([f"chr1:{start}000-{start}500" for start in range(1, 901)]), np.arange(900) // 2, 0.15),
}


def links(name="adt"):
    features, genes, _ = MODALITIES[name]
    return pd.DataFrame({name: features, "rna": GENES[genes]})


def measure(name, run, n_cells=300, *, shares=(1, 1, 1, 1, 1), effect=0.0, depth=1.0):
    """Return one run's counts. The same `run` gives the same cells in every modality, and `effect` is its own bias."""
    rng = np.random.default_rng(list(run.encode()))
    types = rng.choice(len(TYPES), n_cells, p=np.divide(shares, sum(shares)))
    logs = _MEANS[types] + rng.normal(size=(n_cells, len(_STATES))) @ _STATES
    features, genes, count = MODALITIES[name]
    rng = np.random.default_rng(list(f"{name}{run}".encode()))
    rates = np.exp(logs[:, genes] + effect * rng.normal(size=len(genes))) * rng.uniform(0.6, 1.6, (n_cells, 1))
    obs = pd.DataFrame({"cell_type": TYPES[types], "run": run}, index=[f"{run}-{row}" for row in range(n_cells)])
    counts = scipy.sparse.csr_matrix(rng.poisson(count * depth * rates).astype(np.float32))
    return AnnData(counts, obs=obs, var=pd.DataFrame(index=features))


def two_runs(name="adt", **second):
    return concat([measure(name, "one"), measure(name, "two", effect=1.0, depth=0.5, **second)])


def bridge(name="adt", n_cells=40, **options):
    return {side: measure(side, "bridge", n_cells, **options) for side in (name, "rna")}


def combined(query=None, reference=None, name="adt", bridge=None):
    query = measure(name, "query") if query is None else query
    reference = measure("rna", "reference") if reference is None else reference
    return scguide.pp.combine({name: query, "rna": reference}, keypoints=[], bridge=bridge)


def right(mdata, name="adt"):
    """Return whether each of a modality's own cells gets its type from the RNA."""
    scguide.tl.transfer_labels(mdata, "cell_type", source="rna", target=name)
    obs = mdata[name].obs.query("run != 'bridge'")
    return obs["scguide_cell_type"].astype(str) == obs["cell_type"].astype(str)


def crossing(a, b):
    """Return, for each row of `a`, the share of its neighbours that are rows of `b`."""
    neighbors = NearestNeighbors(n_neighbors=10).fit(np.vstack([a, b])).kneighbors(return_distance=False)
    return (neighbors[: len(a)] >= len(a)).mean(1)


def logged(adata):
    import scanpy as sc

    adata = adata.copy()
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return adata


def description(mdata, name):
    return mdata.uns["scguide"]["modalities"][name]["representation"]["description"]


def scaled(adata):
    adata = logged(adata)
    adata.X = sc.pp.scale(adata.X.toarray())
    return adata


def fewer_features(adata):
    return adata[:, : adata.n_vars * 2 // 3].copy()
