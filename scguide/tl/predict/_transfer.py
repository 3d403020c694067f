"""Carry one column to embedded cells: a vote of their neighbours, and the probability that it is right."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data.checks import is_numeric
from ..._data.voting import vote
from ...alignment import TRUSTED, LabelScores, Places
from ...prepare import bridge_rows
from ...store import Stored

_PASSED_ON = 0.3  # Between two sources, the least score at which a reference cell passes a label on.


@dataclass(frozen=True)
class Cells:
    """Embedded cells of one modality, whether they were aligned or are new."""

    embedding: np.ndarray
    confidence: np.ndarray
    #: Their places in each source's alignment.
    places: dict[str, Places]
    #: The result of `partners_in`, for the modality that they get a column from.
    partners: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def aligned(cls, stored: Stored, name: str, source: str) -> "Cells":
        """Take the cells of a modality, with their partners in `source`."""
        embedding, places = stored.embedding(name), stored.places(name)
        return cls(embedding, stored.confidence(name), places, partners_in(stored, source, name))


def partners_in(stored: Stored, source: str, target: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the source row that each target cell is credibly paired with, or -1, and the trust in that."""
    names = [stored.mdata.mod[name].obs_names for name in (source, target)]
    pairs = stored.keypoints(source, target)
    pairs = pairs[pairs["trust"] >= TRUSTED]
    partners, trust = np.full(len(names[1]), -1), np.zeros(len(names[1]), np.float32)
    rows = names[1].get_indexer(pairs["target"])
    partners[rows], trust[rows] = names[0].get_indexer(pairs["source"]), pairs["trust"]
    return partners, trust


def label_scores(stored: Stored, source: str, target: str, labels: np.ndarray) -> tuple[str, LabelScores]:
    """Return the alignment that joins two modalities, and what scores the `labels` of `source` in it.

    One of the two is the reference, or both are the same. A cell without a label has -1.
    """
    reference = stored.keys[-1]
    aligned = next((name for name in (target, source) if name != reference), stored.keys[0])
    sides, bridge = (int(source == reference), int(target == reference)), bridge_rows(stored.mdata.mod[source])
    return aligned, stored.trust(aligned).label_scores(sides, stored.places(source)[aligned], labels, bridge)


@dataclass(frozen=True)
class Voter:
    """The cells that have a column, and what scores their vote."""

    values: pd.Series
    embedding: np.ndarray
    n_neighbors: int
    #: The result of `label_scores`. Numbers have none, nor has an alignment that was not checked.
    scores: tuple[str, LabelScores] | None = None
    #: The mean score of the reference's cells, if they pass the labels on.
    passed: float = 1.0

    @classmethod
    def fit(cls, stored: Stored, values: pd.Series, source: str, target: str, n_neighbors: int) -> "Voter":
        """Take the `values` of the cells of `source`, for any cells of `target`."""
        embedding, reference = stored.embedding(source), stored.keys[-1]
        if is_numeric(values) or not stored.is_checked or values.isna().all():  # The vote refuses the last.
            return cls(values, embedding, n_neighbors)
        if reference in (source, target) or source == target:
            return cls(
                values, embedding, n_neighbors, label_scores(stored, source, target, values.cat.codes.to_numpy())
            )
        # Two sources meet only through the reference.
        labels, scores = cls.fit(stored, values, source, reference, n_neighbors)(
            Cells.aligned(stored, reference, source)
        )
        sure = scores >= min(_PASSED_ON, scores.max())
        onward = label_scores(stored, reference, target, np.where(sure, labels.codes, -1))
        return cls(values, embedding, n_neighbors, onward, float(scores[sure].mean()))

    def __call__(self, cells: Cells) -> tuple[Any, np.ndarray]:
        """Return each cell's prediction and its score."""
        partners, trust = cells.partners or (np.full(len(cells.embedding), -1), 0)
        predicted, agreement = vote(self.values, self.embedding, cells.embedding, partners, self.n_neighbors)
        if self.scores is None:
            return predicted, agreement * cells.confidence
        aligned, score = self.scores
        scores = self.passed * score(cells.places[aligned], predicted.codes)
        taken = (partners >= 0) & self.values.notna().to_numpy()[partners]
        return predicted, np.where(taken, np.maximum(scores, trust * cells.confidence), scores)
