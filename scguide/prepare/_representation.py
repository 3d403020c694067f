"""Choose the matrix that stands for a modality's cells, and get the same from new cells."""

import logging
import re
import warnings
from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData

from .._data.checks import listing
from .._rows import is_dask, map_rows, take
from ._recipes import DESCRIPTIONS, NARROW, Recipe, fit_recipe

logger = logging.getLogger("scguide")

_READY = ("X_pca", "X_lsi")
_SAMPLE_CELLS = 20_000
_SAMPLE_DENSE_ENTRIES = 50_000_000
_ABSENT_SHARE = 0.2
_ASSAY_NAMES = {
    "rna": r"rna|gex|gene.?expression|transcript",
    "atac": r"atac|peak|chromatin",
    "protein": r"adt|prot|antibod|^cite$",
}
_PEAK = re.compile(r".+[:_-]\d+[-_]\d+$")


def _raw_matrix(adata: AnnData, name: str, use_rep: str) -> Any:
    valid = ["X"] * (adata.isbacked or adata.X is not None) + [key for key in adata.obsm if key != "X"]
    if use_rep not in valid:
        raise ValueError(f"`use_rep` is {use_rep!r}, which {name!r} does not have. Choose from {listing(valid)}.")
    matrix = adata.X if use_rep == "X" else adata.obsm[use_rep]
    if isinstance(matrix, pd.DataFrame):
        if text := [column for column, dtype in matrix.dtypes.items() if not pd.api.types.is_numeric_dtype(dtype)]:
            raise ValueError(f"`use_rep` {use_rep!r} of {name!r} has columns of text ({listing(text)}). Remove them.")
        matrix = matrix.to_numpy(np.float64, na_value=np.nan)
    if len(matrix.shape) == 1:
        matrix = matrix[:, None]
    if len(matrix.shape) != 2 or matrix.shape[1] == 0 or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"`use_rep` {use_rep!r} of {name!r} must be a non-empty matrix of numbers, got shape {matrix.shape} and "
            f"dtype {matrix.dtype}. Choose another `use_rep`."
        )
    if getattr(matrix, "format", None) == "csc" and hasattr(matrix, "to_memory"):
        matrix = matrix.to_memory()  # Rows of a column-major file cannot be read piecemeal.
    return matrix.tocsr() if scipy.sparse.issparse(matrix) else matrix


def _values(block: Any) -> np.ndarray:
    return block.data if scipy.sparse.issparse(block) else np.asarray(block)


def _check_values(block: Any, where: str, assay: str) -> None:
    values = _values(block)
    if not values.size:
        return
    low, high = float(values.min()), float(values.max())
    if not max(-low, high) < 1e38 or np.isnan(low):
        raise ValueError(f"{where} has NaN or infinite values. Remove those cells or features, or fill the values in.")
    if low < 0 and assay in _ASSAY_NAMES:
        raise ValueError(f"{where} has negative values, so it is not {assay} counts. Use assay='other' or `use_rep`.")


def _guess_assay(adata: AnnData, name: str, sample: Any) -> str:
    values = _values(sample)
    if values.size and ((values < 0).any() or (values % 1).any()):
        return "other"
    kinds = adata.var["feature_types"].astype(str).unique() if "feature_types" in adata.var else []
    for hint in [*kinds[: len(kinds) == 1], name]:
        for assay, pattern in _ASSAY_NAMES.items():
            if re.search(pattern, hint.lower()):
                return assay
    if all(_PEAK.match(feature) for feature in adata.var_names[:50]):
        return "atac"
    return "rna" if adata.n_vars > 400 else "other"


