import mudata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from anndata import AnnData
from mudata import MuData

import scguide


def accuracy(mdata, **options):
    return scguide.metrics.transfer_accuracy(mdata, "cell_type", **options)


def embeddings(mdata, key="scguide"):
    return np.concatenate([adata.obsm[f"X_{key}"] for adata in mdata.mod.values()])


def rebuilt(mdata, **replaced):
    """A new MuData with some modalities replaced."""
    return MuData({name: replaced.get(name, adata).copy() for name, adata in mdata.mod.items()})


def named_plan(mdata):
    plan = scguide.get.plan(mdata).toarray()
    return pd.DataFrame(plan, index=mdata["atac"].obs_names, columns=mdata["rna"].obs_names)


def load_cells(folder, name, n_cells=None):
    """A co-assay of the data folder, fully paired."""
    data = np.load(folder / "cells" / f"{name}.npz")
    obs = pd.DataFrame({"cell_type": data["cell_type"][:n_cells]})
    obs.index = "cell_" + obs.index.astype(str)
    return scguide.pp.combine({side: AnnData(data[side][:n_cells], obs=obs.copy()) for side in ("source", "target")})


def count_data(n_cells=300, n_pairs=30):
    """Sparse counts of three types, with named genes and peaks."""
    rng, modalities = np.random.default_rng(0), {}
    types = np.arange(n_cells) % 3
    for name, features in (
        ("atac", [f"chr1:{i}00-{i}99" for i in range(1, 601)]),
        ("rna", [f"g{i}" for i in range(500)]),
    ):
        rates = rng.gamma(0.4, 0.6, (3, len(features)))[types] * rng.uniform(0.5, 2, (n_cells, 1))
        cells = [f"pair-{row}" if row < n_pairs else f"{name}-{row}" for row in range(n_cells)]
        obs = pd.DataFrame({"cell_type": pd.Categorical(np.array(["a", "b", "c"])[types])}, index=cells)
        counts = scipy.sparse.csr_matrix(rng.poisson(rates).astype(np.int32))
        modalities[name] = AnnData(counts, obs=obs, var=pd.DataFrame(index=features))
    return MuData(modalities)


def refused(mdata, message, *args, **options):
    with pytest.raises(ValueError, match=message):
        scguide.tl.align(mdata, *args, **options)
    assert not mdata.uns
    assert not any(
        "X_scguide" in data.obsm or "scguide_confidence" in data.obs for data in (mdata, *mdata.mod.values())
    )


def round_trip(mdata, folder, kind):
    path = folder / f"result.{kind}"
    getattr(mdata, f"write_{kind}")(path)
    return getattr(mudata, f"read_{kind}")(path)
