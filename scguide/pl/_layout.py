"""Two-dimensional coordinates for cells."""

import numpy as np
from anndata import AnnData
from mudata import MuData

from .._data.checks import listing
from .._data.voting import neighbor_weights

#: Plots draw a random sample of this many cells a modality.
MAX_POINTS = 100_000

_TSNE_POINTS = 2000


def drawn_rows(n_cells: int) -> np.ndarray:
    """Return the cells to draw."""
    return np.sort(np.random.default_rng(0).permutation(n_cells)[:MAX_POINTS])


def stored_basis(data: AnnData | MuData, basis: str, where: str) -> np.ndarray:
    """Return the first two columns of an `obsm` entry, whose name may lack its "X_"."""
    name = next((name for name in (f"X_{basis}", basis) if name in data.obsm), None)
    if name is None:
        raise ValueError(f"`basis` is {basis!r}, which is not in {where}. It holds {listing(data.obsm)}.")
    return np.asarray(data.obsm[name])[:, :2]


def flatten(points: np.ndarray) -> np.ndarray:
    """Lay cells out by t-SNE of a sample, and put each of the others among its nearest sampled cells."""
    from sklearn.manifold import TSNE

    rng = np.random.default_rng(0)
    rows = rng.permutation(len(points))[:_TSNE_POINTS]
    if len(rows) < 10 or points.shape[1] <= 2:
        return np.pad(points, ((0, 0), (0, 1)))[:, :2]
    tsne = TSNE(perplexity=min(40, len(rows) / 4), max_iter=400, angle=0.8, init="pca", random_state=0)
    sample = tsne.fit_transform(points[rows])
    if len(rows) == len(points):
        return sample[np.argsort(rows)]
    weights = neighbor_weights(points, points[rows], 4)
    near = sample[weights.indices.reshape(len(points), -1)]
    # A mean over neighbours that t-SNE put in different islands would draw a bridge between them.
    reach = np.linalg.norm(near - near[:, :1], axis=2)
    shares = weights.data.reshape(reach.shape) * (reach <= 4 * np.median(reach[:, 1:]))
    placed = (near * shares[..., None]).sum(1) / shares.sum(1, keepdims=True)
    return placed + rng.normal(scale=np.median(reach[:, 1]) / 3, size=placed.shape)
