"""Reduce a matrix of measurements to a few columns, in a way that can be repeated on new cells.

The steps are the usual ones of scanpy and muon. Their own functions keep no record of what they learnt, so the
weights, limits and components are computed here and stored.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse
import torch

from .._numeric.density import even_masses
from .._numeric.distances import row_blocks
from .._rows import dense
from ._normalise import Normaliser

#: A representation of at most this many columns is used without reduction.
NARROW = 128

_COMPONENTS, _OTHER_COMPONENTS = 30, 50
_NOISE_COMPONENTS = 5  # Computed beyond those that are kept, to see how strong a component of noise is.
_GENES = 2000
_MIN_CELLS = 3
_CLIP = 10
_DENSE_ENTRIES = 10_000_000  # Up to here, PCA is faster on a dense copy.
_CENTRE_CELLS = 2000

DESCRIPTIONS = {
    "rna": "log-normalised counts, variable genes, scaling and PCA",
    "atac": "TF-IDF and LSI, with depth regressed out",
    "protein": "centred log-ratios",
    "other": "each feature scaled to unit variance",
    "as-is": "values as they are",
}
_TRANSFORMS_OF_FORMAT_1 = {"rna": "depth", "atac": "log-tfidf", "protein": "mean"}


def moments(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and standard deviation, the latter infinite where the column is constant."""
    if scipy.sparse.issparse(matrix):
        matrix = matrix.tocsr()
        n_rows, width = matrix.shape
        mean = np.bincount(matrix.indices, matrix.data, width) / n_rows
        n_zeros = n_rows - np.bincount(matrix.indices, minlength=width)
        squares = np.bincount(matrix.indices, np.square(matrix.data - mean[matrix.indices]), width)
        variance = (squares + n_zeros * mean**2) / n_rows
    else:
        mean, variance = matrix.mean(0), matrix.var(0)
    return mean, np.where(variance > 1e-14 * mean**2, np.sqrt(variance), np.inf)


@dataclass(frozen=True)
class Conversion:
    """How the values of cells from elsewhere are read."""

    scale: str
    #: If their scale cannot be undone, what gives each feature the mean and the spread of the fitted cells.
    gain: np.ndarray | None = None
    lift: np.ndarray | None = None

    @classmethod
    def from_state(cls, state: Any) -> "Conversion":
        """Undo `dataclasses.asdict`."""
        return cls(*(state.get(field.name) for field in fields(cls)))


@dataclass(frozen=True)
class Recipe:
    """``normaliser(X)[:, columns] * factors @ components + offset``. A step that is `None` is left out."""

    assay: str
    normaliser: Normaliser
    columns: np.ndarray | None = None
    ceiling: np.ndarray | None = None
    factors: np.ndarray | None = None
    components: np.ndarray | None = None
    offset: np.ndarray | None = None
    #: For ATAC, how much each component grows with the root of a cell's number of open peaks.
    slopes: np.ndarray | None = None
    #: The mean and the standard deviation of the chosen columns, by which cells on another scale are converted.
    profile: np.ndarray | None = None

    def _chosen(self, block: Any, scale: str | None) -> Any:
        block = self.normaliser(block, scale)
        return block if self.columns is None else block[:, self.columns]

    def conversion(self, sample: Any, scale: str) -> Conversion:
        """Learn from some cells on any `scale` how to read them."""
        return Conversion(scale) if self.normaliser.converts(scale) else self.matching(sample, scale)

    def matching(self, sample: Any, scale: str) -> Conversion:
        """Learn what gives each feature of some cells the mean and the spread of the fitted ones."""
        if self.profile is None:
            return Conversion(scale)
        mean, deviation = moments(self._chosen(sample, scale))
        gain = self.profile[1] / deviation
        return Conversion(scale, gain, self.profile[0] - gain * mean)

    def level(self, sample: Any) -> float:
        """Return the mean of some cells' values, as a multiple of the fitted cells'."""
        assert self.profile is not None
        return float(self._chosen(sample, None).mean() / self.profile[0].mean())

    def __call__(self, block: Any, conversion: Conversion | None = None) -> np.ndarray:
        """Apply the recipe to some rows."""
        block = chosen = self._chosen(block, conversion.scale if conversion else None)
        if conversion is not None and conversion.gain is not None:
            block = dense(block) * conversion.gain + conversion.lift
        if self.ceiling is not None:
            block = _capped(block, self.ceiling)
        if self.components is not None:
            block = block @ (self.components if self.factors is None else self.factors[:, None] * self.components)
        elif self.factors is not None:
            block = _scale(block, self.factors)
        block = dense(block)
        if self.slopes is not None:
            block -= np.sqrt(chosen.getnnz(1))[:, None] * self.slopes
        return block if self.offset is None else block + self.offset

    def width(self, n_features: int) -> int:
        """Return the number of columns that it makes."""
        if self.components is not None:
            return self.components.shape[1]
        return n_features if self.normaliser.kept is None else len(self.normaliser.kept)

    @classmethod
    def from_state(cls, state: Any) -> "Recipe":
        """Undo `dataclasses.asdict`. Format 1 had no normaliser of its own: the assay implied it."""
        assay = str(state["assay"])
        if "normaliser" in state:
            normaliser = Normaliser(*(state["normaliser"].get(field.name) for field in fields(Normaliser)))
        else:
            normaliser = Normaliser(_TRANSFORMS_OF_FORMAT_1.get(assay, "none"), weights=state.get("weights"))
        return cls(assay, normaliser, *(state.get(field.name) for field in fields(cls)[2:]))


