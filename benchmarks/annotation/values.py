"""The values that the peers and the ceiling start from."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .draws import Problem

DEPTH = 1e4
#: Antibodies that are not counts and stay under this have been through a logarithm or an arcsinh.
MAX_TRANSFORMED = 20


def amounts(adata: AnnData) -> sparse.csr_matrix:
    return sparse.csr_matrix(adata.X, dtype=np.float32)


def logarithms(values: sparse.csr_matrix, totals: np.ndarray, modality: str) -> sparse.csr_matrix:
    """Return log counts at one depth. Antibodies get centred log-ratios, unless they come transformed."""
    if modality != "adt":
        return sparse.csr_matrix(values.multiply(DEPTH / np.where(totals > 0, totals, 1)[:, None])).log1p()
    if values.max() < MAX_TRANSFORMED and (values.data % 1).any():
        return values
    logs = np.log1p(values.toarray().clip(0))
    return sparse.csr_matrix(logs - logs.mean(1, keepdims=True))


def totals_of(adata: AnnData) -> np.ndarray:
    return np.ravel(amounts(adata).sum(1))


def linked_amounts(problem: Problem) -> list[sparse.csr_matrix]:
    """Return both sides on the reference's linked features that vary in both. Several links to one are summed."""
    links = problem.links.drop_duplicates()
    columns, targets = pd.factorize(links["reference"], sort=True)
    rows = problem.query.var_names.get_indexer(links["query"])
    summing = sparse.csr_matrix(
        (np.ones(len(links), np.float32), (rows, columns)), (problem.query.n_vars, len(targets))
    )
    sides = amounts(problem.query) @ summing, amounts(problem.reference[:, targets])
    varying = np.logical_and(*((side.max(0) - side.min(0)).toarray().ravel() > 0 for side in sides))
    return [side[:, varying] for side in sides]
