"""The classifier with other plans or other keypoints, for the comparisons and ablations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import euclidean_distances

from scguide import ot
from scguide.hda import KeypointClassifier
from scguide.hda._domains import Domains, class_means


def gromov(x: np.ndarray, y: np.ndarray, keypoints: np.ndarray | None, codes: np.ndarray) -> ot.Coupling:
    return ot.solve(x, y, keypoints, method="kpg-rl-gw", alpha=1, epsilon=0, scale_costs=True, tol=1e-4)


def third_lower_bound(x: np.ndarray, y: np.ndarray, keypoints: np.ndarray | None, codes: np.ndarray) -> ot.Coupling:
    """Compare two points by the Wasserstein distance between their distributions of distances (Memoli 2011)."""
    profiles = [np.sort(euclidean_distances(points), axis=1) for points in (x, y)]
    return ot.solve_linear(euclidean_distances(*(z / z.max() for z in profiles), squared=True), keypoints, epsilon=0)


def hierarchical(x: np.ndarray, y: np.ndarray, keypoints: np.ndarray | None, codes: np.ndarray) -> ot.Coupling:
    """Match clusters, then points, then rotate, in turns: a plain version of Lee et al. 2019, in principal axes."""
    n_classes = codes.max() + 1
    x, y = (PCA(n_classes, random_state=0).fit_transform(points).astype(float) for points in (x, y))
    x, y = x / x.std(), y / y.std()
    clusters = KMeans(n_classes, random_state=0).fit_predict(y)
    for _ in range(5):
        between = cdist(class_means(x, codes), class_means(y, clusters), "sqeuclidean")
        matched = ot.solve_linear(between, epsilon=0).plan > 0
        cost = cdist(x, y, "sqeuclidean")
        coupling = ot.solve_linear(cost + cost.mean() * ~matched[codes][:, clusters], keypoints, epsilon=0)
        x = x @ orthogonal_procrustes(x, coupling.plan @ y)[0]
    return coupling


class OtherPlan(KeypointClassifier):
    """Transports by `plan_function`, with or without the mask."""

    def __init__(self, plan_function: Any, masked: bool) -> None:
        super().__init__()
        self.plan_function, self.masked = plan_function, masked

    def _couple(self, domains: Domains, marginals: dict[str, Any], **model: Any) -> ot.Coupling:
        codes = np.concatenate([domains.x_codes, domains.y_codes[domains.labelled]])
        keypoints = domains.keypoints if self.masked else None
        return self.plan_function(domains.with_centres(domains.x), domains.y, keypoints, codes)


@dataclass(frozen=True)
class _OwnCentres(Domains):
    centres: np.ndarray

    def with_centres(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, self.centres])


class OtherKeypoints(KeypointClassifier):
    """Takes each centre from `n_samples` source samples, and gives a share of the pairs a wrong class's centre."""

    def __init__(self, n_samples: int | None = None, mismatched: float = 0.0) -> None:
        super().__init__()
        self.n_samples, self.mismatched = n_samples, mismatched

    def _couple(self, domains: Domains, marginals: dict[str, Any], **model: Any) -> ot.Coupling:
        rng, n_classes = np.random.default_rng(0), len(domains.classes)
        rows = [rng.permutation(np.flatnonzero(domains.x_codes == code))[: self.n_samples] for code in range(n_classes)]
        codes = domains.y_codes[domains.labelled]
        wrong = rng.permutation(len(codes))[: round(self.mismatched * len(codes))]
        codes[wrong] = (codes[wrong] + rng.integers(1, n_classes, len(wrong))) % n_classes
        centres = np.stack([domains.x[own].mean(0) for own in rows])[codes]
        return super()._couple(_OwnCentres(**vars(domains), centres=centres), marginals, **model)
