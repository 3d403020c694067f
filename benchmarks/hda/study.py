"""Score a model on every draw of the nine tasks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.metrics import euclidean_distances
from sklearn.svm import SVC

from scguide.hda import open_set_scores

from ..common import kept
from .tasks import Features, Task, draw_all


def accuracy(model: Any, task: Task) -> float:
    """Score a model, or with `None` the SVM on the labelled target samples alone."""
    fitted = SVC().fit(*task.labelled) if model is None else clone(model).fit(*task.training)
    return 100 * float(np.mean(fitted.predict(task.x_test) == task.truth))


def open_scores(model: Any, task: Task) -> list[float]:
    """Return the share of unknown samples that the model used, then OS*, UNK and HOS."""
    fitted = clone(model).fit(*task.training)
    return [fitted.unknown_share_, *100 * np.array(open_set_scores(task.truth, fitted.predict(task.x_test)))]


def open_baseline(model: Any, task: Task) -> list[float]:
    """Reject the model's share of samples, those farthest from any labelled one. Those alone classify the rest."""
    share, predicted = kept(open_scores, model, task)[0], SVC().fit(*task.labelled).predict(task.x_test)
    distance = euclidean_distances(task.x_test, task.labelled[0]).min(1)
    predicted[np.argsort(-distance)[: round(share * len(distance))]] = -1
    return [share, *100 * np.array(open_set_scores(task.truth, predicted))]


@dataclass(frozen=True)
class Study:
    source: Features
    target: Features
    seeds: range
    device: str
    #: What the features are, for the title of each table.
    origin: str

    def scores(
        self, model: Any, score: Callable[[Any, Task], Any] = accuracy, only: int | None = None, **protocol: int
    ) -> np.ndarray:
        """Return a row for each task, or for `only` one, and a column for each seed."""
        model = None if model is None else clone(model).set_params(device=self.device)
        tasks = enumerate(draw_all(self.source, self.target, self.seeds, **protocol))
        return np.array([[kept(score, model, own) for own in draws] for rank, draws in tasks if only in (None, rank)])
