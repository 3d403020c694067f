"""GLUE as in its ATAC and CITE-seq tutorials, with the links as the guidance graph and neighbours by cosine."""

import networkx as nx
import numpy as np
import pandas as pd
import scanpy as sc
import scglue
from anndata import AnnData
from scglue.models import SCGLUEModel

from ..sides import Side, unit_length

MAX_GENES = 2000
COMPONENTS = 100
#: GLUE adds noise that fades over a sixth of its epochs. A cap keeps that share, or training could end in the noise.
BURN_IN = SCGLUEModel.ALIGN_BURNIN_PRG / SCGLUEModel.MAX_EPOCHS_PRG


def prepared(side: Side) -> AnnData:
    """Return the counts of the features that GLUE models, with the components that its encoder starts from."""
    adata = AnnData(side.counts.copy(), obs={"batch": side.batches}, layers={"counts": side.counts})
    adata.obs_names = side.modality + ":" + adata.obs_names
    adata.var_names = side.modality + ":" + adata.var_names
    model, components = "NB", None
    if side.modality == "adt":
        model = "NBMixture"
    elif side.modality == "atac":
        scglue.data.lsi(adata, n_components=COMPONENTS, n_iter=15)
        adata, components = adata[:, np.unique(side.linked)].copy(), "X_lsi"
    else:
        sc.pp.normalize_total(adata)
        sc.pp.log1p(adata)
        if adata.n_vars > MAX_GENES:
            sc.pp.highly_variable_genes(adata, n_top_genes=MAX_GENES, subset=True)
        sc.pp.scale(adata)
        sc.pp.pca(adata, n_comps=min(COMPONENTS, adata.n_vars - 1))
        components = "X_pca"
    scglue.models.configure_dataset(
        adata, model, use_highly_variable=False, use_layer="counts", use_rep=components, use_batch="batch"
    )
    return adata


def guidance(query: Side, reference: Side, features: pd.Index) -> nx.MultiDiGraph:
    graph = nx.MultiDiGraph()
    graph.add_edges_from(((name, name) for name in features), weight=1.0, sign=1)
    for i, j in zip(query.linked, reference.linked, strict=True):
        ends = f"{query.modality}:{i}", f"{reference.modality}:{j}"
        if all(end in graph for end in ends):
            graph.add_edges_from([ends, ends[::-1]], weight=1.0, sign=1)
    return graph


def align(query: Side, reference: Side, seed: int, epochs: int) -> list[np.ndarray]:
    # Sample negative edges in this process, so that it keeps to its threads and its CPU time is all there is.
    scglue.config.GRAPH_SHUFFLE_NUM_WORKERS = 0
    x, y = prepared(query), prepared(reference)
    adatas = {query.modality: x, reference.modality: y}
    model = scglue.models.fit_SCGLUE(
        adatas,
        guidance(query, reference, x.var_names.append(y.var_names)),
        init_kws={"random_seed": seed},
        fit_kws={"max_epochs": epochs, "align_burnin": max(1, round(epochs * BURN_IN))} if epochs else {},
    )
    return [unit_length(model.encode_data(name, adata)) for name, adata in adatas.items()]
