"""What is kept of the landmarks, so that any column can be carried across later, whatever becomes of the counts."""

from dataclasses import dataclass

import numpy as np

from ..._rows import take
from ..trust import Places
from ._model import Model


@dataclass(frozen=True)
class LandmarkValues:
    """A row for each landmark of one side. Its fields are part of the stored format."""

    embedding: np.ndarray
    #: The prepared cells, with a mean variance of 1.
    components: np.ndarray
    #: The logarithms of the linked features, if there are any, and the weight of each.
    linked: np.ndarray
    link_weights: np.ndarray
    #: For each pair, the landmark that its cell is, or -1.
    pairs: np.ndarray

    @classmethod
    def of(cls, model: Model, side: int, places: Places, pairs: np.ndarray) -> "LandmarkValues":
        """Take them from a fit, given the places of all cells of that side."""
        sample, rows = model.sample.sides[side], pairs[:, side]
        lengths = np.linalg.norm(np.asarray(take(model.problem.matrices[side], sample.rows), np.float64), axis=1)
        components = (
            sample.points.cpu().numpy() * np.pad(lengths, (0, len(sample.points) - len(lengths)), "median")[:, None]
        )
        components = (components - components.mean(0)) / np.sqrt(components.var(0).mean())
        linked, weights = components[:, :0], np.empty(0, np.float32)
        if model.linked is not None:
            linked, weights = model.linked.raw[side].cpu().numpy(), model.linked.given.cpu().numpy()
        embedding = model.encoders[side](sample.points)[:, :-2].cpu().numpy()
        paired = np.where(np.isin(rows, sample.rows), places.landmarks[rows, 0], -1)
        return cls(embedding, components.astype("f2"), linked.astype("f2"), weights, paired)
