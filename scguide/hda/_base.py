"""What both estimators share: transport from class centres, and a classifier on the transported source."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.preprocessing import normalize
from sklearn.svm import SVC
from sklearn.utils.validation import check_is_fitted

from .. import ot
from .._numeric.idle import effective, idle_in_transport, warn_if_idle
from ._domains import Domains, as_features, class_means

_TOL = 1e-4
_ROUNDS = 8
_REFINED_EPSILON = 0.04
_RELATION_SHARE = 0.6


def directions(points: np.ndarray) -> np.ndarray:
    """Even out non-negative features by a square root, then normalise, centre and normalise again."""
    points = normalize(np.sqrt(points) if points.min() >= 0 else points)
    return normalize(points - points.mean(0))


class Adapter(ClassifierMixin, BaseEstimator):
    """Base of the estimators. Subclasses set the parameters."""

    epsilon: float
    temperature: float
    divergence: str
    refine: bool
    classifier: Any
    device: Any

    def _couple(self, domains: Domains, marginals: dict[str, Any], **model: Any) -> ot.Coupling:
        """Solve the paper's problem from the source, with its class centres, to the target."""
        settings = effective(
            epsilon=self.epsilon,
            temperature=self.temperature,
            divergence=self.divergence,
            scale_costs=True,
            tol=_TOL,
            device=self.device,
            **marginals,
            **model,
        )
        return ot.solve(domains.with_centres(domains.x), domains.y, domains.keypoints, **settings)

    def _couple_refined(self, domains: Domains, marginals: dict[str, Any]) -> ot.Coupling:
        """Solve KPG-RL-KP in turns. The cost is a target's distance from where the last plan put the source's class."""
        x, y = domains.with_centres(directions(domains.x)), directions(domains.y)
        codes = np.concatenate([domains.x_codes, domains.y_codes[domains.labelled]])
        known = class_means(y[domains.labelled], domains.y_codes[domains.labelled])
        centres, anchored = known, y.copy()
        for _ in range(_ROUNDS):
            anchored[domains.labelled] = centres[domains.y_codes[domains.labelled]]
            cost = 1 - normalize(centres) @ y.T
            settings = effective(
                method="kpg-rl-kp",
                cost=(cost - cost.min())[codes],
                alpha=1 - _RELATION_SHARE,
                epsilon=_REFINED_EPSILON,
                temperature=self.temperature,
                divergence=self.divergence,
                scale_costs=True,
                tol=_TOL,
                device=self.device,
                **marginals,
            )
            coupling = ot.solve(x, anchored, domains.keypoints, **settings)
            centres = np.asarray(ot.barycentric_projection(class_means(coupling.plan, codes), y))
        return coupling

    def _adapt(self, domains: Domains, marginals: dict[str, Any], **model: Any) -> None:
        """Transport the source, and train the classifier on it and on the labelled target samples."""
        given = self.get_params(deep=False)
        idle = idle_in_transport(given | marginals | ({"method": None} if self.refine else {}))
        if self.refine:
            idle |= dict.fromkeys(("method", "epsilon", "alpha"), "with refine=True, which has settings of its own")
        warn_if_idle(type(self), given, idle)
        coupling = (
            self._couple_refined(domains, marginals) if self.refine else self._couple(domains, marginals, **model)
        )
        plan = coupling.plan[: len(domains.x)]
        moved = plan.sum(1) > 1e-3 * plan.sum(1).max()
        transported = np.asarray(ot.barycentric_projection(plan, domains.y, fill=np.nan))
        classifier = SVC() if self.classifier is None else clone(self.classifier)
        self.classifier_ = classifier.fit(
            np.concatenate([transported[moved], domains.y[domains.labelled]]),
            domains.classes[np.concatenate([domains.x_codes[moved], domains.y_codes[domains.labelled]])],
        )
        self.coupling_, self.classes_, self.n_features_in_ = coupling, domains.classes, domains.y.shape[1]

    def _check_new(self, x: Any) -> np.ndarray:
        check_is_fitted(self)
        x = as_features(x, "x")
        if x.shape[1] != self.n_features_in_:
            raise ValueError(
                f"`x` must be in the target's space, with {self.n_features_in_} features; got {x.shape[1]}."
            )
        return x
