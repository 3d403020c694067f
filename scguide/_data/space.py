"""The common space of a reference and one or more other modalities: their pairwise spaces, side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numeric.search import search
from ..alignment import Encoded

_BRIDGE_CELLS = 5000
_BRIDGE_NEIGHBORS = 10


@dataclass(frozen=True)
class Space:
    """Fills in the blocks that a modality has no encoder for, from the nearest reference cells in its own block."""

    #: The number of columns of each source's pairwise space.
    widths: list[int]
    #: Some reference cells in the whole space. One source needs none.
    bridge: np.ndarray | None

    @classmethod
    def fit(cls, reference: list[Encoded], rng: np.random.Generator) -> "Space":
        """Take the reference's cells in each pairwise space."""
        widths = [cells.embedding.shape[1] for cells in reference]
        if len(reference) == 1:
            return cls(widths, None)
        rows = rng.permutation(len(reference[0].embedding))[:_BRIDGE_CELLS]
        return cls(widths, np.hstack([cells.embedding[rows] for cells in reference]))

    def place_reference(self, views: list[Encoded]) -> tuple[np.ndarray, np.ndarray]:
        """Return the embedding and the confidence of reference cells."""
        embedding = views[0].embedding if len(views) == 1 else np.hstack([view.embedding for view in views])
        return embedding, np.mean([view.confidence for view in views], axis=0)

    def place_source(self, position: int, view: Encoded) -> tuple[np.ndarray, np.ndarray]:
        """Return the embedding and the confidence of the cells of the source at `position`."""
        if self.bridge is None:
            return view.embedding, view.confidence
        own = slice(sum(self.widths[:position]), sum(self.widths[: position + 1]))
        neighbors = search(view.embedding, self.bridge[:, own], _BRIDGE_NEIGHBORS)[1]
        embedding = np.zeros((len(neighbors), self.bridge.shape[1]), np.float32)
        for rows in neighbors.T:
            embedding += self.bridge[rows] / neighbors.shape[1]
        embedding[:, own] = view.embedding
        return embedding, view.confidence

    def to_state(self) -> dict[str, Any]:
        """Return the fields as arrays."""
        return {"widths": np.array(self.widths), "bridge": self.bridge}

    @classmethod
    def from_state(cls, state: Any) -> "Space":
        """Undo `to_state`."""
        return cls([int(width) for width in state["widths"]], state.get("bridge"))
