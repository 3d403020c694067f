"""The values that the peers and the ceiling start from."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.feature_extraction.text import TfidfTransformer

from ..experiments.sides import MAX_DEVIATIONS, standardized
from .draws import Problem

MAX_FEATURES = 2000
#: Antibodies that are not counts and stay under this have been through a logarithm or an arcsinh.
MAX_TRANSFORMED = 20


def amounts(adata: AnnData) -> sparse.csr_matrix:
    return sparse.csr_matrix(adata.X, dtype=np.float32)


def logarithms(values: sparse.csr_matrix, totals: np.ndarray, modality: str) -> sparse.csr_matrix:
    """Return log counts at the median depth. Antibodies get centred log-ratios, or an arcsinh if they are no counts."""
    if modality != "adt":
        factors = np.median(totals[totals > 0]) / np.where(totals > 0, totals, 1)
        return sparse.csr_matrix(values.multiply(factors[:, None])).log1p()
    dense = values.toarray()
    if (dense >= 0).all() and not (dense % 1).any():
        logs = np.log1p(dense)
        return sparse.csr_matrix(logs - logs.mean(1, keepdims=True))
    if dense.max() < MAX_TRANSFORMED:
        return values
    levels = abs(dense).mean(0)
    return sparse.csr_matrix(np.arcsinh(dense / np.where(levels > 0, levels, 1)))


def totals_of(adata: AnnData) -> np.ndarray:
    return np.ravel(amounts(adata).sum(1))


def query_components(problem: Problem, n_components: int) -> np.ndarray:
    """Return principal components of the query's own features, linked or not. A panel that is no larger stays whole."""
    query, modality = problem.query, problem.modalities[0]
    if modality == "atac":
        values = TfidfTransformer().fit_transform(amounts(query) > 0).astype(np.float32).toarray()
    else:
        values = logarithms(amounts(query), totals_of(query), modality).toarray()
        values = values[:, np.argsort(-values.var(0), kind="stable")[:MAX_FEATURES]]
        values = standardized(values).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS)
    if min(values.shape) > n_components:
        values = PCA(n_components, random_state=0).fit_transform(values)
    return values / values.std(0).mean()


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
