"""The figures of an answer, computed without scguide's own metrics."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..experiments.scoring import MIN_TYPE_SIZE
from .draws import Problem, Truth

CALIBRATION_GROUPS = 5


class Answer(NamedTuple):
    labels: np.ndarray
    #: The claimed probability that each label is right, from a method that has one.
    scores: np.ndarray | None
    seconds: float
    version: str


def calibration_error(cells: pd.DataFrame) -> float:
    """Return how far the mean score is from the accuracy, on average over equal groups of cells with like scores."""
    excess = (cells["score"] - cells["right"]).to_numpy()[np.argsort(cells["score"].to_numpy(), kind="stable")]
    return float(np.mean([abs(group.mean()) for group in np.array_split(excess, CALIBRATION_GROUPS)]))


def score(answer: Answer, problem: Problem, truth: Truth) -> dict[str, float]:
    """Score the cells that have a type. Only the accuracies leave out the types that the reference lacks."""
    cells = pd.DataFrame({"type": truth.types, "label": answer.labels, "score": answer.scores}).dropna(subset="type")
    cells["right"] = cells["label"] == cells["type"]
    cells["shared"] = cells["type"].isin(problem.reference.obs["cell_type"])

    figures = {"seconds": answer.seconds}
    if "known" in problem.query.obs:
        keypoints = problem.query.obs["known"].dropna().index
        figures["overruled"] = 100 * (1 - cells.loc[keypoints].query("shared")["right"].mean())
        cells = cells.drop(keypoints)
    if truth.absent is not None:
        figures["phantom"] = 100 * (cells["label"] == truth.absent).mean()
    if answer.scores is not None:
        figures["calibration"] = calibration_error(cells)
    shared = cells[cells["shared"]]
    types = shared.groupby("type")["right"].agg(["mean", "size"])
    figures["accuracy"] = 100 * shared["right"].mean()
    figures["balanced"] = 100 * types.loc[types["size"] >= MIN_TYPE_SIZE, "mean"].mean()
    return figures
