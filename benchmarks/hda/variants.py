"""The classifier with other plans or other keypoints, for the comparisons and ablations."""

import zlib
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

Pairs = np.ndarray | None


def gromov(x: np.ndarray, y: np.ndarray, keypoints: Pairs, codes: np.ndarray, **solver: Any) -> ot.Coupling:
    return ot.solve(x, y, keypoints, method="kpg-rl-gw", alpha=1, scale_costs=True, **solver)


def third_lower_bound(x: np.ndarray, y: np.ndarray, keypoints: Pairs, codes: np.ndarray, **solver: Any) -> ot.Coupling:
    """Compare two points by the Wasserstein distance between their distributions of distances (Memoli 2011)."""
    profiles = [np.sort(euclidean_distances(points), axis=1) for points in (x, y)]
    return ot.solve_linear(euclidean_distances(*(z / z.max() for z in profiles), squared=True), keypoints, **solver)


def hierarchical(
    x: np.ndarray, y: np.ndarray, keypoints: Pairs, codes: np.ndarray, *, turned: bool = False, **solver: Any
) -> ot.Coupling:
    """Match clusters, then points, then rotate, in turns: a plain version of Lee et al. 2019, in principal axes.

    It keeps near to the rotation that it starts from. That is arbitrary, unless `turned` fits it to the keypoints.
    """
    n_classes = codes.max() + 1
    x, y = (PCA(n_classes, random_state=0).fit_transform(points).astype(float) for points in (x, y))
    x, y = x / x.std(), y / y.std()
    if turned:
        x = x @ orthogonal_procrustes(x[keypoints[:, 0]], y[keypoints[:, 1]])[0]
    clusters = KMeans(n_classes, random_state=0).fit_predict(y)
    for _ in range(5):
        between = cdist(class_means(x, codes), class_means(y, clusters), "sqeuclidean")
        matched = ot.solve_linear(between, **solver).plan
        cost = cdist(x, y, "sqeuclidean")
        apart = 1 - matched / matched.sum(1, keepdims=True)
        coupling = ot.solve_linear(cost + cost.mean() * apart[codes][:, clusters], keypoints, **solver)
        x = x @ orthogonal_procrustes(x, coupling.plan @ y)[0]
    return coupling


class OtherPlan(KeypointClassifier):
    """Transports by `plan_function`, with or without the mask."""

    def __init__(self, plan_function: Any, masked: bool, *, epsilon: float = 0.005, device: str | None = None) -> None:
        super().__init__(epsilon=epsilon, device=device)
        self.plan_function, self.masked = plan_function, masked

    def _couple(self, domains: Domains, marginals: dict[str, Any], **model: Any) -> ot.Coupling:
        codes = np.concatenate([domains.x_codes, domains.y_codes[domains.labelled]])
        keypoints = domains.keypoints if self.masked else None
        solver = {"epsilon": self.epsilon, "tol": 1e-4, "device": self.device}
        return self.plan_function(domains.with_centres(domains.x), domains.y, keypoints, codes, **solver)


@dataclass(frozen=True)
class _OwnCentres(Domains):
    centres: np.ndarray

    def with_centres(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, self.centres])


class OtherKeypoints(KeypointClassifier):
    """Takes each centre from `n_samples` source samples, and gives a share of the pairs a wrong class's centre."""

    def __init__(
        self,
        n_samples: int | None = None,
        mismatched: float = 0.0,
        *,
        epsilon: float = 0.005,
        temperature: float = 0.1,
        device: str | None = None,
    ) -> None:
        super().__init__(epsilon=epsilon, temperature=temperature, device=device)
        self.n_samples, self.mismatched = n_samples, mismatched

    def _couple(self, domains: Domains, marginals: dict[str, Any], **model: Any) -> ot.Coupling:
        rng, n_classes = np.random.default_rng(0), len(domains.classes)
        rows = [rng.permutation(np.flatnonzero(domains.x_codes == code))[: self.n_samples] for code in range(n_classes)]
        codes = domains.y_codes[domains.labelled]
        # Much depends on how many classes lose all their pairs, so each draw of a task has other wrong pairs.
        rng = np.random.default_rng(zlib.crc32(domains.y.tobytes()))
        wrong = rng.permutation(len(codes))[: round(self.mismatched * len(codes))]
        codes[wrong] = (codes[wrong] + rng.integers(1, n_classes, len(wrong))) % n_classes
        centres = np.stack([domains.x[own].mean(0) for own in rows])[codes]
        return super()._couple(_OwnCentres(**vars(domains), centres=centres), marginals, **model)
