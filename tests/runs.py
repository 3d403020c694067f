"""Runs on the simulated tissue, with what a user would see of them."""

import warnings
from dataclasses import dataclass

import anndata
import numpy as np
import pandas as pd
import scipy.sparse
from mudata import MuData

import scguide
from tests.tissue import measure


def sides(n_pairs=40, name="adt", n_cells=300, **reference):
    """A query and a reference whose first `n_pairs` rows are the same cells."""
    own = {name: measure(name, "query", n_cells), "rna": measure("rna", "reference", n_cells, **reference)}
    return [anndata.concat([measure(key, "pair", 100)[:n_pairs], adata]) for key, adata in own.items()]


def with_labels(adata, count=8):
    types = adata.obs["cell_type"].astype(object)
    adata.obs["label"] = types.where(types.groupby(types).cumcount() < count)
    return adata


def with_rows(adata, names, depth, seed=0):
    """Append rows that draw about `depth` counts from the mean of all cells."""
    ambient = np.ravel(adata.X.sum(0)).astype(float)
    counts = np.random.default_rng(seed).poisson(depth * ambient / ambient.sum(), (len(names), adata.n_vars))
    rows = anndata.AnnData(scipy.sparse.csr_matrix(counts, dtype="f4"), pd.DataFrame(index=names), adata.var)
    return anndata.concat([adata, rows], join="outer")


def shuffled(table, column, seed=0):
    return table.assign(**{column: np.random.default_rng(seed).permutation(table[column].to_numpy())})


@dataclass
class Run:
    mdata: MuData
    warned: str

    @classmethod
    def of(cls, query, reference, name="adt", bridge=None, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            mdata = scguide.pp.combine({name: query, "rna": reference}, bridge=bridge)
            scguide.tl.align(mdata, **options)
            scguide.tl.transfer_labels(mdata, "cell_type", source="rna")
        own = [item for item in caught if "mudata" not in item.filename and issubclass(item.category, UserWarning)]
        return cls(mdata, "\n".join(str(item.message) for item in own))

    @property
    def verdict(self):
        return scguide.get.verdict(self.mdata)

    @property
    def obs(self):
        """The query's own cells, with "right", "score" and "confidence"."""
        obs = next(iter(self.mdata.mod.values())).obs
        obs = obs[obs["run"] == "query"]
        right = obs["scguide_cell_type"].astype(str) == obs["cell_type"].astype(str)
        return obs.assign(right=right, score=obs["scguide_cell_type_score"], confidence=obs["scguide_confidence"])
