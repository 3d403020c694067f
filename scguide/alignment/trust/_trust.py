"""All that is needed to tell how far any cell of an alignment, and any label carried through it, can be trusted."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import torch
from scipy.sparse.csgraph import connected_components

from ..._numeric.neighbors import nearest
from ._calibration import Calibration
from ._counterparts import counterpart_odds
from ._matches import Matches
from ._scores import label_probabilities

#: No landmark gets much more than this probability of a counterpart, so its confidence loses nothing from here on.
_SURE = 0.9
_JOINED = 0.15  # The squared distance between smoothed profiles up to which two landmarks are of one cluster.


@dataclass(frozen=True)
class Places:
    """Where some cells lie in their own modality."""

    #: Their nearest landmarks, the nearest first.
    landmarks: np.ndarray
    #: From 0 to 1: how well those stand for them. An empty row has 0.
    familiarity: np.ndarray

    @property
    def empty(self) -> np.ndarray:
        """Whether each row holds no cell."""
        return self.familiarity == 0

    def read(self, table: torch.Tensor, columns: np.ndarray | int = 0) -> np.ndarray:
        """Return one column for each cell of a table with a row for each landmark."""
        values = table.cpu().numpy()
        return sum(values[rows, columns] for rows in self.landmarks.T) * self.familiarity / self.landmarks.shape[1]

    def commonest(self, codes: np.ndarray, n_landmarks: int) -> np.ndarray:
        """Return the commonest code among the cells that each landmark is the nearest of, or -1. So is no code."""
        cells = np.flatnonzero(codes >= 0)
        entries = (np.ones(len(cells), np.float32), (self.landmarks[cells, 0], codes[cells]))
        counts = scipy.sparse.csr_matrix(entries, (n_landmarks, int(codes.max(initial=0)) + 1))
        return np.where(counts.getnnz(1) > 0, np.ravel(counts.argmax(1)), -1)


@dataclass(frozen=True)
class LabelScores:
    """The probability of each label at each landmark of one side."""

    table: torch.Tensor
    #: The label of each column, in order.
    labels: np.ndarray

    def __call__(self, cells: Places, predicted: np.ndarray) -> np.ndarray:
        """Return the probability of the label that is `predicted` for each of the `cells`."""
        columns = np.searchsorted(self.labels, predicted).clip(max=len(self.labels) - 1)
        return cells.read(self.table, columns) * (self.labels[columns] == predicted)


@dataclass(frozen=True)
class Trust:
    """The matches of both sides' landmarks. Its fields are part of the stored format."""

    #: The query's and the reference's, under their stored names.
    source: Matches
    target: Matches
    #: For each landmark, the probability that the other side's own cells, without a bridge, include its type.
    source_counterparts: torch.Tensor
    target_counterparts: torch.Tensor
    #: The probability that the evidence is true.
    reliability: float
    calibration: Calibration

    @classmethod
    def of(cls, matches: list[Matches], is_bridge: list[torch.Tensor], reliability: float) -> "Trust":
        """Find each landmark's counterpart. `is_bridge` marks, for each side, the landmarks of a bridge."""
        calibration = Calibration.current()
        x, y = (
            counterpart_odds(own, other, torch.ones_like(mute).float(), mute, calibration.weights).sigmoid()
            for own, other, mute in zip(matches, matches[::-1], is_bridge[::-1], strict=True)
        )
        return cls(matches[0], matches[1], x, y, reliability, calibration)

    def counterparts(self, side: int, cells: Places) -> np.ndarray:
        """Return the probability that the other side has each cell's type. `side` is 0 for the query."""
        return cells.read((self.source_counterparts, self.target_counterparts)[side])

    def orphan_clusters(self, side: int, cells: Places, threshold: float) -> np.ndarray:
        """Return each cell's connected group of landmarks that lack a counterpart, or -1."""
        own, counterparts = ((self.source, self.source_counterparts), (self.target, self.target_counterparts))[side]
        orphans = torch.nonzero(counterparts[:, 0] <= threshold)[:, 0]
        clusters = np.full(len(own.points), -1)
        if len(orphans):
            profiles = own.profiles()[orphans]
            distances, rows = (part.cpu().numpy() for part in nearest(profiles, profiles, own.neighbors.shape[1]))
            i, rank = np.nonzero(distances < _JOINED)
            graph = scipy.sparse.csr_matrix((np.ones(len(i), bool), (i, rows[i, rank])), (len(rows), len(rows)))
            clusters[orphans.cpu().numpy()] = connected_components(graph, directed=False)[1]
        return clusters[cells.landmarks[:, 0]]

    def discount(self, side: int, cells: Places) -> np.ndarray:
        """Return what each cell's confidence is multiplied by."""
        return self.reliability * np.minimum(self.counterparts(side, cells) / _SURE, 1)

    def label_scores(
        self, sides: tuple[int, int], labelled: Places, labels: np.ndarray, is_bridge: np.ndarray
    ) -> LabelScores:
        """Return what scores the labels that cells get from the `labelled` ones.

        `sides` are those of the `labelled` and of the cells. The former have `labels` from 0 up, or -1. Where
        `is_bridge`, they say nothing of which types their side has.
        """
        other, own = ((self.source, self.target)[side] for side in sides)
        reliability = self.reliability
        if sides[0] == sides[1]:  # Within one modality, a landmark's matches are its neighbours.
            near = own.neighbors[:, : own.learnt.shape[1]]
            own = other = replace(own, learnt=near, direct=near, unpaired=0 * own.unpaired)
            reliability = 1.0
        commonest = labelled.commonest(labels, len(other.points))
        # A landmark whose cells have since been filtered out is as mute as one of a bridge.
        mute = (commonest < 0) & (labelled.commonest(is_bridge.astype(np.int8), len(other.points)) != 0)
        seen = np.unique(commonest[commonest >= 0])  # A column may have far more values than there are landmarks.
        codes = np.where(commonest >= 0, np.searchsorted(seen, commonest), -1)
        table = label_probabilities(
            own, other, torch.from_numpy(codes), torch.from_numpy(mute), reliability, self.calibration
        )
        return LabelScores(table, seen)