def _capped(matrix: Any, ceiling: np.ndarray) -> Any:
    if not scipy.sparse.issparse(matrix):
        return np.minimum(matrix, ceiling)
    matrix.data = np.minimum(matrix.data, ceiling.take(matrix.indices))
    return matrix


def _scale(matrix: Any, factors: np.ndarray) -> Any:
    if not scipy.sparse.issparse(matrix):
        return matrix * factors
    return scipy.sparse.csr_matrix(
        (matrix.data * factors.take(matrix.indices), matrix.indices, matrix.indptr), matrix.shape
    )


def _covariance_axes(matrix: Any, n_components: int) -> np.ndarray:
    """Return the leading principal axes as rows, from the covariance of a few columns."""
    from scipy.linalg import blas, eigh

    width, mean = matrix.shape[1], np.ravel(matrix.mean(0)).astype(np.float32)
    scatter = np.zeros((width, width), np.float32, order="F")
    for rows in row_blocks(matrix.shape[0], width // 4):
        scatter = blas.ssyrk(1, (dense(matrix[rows]).astype(np.float32) - mean).T, 1, scatter, overwrite_c=True)
    axes = eigh(scatter, lower=False, subset_by_index=(width - n_components, width - 1), overwrite_a=True)[1]
    return (axes * np.sign(axes[np.abs(axes).argmax(0), np.arange(n_components)])).T[::-1]


def _principal_axes(matrix: Any, n_components: int) -> np.ndarray:
    """Return the leading principal axes as columns, without making a large sparse matrix dense."""
    if min(matrix.shape) <= n_components + 1:
        axes = np.linalg.svd(dense(matrix) - dense(matrix).mean(0), full_matrices=False)[2]
    elif matrix.shape[0] * matrix.shape[1] > _DENSE_ENTRIES and matrix.shape[1] <= _GENES:
        axes = _covariance_axes(matrix, n_components)
    else:
        from sklearn.decomposition import PCA

        stays_sparse = scipy.sparse.issparse(matrix) and matrix.shape[0] * matrix.shape[1] > _DENSE_ENTRIES
        pca = PCA(n_components, svd_solver="arpack" if stays_sparse else "randomized", random_state=0)
        axes = pca.fit(matrix if stays_sparse else dense(matrix)).components_
    return np.ascontiguousarray(axes.T, np.float32)


def _profile(mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.stack([mean, deviation]), posinf=0).astype(np.float32)


def _fit_rna(normaliser: Normaliser, logs: Any) -> Recipe:
    genes = np.flatnonzero(logs.getnnz(0) >= min(_MIN_CELLS, logs.getnnz(0).max()))
    if len(genes) > _GENES:
        import scanpy as sc

        table = sc.pp.highly_variable_genes(sc.AnnData(logs[:, genes]), n_top_genes=_GENES, inplace=False)
        genes = genes[table["highly_variable"].to_numpy()]
    logs = logs[:, genes]
    mean, deviation = moments(logs)
    ceiling, factors = (mean + _CLIP * deviation).astype(np.float32), (1 / deviation).astype(np.float32)
    axes = _principal_axes(_scale(_capped(logs, ceiling), factors), _COMPONENTS)
    return Recipe("rna", normaliser, genes, ceiling, factors, axes, profile=_profile(mean, deviation))


def _fit_atac(normaliser: Normaliser, tfidf: Any) -> Recipe:
    """Keep the first component, which LSI usually drops: beside depth, it tells how usual a cell is."""
    from sklearn.utils.extmath import randomized_svd

    if tfidf.shape[1] > tfidf.shape[0]:  # Its products then jump among the cells, which fit in the processor's cache.
        tfidf = tfidf.tocsc()
    _, strengths, axes = randomized_svd(tfidf, _COMPONENTS + 1 + _NOISE_COMPONENTS, n_iter=7, random_state=0)
    if len(strengths) > _COMPONENTS + 1 and strengths[-1] < 0.999 * strengths[1]:
        signal = np.sqrt(np.maximum(1 - (strengths[-1] / np.maximum(strengths, 1e-12)) ** 2, 0))
        axes = (axes * signal[:, None])[: _COMPONENTS + 1]
    axes, roots = np.ascontiguousarray(axes.T, np.float32), np.sqrt(tfidf.getnnz(1))
    slopes = (roots - roots.mean()) @ (tfidf @ axes) / max(len(roots) * roots.var(), 1e-6)
    return Recipe("atac", normaliser, components=axes, slopes=slopes.astype(np.float32))


def _fit_plain(assay: str, normaliser: Normaliser, matrix: Any) -> Recipe:
    mean, deviation = moments(matrix)
    recipe = Recipe(assay, normaliser, profile=_profile(mean, deviation))
    if assay == "other":
        recipe = replace(recipe, factors=1 / deviation)
        matrix = _scale(matrix, recipe.factors)  # type: ignore[arg-type]
    if matrix.shape[1] <= NARROW:
        return recipe
    return replace(recipe, components=_principal_axes(matrix, _COMPONENTS if assay == "protein" else _OTHER_COMPONENTS))


def centre_of(cells: np.ndarray) -> np.ndarray:
    """Return a point among the types. The mean may lie within one, whose cells would then point every way."""
    points = torch.from_numpy(cells.astype(np.float32) - cells.mean(0, dtype=np.float32))
    return cells.mean(0) + (even_masses(points) @ points).numpy()


def _centred(recipe: Recipe, sample: Any) -> Recipe:
    cells = recipe(sample[:: -(-sample.shape[0] // _CENTRE_CELLS)])
    centre = centre_of(cells)
    if cells.shape[1] >= 3:
        return replace(recipe, offset=-centre)
    # The direction alone of one or two numbers says too little, so they get a constant column.
    components = np.eye(len(centre)) if recipe.components is None else recipe.components
    slopes = None if recipe.slopes is None else np.append(recipe.slopes, 0)
    offset = np.append(-centre, 2 * np.linalg.norm(cells.std(0)))
    return replace(recipe, components=np.pad(components, ((0, 0), (0, 1))), offset=offset, slopes=slopes)


def fit_recipe(sample: Any, assay: str, scale: str, kept: np.ndarray | None = None) -> Recipe:
    """Learn a recipe from the `kept` columns of some cells."""
    normaliser = Normaliser.fit(sample, assay, scale, kept)
    matrix = normaliser(sample)
    if assay in ("rna", "atac"):
        return _centred((_fit_rna if assay == "rna" else _fit_atac)(normaliser, matrix), sample)
    recipe = _fit_plain(assay, normaliser, matrix)
    return recipe if assay == "as-is" and 3 <= matrix.shape[1] <= NARROW else _centred(recipe, sample)
