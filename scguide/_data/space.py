"""The common space of a reference and one or more other modalities: their pairwise spaces, side by side."""

from dataclasses import dataclass

import numpy as np

from .._numeric.search import search
from ..alignment import Encoded

_BRIDGE_CELLS = 5000
_BRIDGE_NEIGHBORS = 10


@dataclass(frozen=True)
class Space:
    """Fills in the blocks that a modality has no encoder for, from the nearest reference cells in its own block."""

    #: The number of columns of each query's pairwise space.
    widths: list[int]
    #: Some reference cells in the whole space. One query needs none.
    bridge: np.ndarray | None

    @classmethod
    def fit(cls, reference: list[Encoded], rng: np.random.Generator) -> "Space":
        """Take the reference's cells in each pairwise space."""
        widths = [cells.embedding.shape[1] for cells in reference]
        if len(reference) == 1:
            return cls(widths, None)
        rows = rng.permutation(len(reference[0].embedding))[:_BRIDGE_CELLS]
        return cls(widths, np.hstack([cells.embedding[rows] for cells in reference]))

    def place(self, queries: list[str], name: str, views: dict[str, Encoded]) -> tuple[np.ndarray, np.ndarray]:
        """Return the embedding and the confidence of a modality's cells, from their view in each query's alignment."""
        if name in queries:
            return self._place_query(queries.index(name), views[name])
        parts = [view.embedding for view in views.values()]
        confidence = np.mean([view.confidence for view in views.values()], axis=0)
        return parts[0] if len(parts) == 1 else np.hstack(parts), confidence

    def _place_query(self, position: int, view: Encoded) -> tuple[np.ndarray, np.ndarray]:
        if self.bridge is None:
            return view.embedding, view.confidence
        own = slice(sum(self.widths[:position]), sum(self.widths[: position + 1]))
        neighbors = search(view.embedding, self.bridge[:, own], _BRIDGE_NEIGHBORS)[1]
        embedding = np.zeros((len(neighbors), self.bridge.shape[1]), np.float32)
        for rows in neighbors.T:
            embedding += self.bridge[rows] / neighbors.shape[1]
        embedding[:, own] = view.embedding
        return embedding, view.confidence
