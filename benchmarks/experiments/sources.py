"""The data of the tasks: raw counts with `obs["cell_type"]` and `obs["experiment"]`, and a table of links."""

from functools import cache

import anndata
import mudata
import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData

from ..common import data_path

Source = tuple[dict[str, AnnData], pd.DataFrame]

#: TEA-seq's types in the coarser words of the 10x reference.
_TEA_TYPES = {"T.CD4": "CD4 T", "T.CD8": "CD8 T", "B.": "B", "Mono.CD14": "CD14 Mono", "Mono.CD16": "CD16 Mono"}


@cache
def experiments(name: str) -> Source:
    mdata = mudata.read_h5mu(data_path(f"experiments/{name}.h5mu"))
    return dict(mdata.mod), mdata.uns["links"]


def _counts(name: str) -> dict[str, AnnData]:
    return dict(mudata.read_h5mu(data_path(f"counts/{name}.h5mu")).mod)


def _with_antibody_links(modalities: dict[str, AnnData]) -> Source:
    from scguide import pp

    return modalities, pp.link_features(pp.combine(modalities, keypoints=[]), ("adt", "rna"))


@cache
def teaseq() -> Source:
    """One experiment, dealt into a query and a reference of 500 cells and a bridge of the rest."""
    modalities = _counts("teaseq_pbmc")
    for adata in modalities.values():
        ranks = np.random.default_rng(0).permutation(adata.n_obs)
        adata.obs["experiment"] = np.array(["query", "reference", "bridge"])[ranks // 500]
    return _with_antibody_links(modalities)


@cache
def mosaic() -> Source:
    modalities = _counts("pbmc_mosaic")
    for name, adata in modalities.items():
        modalities[name] = adata = adata[adata.obs["celltype"] != "other"].copy()
        adata.obs = adata.obs.rename(columns={"celltype": "cell_type", "batch": "experiment"})
    return _with_antibody_links(modalities)


@cache
def teaseq_and_10x() -> Source:
    """TEA-seq, with the RNA of the 10x experiment on the genes that both have."""
    modalities = {name: adata.copy() for name, adata in teaseq()[0].items()}
    for adata in modalities.values():
        types = adata.obs["cell_type"].astype(str).replace("DC.Myeloid", "DC")
        for prefix, name in _TEA_TYPES.items():
            types[types.str.startswith(prefix)] = name
        adata.obs["cell_type"] = types
    modalities["rna"] = anndata.concat([modalities["rna"], experiments("pbmc_reap_10x")[0]["rna"]])
    return _with_antibody_links(modalities)


@cache
def snare_libraries() -> Source:
    """SNARE-seq with all 1,677 genes, each library an experiment."""
    modalities = _counts("snare_cortex")
    for adata in modalities.values():
        adata.obs["experiment"] = adata.obs["batch"]
    genes, peaks = scipy.sparse.load_npz(data_path("published/cortex/GxR.npz")).nonzero()
    names = (np.loadtxt(data_path(f"published/cortex/{name}.txt"), str) for name in ("regions", "genes"))
    return modalities, pd.DataFrame({"atac": next(names)[peaks], "rna": next(names)[genes]})