def _sample_rows(matrix: Any) -> Any:
    size = _SAMPLE_CELLS
    if not scipy.sparse.issparse(take(matrix, np.zeros(1, int))):
        size = max(2000, min(size, _SAMPLE_DENSE_ENTRIES // matrix.shape[1]))
    if matrix.shape[0] <= size:
        return take(matrix, np.arange(matrix.shape[0]))
    return take(matrix, np.sort(np.random.default_rng(0).choice(matrix.shape[0], size, replace=False)))


def _prepare_block(recipe: Recipe, order: Any, where: str, block: Any) -> np.ndarray:
    _check_values(block, where, recipe.assay)
    return recipe(block if order is None else block @ order)


@dataclass(frozen=True)
class Representation:
    """Where a modality's matrix is, and what is done to it."""

    use_rep: str
    n_features: int
    #: The names of the matrix's columns, if it has any.
    features: np.ndarray | None
    recipe: Recipe

    @classmethod
    def fit(cls, adata: AnnData, name: str, use_rep: str | None, assay: str | None) -> "Representation":
        """Use `use_rep` as it is. Without one, take an existing reduction or prepare `X`."""
        if use_rep is None and assay is None:
            use_rep = next((key for key in _READY if key in adata.obsm), None)
        if use_rep is not None and assay is None:
            assay = "as-is"
        use_rep = use_rep or "X"
        matrix = _raw_matrix(adata, name, use_rep)
        if assay == "as-is" and 3 <= matrix.shape[1] <= NARROW:
            recipe = Recipe(assay)
        else:
            sample = _sample_rows(matrix)
            _check_values(sample, f"`use_rep` {use_rep!r} of {name!r}", assay or "other")
            if (sample.max(0) != sample.min(0)).sum() == 0:
                raise ValueError(f"The cells of {name!r} are identical in {use_rep!r}. Choose another `use_rep`.")
            recipe = fit_recipe(sample, assay or _guess_assay(adata, name, sample))
        chosen = cls(use_rep, matrix.shape[1], _feature_names(adata, use_rep), recipe)
        logger.info("%s: %s", name, chosen.description)
        return chosen

    @property
    def width(self) -> int:
        """The number of columns after preparation."""
        return self.n_features if self.recipe.components is None else self.recipe.components.shape[1]

    @property
    def description(self) -> str:
        """What is done, in words."""
        reduced = f", reduced to {self.width} dimensions" if self.width < self.n_features else ""
        return f"{self.use_rep}, {DESCRIPTIONS[self.recipe.assay]}{reduced}"

    def _column_order(self, features: np.ndarray | None, n_features: int, name: str) -> Any:
        """Return a matrix that brings new columns into the fitted order, or `None` if they are in it."""
        if self.features is None or features is None:
            if n_features != self.n_features:
                raise ValueError(f"{self.use_rep!r} of {name!r} has {n_features} columns, not {self.n_features}.")
            return None
        if np.array_equal(features, self.features):
            return None
        old, new = pd.Index(self.features), pd.Index(features)
        if not old.is_unique or not new[new.isin(old)].is_unique:
            raise ValueError(f"Features of {name!r} repeat, so they cannot be matched. Use `var_names_make_unique()`.")
        position = old.get_indexer(new)
        absent = old.difference(new, sort=False)
        if len(absent):
            problem = f"{len(absent)} of the {len(old)} fitted features are not in {name!r} ({listing(absent, 3)})."
            if self.recipe.assay not in ("rna", "atac") or len(absent) > _ABSENT_SHARE * len(old):
                raise ValueError(f"{problem} Give the cells with the same feature names, or align again without them.")
            warnings.warn(f"{problem} They count as zero.", stacklevel=5)
        rows = np.flatnonzero(position >= 0)
        return scipy.sparse.csr_matrix((np.ones(len(rows), np.float32), (rows, position[rows])), (len(new), len(old)))

    def apply(self, adata: AnnData, name: str) -> Any:
        """Return the prepared cells: an array, or a Dask array if the input is one."""
        matrix = _raw_matrix(adata, name, self.use_rep)
        order = self._column_order(_feature_names(adata, self.use_rep), matrix.shape[1], name)
        where, recipe = f"`use_rep` {self.use_rep!r} of {name!r}", self.recipe
        if order is None and recipe.assay == "as-is" and recipe.components is None and isinstance(matrix, np.ndarray):
            _check_values(matrix, where, recipe.assay)
            return matrix
        function = partial(_prepare_block, recipe, order, where)
        prepared = map_rows(matrix, function, self.width, f"Preparing {name}", lazy=True)
        # The result is read several times. Once reduced, it is small enough to stay on the workers.
        return prepared.persist() if is_dask(prepared) and self.width < self.n_features else prepared

    def to_state(self) -> dict[str, Any]:
        """Return nested dictionaries of arrays, text and numbers."""
        return asdict(self) | {"description": self.description}

    @classmethod
    def from_state(cls, state: Any) -> "Representation":
        """Undo `to_state`."""
        recipe = Recipe(*(state["recipe"].get(field.name) for field in fields(Recipe)))
        return cls(state["use_rep"], int(state["n_features"]), state.get("features"), recipe)


def _feature_names(adata: AnnData, use_rep: str) -> np.ndarray | None:
    names = adata.var_names if use_rep == "X" else getattr(adata.obsm[use_rep], "columns", None)
    return None if names is None else np.array(names.astype(str), dtype=object)
