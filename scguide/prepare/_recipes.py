"""Reduce a matrix of measurements to a few columns, in a way that can be repeated on new cells.

The steps are the usual ones of scanpy and muon. Their own functions keep no record of what they learnt, so the
weights, limits and components are computed here and stored.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

ASSAYS = ("rna", "atac", "protein", "other")
#: A representation of at most this many columns is used without reduction.
NARROW = 128

_COMPONENTS, _OTHER_COMPONENTS = 30, 50
_GENES = 2000
_MIN_CELLS = 3
_DEPTH = 1e4
_CLIP = 10

DESCRIPTIONS = {
    "rna": "log-normalised counts, variable genes, scaling and PCA",
    "atac": "TF-IDF and LSI without the depth component",
    "protein": "centred log-ratios",
    "other": "each feature scaled to unit variance",
    "as-is": "values as they are",
}


def _floats(block: Any) -> Any:
    if scipy.sparse.issparse(block):
        block = scipy.sparse.csr_matrix(block, dtype=np.float32, copy=True)
        block.sum_duplicates()
        return block
    return np.asarray(block, np.float64)


def _log_normalised(counts: Any, weights: np.ndarray | None = None) -> scipy.sparse.csr_matrix:
    counts = scipy.sparse.csr_matrix(counts, dtype=np.float32, copy=True)
    counts.eliminate_zeros()
    if weights is not None:
        counts.data[:] = 1
    totals = np.asarray(counts.sum(1)).ravel()
    counts.data *= np.repeat(_DEPTH / np.maximum(totals, 1e-12), np.diff(counts.indptr)).astype(np.float32)
    if weights is not None:
        counts.data *= weights[counts.indices]
    return counts.log1p()


def _log_ratios(counts: Any) -> np.ndarray:
    logs = np.log1p(counts.toarray() if scipy.sparse.issparse(counts) else counts)
    return logs - logs.mean(1, keepdims=True)


def _moments(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and standard deviation, the latter infinite where the column is constant."""
    if scipy.sparse.issparse(matrix):
        from sklearn.utils.sparsefuncs import mean_variance_axis

        mean, variance = mean_variance_axis(matrix.astype(np.float64), axis=0)
    else:
        mean, variance = matrix.mean(0), matrix.var(0)
    return mean, np.where(variance > 1e-14 * mean**2, np.sqrt(variance), np.inf)


@dataclass(frozen=True)
class Recipe:
    """``normalise(X)[:, columns] * factors @ components + offset``. A step that is `None` is left out."""

    assay: str
    #: Inverse document frequencies, for ATAC.
    weights: np.ndarray | None = None
    columns: np.ndarray | None = None
    ceiling: np.ndarray | None = None
    factors: np.ndarray | None = None
    components: np.ndarray | None = None
    offset: np.ndarray | None = None

    def __call__(self, block: Any) -> np.ndarray:
        """Apply the recipe to some rows."""
        block = _floats(block)
        if self.assay in ("rna", "atac"):
            block = _log_normalised(block, self.weights)
        elif self.assay == "protein":
            block = _log_ratios(block)
        if self.columns is not None:
            block = block[:, self.columns]
        if self.ceiling is not None:
            block.data = np.minimum(block.data, self.ceiling[block.indices])
        if self.factors is not None:
            block = _scale(block, self.factors)
        if self.components is not None:
            block = block @ self.components
        block = block.toarray() if scipy.sparse.issparse(block) else block
        return block if self.offset is None else block + self.offset


def _scale(matrix: Any, factors: np.ndarray) -> Any:
    return matrix @ scipy.sparse.diags(factors) if scipy.sparse.issparse(matrix) else matrix * factors


def _axes(matrix: Any, n_components: int, *, centred: bool = True) -> np.ndarray:
    """Return the leading singular vectors as columns, without making a sparse matrix dense."""
    from sklearn.decomposition import PCA, TruncatedSVD

    if min(matrix.shape) <= n_components + 1:
        dense = matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
        axes = np.linalg.svd(dense - centred * dense.mean(0), full_matrices=False)[2]
    elif centred:
        solver = "arpack" if scipy.sparse.issparse(matrix) else "randomized"
        axes = PCA(n_components, svd_solver=solver, random_state=0).fit(matrix).components_
    else:
        axes = TruncatedSVD(n_components, n_iter=10, random_state=0).fit(matrix).components_
    return np.ascontiguousarray(axes.T, np.float32)


def _reduced(assay: str, matrix: Any, axes: np.ndarray, **steps: Any) -> Recipe:
    return Recipe(assay, components=axes, offset=-np.asarray(matrix.mean(0)).ravel() @ axes, **steps)


def _fit_rna(counts: Any) -> Recipe:
    import scanpy as sc

    logs = _log_normalised(counts)
    genes = np.flatnonzero(logs.getnnz(0) >= min(_MIN_CELLS, logs.getnnz(0).max()))
    if len(genes) > _GENES:
        table = sc.pp.highly_variable_genes(sc.AnnData(logs[:, genes]), n_top_genes=_GENES, inplace=False)
        genes = genes[table["highly_variable"].to_numpy()]
    logs = logs[:, genes]
    mean, deviation = _moments(logs)
    ceiling, factors = (mean + _CLIP * deviation).astype(np.float32), (1 / deviation).astype(np.float32)
    logs.data = np.minimum(logs.data, ceiling[logs.indices])
    scaled = _scale(logs, factors)
    return _reduced("rna", scaled, _axes(scaled, _COMPONENTS), columns=genes, ceiling=ceiling, factors=factors)


def _fit_atac(counts: Any) -> Recipe:
    counts = scipy.sparse.csr_matrix(counts) != 0
    cells = counts.getnnz(0)
    weights = np.where(cells >= min(_MIN_CELLS, cells.max()), counts.shape[0] / np.maximum(cells, 1), 0).astype("f4")
    tfidf = _log_normalised(counts, weights)
    axes = _axes(tfidf, _COMPONENTS + 1, centred=False)
    return _reduced("atac", tfidf, axes[:, axes.shape[1] > 3 :].copy(), weights=weights)


def _lifted(assay: str, matrix: Any, factors: np.ndarray | None) -> Recipe:
    """Add a constant column, since the direction alone of one or two numbers says too little."""
    mean, deviation = _moments(matrix)
    radius = 2 * float(np.linalg.norm(np.nan_to_num(deviation, posinf=0)))
    return Recipe(assay, factors=factors, components=np.eye(len(mean), len(mean) + 1), offset=np.append(-mean, radius))


def fit_recipe(sample: Any, assay: str) -> Recipe:
    """Learn a recipe from some cells."""
    matrix, factors = _floats(sample), None
    if assay in ("rna", "atac"):
        return _fit_rna(matrix) if assay == "rna" else _fit_atac(matrix)
    if assay == "protein":
        matrix = _log_ratios(matrix)
    elif assay == "other":
        factors = 1 / _moments(matrix)[1]
        matrix = _scale(matrix, factors)
    if matrix.shape[1] < 3:
        return _lifted(assay, matrix, factors)
    if matrix.shape[1] > NARROW:
        n_components = _COMPONENTS if assay == "protein" else _OTHER_COMPONENTS
        return _reduced(assay, matrix, _axes(matrix, n_components), factors=factors)
    return Recipe(assay, factors=factors, offset=-_moments(matrix)[0] if assay == "other" else None)
