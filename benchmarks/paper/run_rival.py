"""Run one of the paper's single-cell baselines: ``python run_rival.py NAME IN.npz...``. It needs no scguide.

Each result goes beside its input, as ``.out.npz``. All settings are the authors' defaults, unless a function says
otherwise.
"""

import sys
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np

Embeddings = tuple[np.ndarray, np.ndarray]

#: The packages import these for plots, logs and GPU kernels, none of which is used here.
_UNUSED = ("torchvision", "umap", "pykeops", "pykeops.torch", "torch.utils.tensorboard")


def unioncom(x: np.ndarray, y: np.ndarray, i: np.ndarray, j: np.ndarray) -> Embeddings:
    from unioncom.UnionCom import UnionCom

    return UnionCom().fit_transform([x, y])


def unioncom_embedding(x: np.ndarray, y: np.ndarray, i: np.ndarray, j: np.ndarray, plan: np.ndarray) -> Embeddings:
    """Embed by a given plan, in place of UnionCom's own matching."""
    from unioncom.UnionCom import UnionCom

    model = UnionCom()
    model.match = lambda dataset: [plan]
    return model.fit_transform([x, y])


def pamona(x: np.ndarray, y: np.ndarray, i: np.ndarray, j: np.ndarray) -> Embeddings:
    """Nine tenths of the cells are taken to be shared, as in the paper."""
    from pamona.Pamona import Pamona

    u, v = Pamona(n_shared=[int(0.9 * min(len(x), len(y)))], verbose=False).run_Pamona([x, y])[0]
    return u.real, v.real


def _hops(points: np.ndarray) -> np.ndarray:
    """Return the steps between cells along a graph of 20 neighbours by correlation, as a share of the most."""
    from scipy.sparse.csgraph import shortest_path
    from sklearn.neighbors import kneighbors_graph

    hops = shortest_path(kneighbors_graph(points, 20, metric="correlation", include_self=True), directed=False)
    return np.minimum(hops / hops[np.isfinite(hops)].max(), 1)


def scotv2(x: np.ndarray, y: np.ndarray, i: np.ndarray, j: np.ndarray) -> Embeddings:
    """SCOTv2 has no package. This is its model, solved by POT, with its barycentric projection."""
    import ot

    plan, _ = ot.gromov.fused_unbalanced_gromov_wasserstein(
        _hops(x), _hops(y), reg_marginals=1, epsilon=0.01, unbalanced_solver="sinkhorn", tol=1e-5, tol_ot=1e-5
    )
    return plan @ y / plan.sum(1, keepdims=True), y


def mmdma(x: np.ndarray, y: np.ndarray, i: np.ndarray, j: np.ndarray) -> Embeddings:
    """Minimise lsmmdma's loss, weighted as on its command line, plus the error on pairs that the paper adds."""
    import torch
    from lsmmdma.train import Model, ModelGetterConfig

    torch.manual_seed(0)
    settings = ModelGetterConfig(0, mode="primal", lambda1=1e-4, lambda2=1e-4, sigmas=torch.ones(1))
    model = Model(settings, len(x), len(y), x.shape[1], y.shape[1], False, torch.device("cpu"))
    views, optimizer = [torch.tensor(z).float() for z in (x, y)], torch.optim.Adam(model.parameters())
    for _ in range(settings.n_iter):
        u, v = (view @ weights for view, weights in zip(views, model.parameters(), strict=True))
        optimizer.zero_grad()
        (model(*views)[0] + (u[i] - v[j]).square().mean()).backward()
        optimizer.step()
    return u.detach().numpy(), v.detach().numpy()


if __name__ == "__main__":
    sys.modules.update({name: MagicMock() for name in _UNUSED})
    vars(np)["int"] = int  # UnionCom predates numpy 1.24.
    for given in map(Path, sys.argv[2:]):
        with np.load(given) as data:
            u, v = globals()[sys.argv[1]](**data)
        # An interrupt must not leave half a file under the final name.
        np.savez(given.with_suffix(".part.npz"), u=u, v=v)
        given.with_suffix(".part.npz").replace(given.with_suffix(".out.npz"))
