"""Open-set adaptation."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from .._numeric.arguments import Device
from ._base import Adapter, directions
from ._domains import Domains, class_means

_SURE_SHARE = 0.2
_THRESHOLD = 0.75
_MOST_UNKNOWN = 0.95


def estimate_unknown_share(domains: Domains) -> float:
    """Estimate the share of unknown classes among the unlabelled samples, from positive and unlabelled data alone.

    An unknown sample is as far from the nearest known class as a known one is from the nearest class but its own.
    The samples closest to a label show both distances, and those that lie most of the way to the latter are counted.
    """
    points = directions(domains.y)
    neighbors = NearestNeighbors(n_neighbors=min(5, len(points))).fit(points).kneighbors(points, return_distance=False)
    points = directions(points[neighbors].mean(1))
    centres = class_means(points[domains.labelled], domains.y_codes[domains.labelled])
    first, second = NearestNeighbors(n_neighbors=2).fit(centres).kneighbors(points[domains.y_codes < 0])[0].T
    sure = first <= np.quantile(first, _SURE_SHARE)
    threshold = (1 - _THRESHOLD) * np.median(first[sure]) + _THRESHOLD * np.median(second[sure])
    return min(float(np.mean(first > threshold)), _MOST_UNKNOWN)


class OpenSetClassifier(Adapter):
    """Classify a target domain that also has classes which the source lacks, and mark those as unknown.

    Partial KPG-RL moves all of the source to a part of the target. The unlabelled target samples that receive the
    least mass are unknown, and so is a new sample whose nearest target sample is.

    Parameters
    ----------
    unknown_share
        The share of the unlabelled target samples that belong to no source class, from 0 to below 1. With `None`
        it is estimated by positive-unlabelled learning.
    unknown_label
        What :meth:`predict` returns for them.
    epsilon, temperature, divergence, refine, classifier, device
        As in :class:`KeypointClassifier`. The default solves exactly.

    Attributes
    ----------
    unknown_share_
        The share that was used.
    unknown_
        For each target sample of :meth:`fit`, whether it is unknown.
    classes_, classifier_, coupling_
        As in :class:`KeypointClassifier`.
    """

    def __init__(
        self,
        unknown_share: float | None = None,
        *,
        unknown_label: int | str = -1,
        epsilon: float = 0.0,
        temperature: float = 0.05,
        divergence: str = "js",
        refine: bool = False,
        classifier: Any = None,
        device: Device = None,
    ) -> None:
        self.unknown_share = unknown_share
        self.unknown_label = unknown_label
        self.epsilon = epsilon
        self.temperature = temperature
        self.divergence = divergence
        self.refine = refine
        self.classifier = classifier
        self.device = device

    def fit(self, x_source: ArrayLike, y_source: ArrayLike, x_target: ArrayLike, y_target: ArrayLike) -> Self:
        """Fit on both domains, whose labels are as in :meth:`KeypointClassifier.fit`."""
        if self.unknown_share is not None and not 0 <= self.unknown_share < 1:
            raise ValueError(f"`unknown_share` must be at least 0 and below 1, or None; got {self.unknown_share}.")
        domains = Domains.read(x_source, y_source, x_target, y_target)
        if self.unknown_label in domains.classes.tolist():
            raise ValueError(f"`unknown_label` is {self.unknown_label!r}, which is a class. Choose another value.")
        unlabelled = np.flatnonzero(domains.y_codes < 0)
        if not len(unlabelled):
            raise ValueError("`y_target` has no unlabelled sample, so none can be unknown. Mark some with -1.")
        share = estimate_unknown_share(domains) if self.unknown_share is None else self.unknown_share
        n, m = len(domains.y), len(domains.x)
        p = np.concatenate([np.full(m, (1 - share) * len(unlabelled) / m), np.ones(len(domains.labelled))]) / n
        self._adapt(domains, {"transport": "partial", "p": p, "q": np.full(n, 1 / n), "mass": p.sum()})
        least = np.argsort(self.coupling_.plan.sum(0)[unlabelled], kind="stable")[: round(share * len(unlabelled))]
        self.unknown_share_, self.unknown_ = share, np.isin(np.arange(n), unlabelled[least])
        self._detector = KNeighborsClassifier(1).fit(domains.y, self.unknown_)
        return self

    def predict(self, x: ArrayLike) -> np.ndarray:
        """Return the class of samples in the target's space, or `unknown_label`."""
        x = self._check_new(x)
        labels = self.classifier_.predict(x)
        if isinstance(self.unknown_label, str) != (labels.dtype.kind in "US"):
            labels = labels.astype(object)  # numpy would turn the numbers into text.
        return np.where(self._detector.predict(x), np.array(self.unknown_label), labels)
