"""Run one peer on one draw: ``python run_peer.py PEER IN.npz OUT.npz``. It needs only that peer.

SCOT+ takes the pairs as a cost. moscot and MaxFuse take only shared features, so they get each cell's standardised
similarity to the paired cells.
"""

import resource
import sys
import time

import numpy as np


def shared_features(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    similarity = (points - points.mean(0)) @ (points[rows] - points.mean(0)).T
    return (similarity - similarity.mean(0)) / similarity.std(0)


def moscot(x: np.ndarray, y: np.ndarray, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from anndata import AnnData
    from moscot.problems.cross_modality import TranslationProblem

    source, target = (AnnData(z, obsm={"own": z, "shared": shared_features(z, rows)}) for z, rows in ((x, i), (y, j)))
    problem = TranslationProblem(source, target).prepare(src_attr="own", tgt_attr="own", joint_attr="shared")
    return np.asarray(problem.solve(alpha=0.5).translate(source="src", target="tgt", forward=True)), y


def scotplus(x: np.ndarray, y: np.ndarray, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    import torch
    from scotplus.solvers import SinkhornSolver
    from scotplus.utils.alignment import compute_graph_distances

    graphs = [torch.as_tensor(compute_graph_distances(z, n_neighbors=110, mode="connectivity")).float() for z in (x, y)]
    cost = torch.zeros(len(x), len(y))
    cost[i] = cost[:, j] = 1
    cost[i, j] = 0
    solver = SinkhornSolver(nits_uot=500)
    plan = solver.ugw(*graphs, eps=1e-3, rho=(0.1, 0.1), beta=0.5, D=cost, verbose=False).double().numpy()
    return plan @ y / np.maximum(plan.sum(1, keepdims=True), 1e-300), y


def maxfuse(x: np.ndarray, y: np.ndarray, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from maxfuse.model import Fusor

    fusor = Fusor(shared_features(x, i), shared_features(y, j), x, y)
    fusor.split_into_batches(matching_ratio=1, metacell_size=1, seed=0, verbose=False)
    fusor.construct_graphs(leiden_seed=0, verbose=False)
    fusor.find_initial_pivots(verbose=False)
    fusor.refine_pivots(cca_components=min(10, x.shape[1], y.shape[1]), n_iters=3, verbose=False)
    fusor.filter_bad_matches(filter_prop=0.3, verbose=False)
    return fusor.get_embedding(x, y)


if __name__ == "__main__":
    name, given, result = sys.argv[1:]
    __import__(name)
    with np.load(given) as data:
        start = time.perf_counter()
        u, v = globals()[name](*(data[key] for key in "xyij"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    np.savez(result, u=u, v=v, seconds=time.perf_counter() - start, peak=peak)
