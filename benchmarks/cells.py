"""Real co-assays, the scenarios made from them, and two baselines that use the pairs alone."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData, read_h5mu
from scipy.spatial.distance import cdist
from sklearn.cross_decomposition import PLSSVD
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import normalize

import scguide
from scguide import datasets, pp
from scguide.prepare import Choice, Representation

from .common import data_path

PAPER_SETS = ("scgem", "snare")
LARGER_SETS = ("multiome_pbmc3k", "cite_pbmc10k", "snare_cortex", "teaseq_pbmc")
OTHER_SETS = ("abseq", "reap", "mosaic", "panels")
_FILES = {
    "abseq": ("annotation/bmmc_abseq_fine.h5mu", "triana_young"),
    "reap": ("experiments/pbmc_reap_10x.h5mu", "reap"),
}

#: From a MuData to both embeddings and, if there is one, the source's confidence.
Aligner = Callable[[MuData], tuple[np.ndarray, np.ndarray, np.ndarray | None]]


@cache
def load(name: str, n_cells: int | None = 3000) -> MuData:
    """Return the first cells of a co-assay, whose rows are stored shuffled, as "source" and "target"."""
    with np.load(data_path(f"cells/{name}.npz")) as data:
        obs = pd.DataFrame({"cell_type": pd.Categorical(data["cell_type"][:n_cells])})
        obs.index = "cell_" + obs.index.astype(str)
        modalities = {side: AnnData(data[side][:n_cells], obs=obs.copy()) for side in ("source", "target")}
    for side, adata in modalities.items():
        adata.var_names = f"{side}_" + adata.var_names
    return pp.combine(modalities)


@cache
def other(name: str) -> MuData:
    """Return 3,000 paired cells of one of `OTHER_SETS` as `tl.align` prepares them, so that baselines get the same."""
    if name in _FILES:
        mdata = read_h5mu(data_path(_FILES[name][0]))
        mdata = pp.combine(
            {key: own[own.obs["experiment"] == _FILES[name][1]].copy() for key, own in mdata.mod.items()}
        )
    else:
        mdata = datasets.pbmc_mosaic() if name == "mosaic" else datasets.pbmc_panels(n_pairs=None)
    names = mdata.obs_names[np.all([mdata.obs_names.isin(adata.obs_names) for adata in mdata.mod.values()], axis=0)]
    paired = {key: mdata[key][np.random.default_rng(0).permutation(names)[:3000]].copy() for key in sorted(mdata.mod)}
    prepared = {key: Representation.fit(adata, key, Choice()).apply(adata, key) for key, adata in paired.items()}
    return pp.combine({key: AnnData(prepared[key], obs=paired[key].obs[["cell_type"]]) for key in paired})


def scenario(mdata: MuData, name: str, seed: int) -> MuData:
    """Make "misstype", "subsample" or "bridgeN": N random pairs, and a fifth of the other cells on both sides."""
    if name.startswith("bridge"):
        return pp.hide_pairs(mdata, int(name.removeprefix("bridge")), overlap=0.2, rng=seed)
    return (pp.miss_type if name == "misstype" else pp.subsample)(mdata, "cell_type", rng=seed)


def arrays(mdata: MuData) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return both matrices and their paired rows."""
    source, target = mdata.mod.values()
    j = target.obs_names.get_indexer(source.obs_names)
    return source.X, target.X, np.flatnonzero(j >= 0), j[j >= 0]


def with_scguide(mdata: MuData, **options: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    scguide.tl.align(mdata, **{"use_rep": "X"} | options)
    source, target = mdata.mod.values()
    return source.obsm["X_scguide"], target.obsm["X_scguide"], source.obs["scguide_confidence"].to_numpy()


def nearest_keypoint(mdata: MuData) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    x, y, i, j = arrays(mdata)
    distances = cdist(normalize(x), normalize(x[i]))
    return normalize(y)[j[distances.argmin(1)]], normalize(y), -distances.min(1)


def paired_cca(mdata: MuData) -> tuple[np.ndarray, np.ndarray, None]:
    """Ridge canonical correlation of the pairs, with components scaled by their correlation."""
    x, y, i, j = arrays(mdata)
    whitened = []
    for points, rows in ((normalize(x), i), (normalize(y), j)):
        points = normalize(points - points.mean(0))
        covariance = np.cov(points[rows].T)
        ridge = 0.1 * np.linalg.norm(covariance, 2) * np.eye(len(covariance))
        whitened.append(points @ np.linalg.cholesky(np.linalg.inv(covariance + ridge)))
    size = min(len(i), x.shape[1], y.shape[1])
    u, v = PLSSVD(size, scale=False).fit(whitened[0][i], whitened[1][j]).transform(*whitened)
    strength = (u[i] * v[j]).mean(0)
    return u * strength, v * strength, None


def score(mdata: MuData, u: np.ndarray, v: np.ndarray, confidence: np.ndarray | None = None) -> np.ndarray:
    """Return accuracy in percent, FOSCTTM, and the AUROC for cells of a missing type, without the pairs."""
    source, target = (adata.obs for adata in mdata.mod.values())
    free, truth, known = (
        ~source.index.isin(target.index),
        source["cell_type"].astype(str),
        target["cell_type"].astype(str),
    )
    accuracy = 100 * KNeighborsClassifier(5).fit(v, known).score(u[free], truth[free])
    twins = pd.Index(target["cell_id"]).get_indexer(source["cell_id"])
    hidden = free & (twins >= 0)
    distances = cdist(u[hidden], v[twins[hidden]])
    signs = [np.sign(distances.diagonal()[:, None] - matrix).sum() for matrix in (distances, distances.T)]
    foscttm = 0.5 + np.mean(signs) / (2 * hidden.sum() * (hidden.sum() - 1))
    matched = truth[free].isin(known)
    auroc = np.nan if confidence is None or matched.all() else roc_auc_score(matched, confidence[free])
    return np.array([accuracy, foscttm, auroc])


def evaluate(aligner: Aligner, mdata: MuData, name: str, seeds: range) -> np.ndarray:
    """Return the scores of each draw of a scenario."""
    draws = (scenario(mdata, name, seed) for seed in seeds)
    scores = np.array([score(draw, *aligner(draw)) for draw in draws])
    if name != "misstype":  # A rare type can go missing by chance, but too few cells have it to rank.
        scores[:, 2] = np.nan
    return scores
