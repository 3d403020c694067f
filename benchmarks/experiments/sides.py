"""A draw as plain arrays, for aligners that use links alone. Peers import this, so it needs only NumPy and SciPy."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

if TYPE_CHECKING:
    from .draws import Problem

MAX_DEVIATIONS = 10


class Side(NamedTuple):
    modality: str
    counts: sparse.csr_matrix
    batches: np.ndarray
    #: This side's column of `counts` for each link.
    linked: np.ndarray


def sides_of(problem: "Problem") -> list[Side]:
    return [
        Side(
            name,
            sparse.csr_matrix(adata.X, dtype=np.float32),
            adata.obs["experiment"].to_numpy(str),
            np.array([adata.var_names.get_loc(feature) for feature in problem.links[name]]),
        )
        for name, adata in zip(problem.modalities, (problem.query, problem.reference), strict=True)
    ]


def save(side: Side, folder: Path) -> None:
    folder.mkdir()
    sparse.save_npz(folder / "counts.npz", side.counts, compressed=False)
    np.savez(folder / "rest.npz", modality=side.modality, batches=side.batches, linked=side.linked)


def load(folder: Path) -> Side:
    with np.load(folder / "rest.npz") as rest:
        return Side(str(rest["modality"]), sparse.load_npz(folder / "counts.npz"), rest["batches"], rest["linked"])


def log_normalized(counts: np.ndarray, depth: float | None = None) -> np.ndarray:
    """Log counts at one depth, by default the median."""
    totals = counts.sum(1, keepdims=True)
    return np.log1p(counts / np.maximum(totals, 1) * (depth or np.median(totals)))


def log_values(side: Side) -> np.ndarray:
    if side.modality != "adt":
        return log_normalized(side.counts.toarray())
    logs = np.log1p(side.counts.toarray())
    return logs - logs.mean(1, keepdims=True)


def standardized(values: np.ndarray) -> np.ndarray:
    spread = values.std(0)
    return (values - values.mean(0)) / np.where(spread > 0, spread, 1)


def unit_length(points: np.ndarray) -> np.ndarray:
    """Scale the rows, so that Euclidean neighbours are cosine neighbours."""
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def linked_columns(query: Side, reference: Side, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of `x` over the links of each linked column of `y`, and those columns, where both vary."""
    targets = np.unique(reference.linked)
    x = np.column_stack([x[:, query.linked[reference.linked == target]].sum(1) for target in targets])
    y = y[:, targets]
    varying = (np.ptp(x, axis=0) > 0) & (np.ptp(y, axis=0) > 0)
    return x[:, varying], y[:, varying]


def shared_features(query: Side, reference: Side) -> list[np.ndarray]:
    """Return the linked features: centred log-ratios of proteins or log counts, standardised on each side."""
    columns = linked_columns(query, reference, log_values(query), log_values(reference))
    return [standardized(values).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS) for values in columns]
