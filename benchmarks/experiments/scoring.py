"""Accuracy, balanced accuracy and mixing, computed without scguide's own metrics."""

from typing import NamedTuple

import numpy as np
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from .draws import Problem

NEIGHBORS = 15
#: Rarer types are left out of the balanced accuracy, where a single cell would move it by points.
MIN_TYPE_SIZE = 10


class Answer(NamedTuple):
    """Both sides in one embedding. Without `labels`, the nearest reference cells vote, weighted by 1 / distance."""

    query: np.ndarray
    reference: np.ndarray
    labels: np.ndarray | None = None
    #: The claimed probability that each label is right.
    scores: np.ndarray | None = None


def mixing(answer: Answer, truth: np.ndarray, known: np.ndarray) -> float:
    """Twice the share of neighbours from the other side, among equally many cells of one type from each side."""
    crossings = []
    for kind in np.unique(truth):
        sides = answer.query[truth == kind], answer.reference[known == kind]
        size = min(map(len, sides))
        if size > NEIGHBORS:
            points = np.vstack([side[:size] for side in sides])
            neighbors = NearestNeighbors(n_neighbors=NEIGHBORS).fit(points).kneighbors(return_distance=False)
            crossings += [neighbors[:size] >= size, neighbors[size:] < size]
    return 2 * float(np.vstack(crossings).mean()) if crossings else np.nan


def score(answer: Answer, problem: Problem, truth: np.ndarray) -> dict[str, float]:
    """Score the query cells whose type the reference has."""
    known = problem.reference.obs["cell_type"].to_numpy(str)
    labels = answer.labels
    if labels is None:
        labels = KNeighborsClassifier(NEIGHBORS, weights="distance").fit(answer.reference, known).predict(answer.query)
    hits = [labels[truth == kind] == kind for kind in np.intersect1d(truth, known)]
    return {
        "accuracy": 100 * float(np.concatenate(hits).mean()),
        "balanced": 100 * float(np.mean([one.mean() for one in hits if len(one) >= MIN_TYPE_SIZE])),
        "mixing": mixing(answer, truth, known),
    }
