"""In formats 2 to 5, a batch or a bridge is also moved type by type. So is a new batch that is projected into them."""

from dataclasses import dataclass

import numpy as np
import torch

from ..._numeric.distances import squared_distances
from ...prepare import Clouds, Shift

_ROUNDS, _EPSILON, _PENALTY, _WIDTH = 3, 0.03, 0.1, 0.1
#: Between these shares of matched mass, local moves fade in. Below, they would pull unmatched types onto others.
_MATCHED = (0.45, 0.7)
_LEAST_MASS = 0.1  # Of a cell's. Where less is matched, as in a type that the other side lacks, cells stay.


def _nearness(points: torch.Tensor, anchors: torch.Tensor, width: float) -> torch.Tensor:
    closeness = squared_distances(anchors, points).T / -width
    return (closeness - closeness.amax(1, keepdim=True)).clamp(min=-40).softmax(1)


@dataclass(frozen=True)
class LocalShift(Shift):
    """A shift, plus the mean move of the anchors nearby."""

    anchors: np.ndarray | None = None
    moves: np.ndarray | None = None
    #: The squared distance over which an anchor's say falls by a factor of e.
    width: float = 1.0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Move some cells."""
        moved = super().__call__(points)
        if self.anchors is None or self.moves is None:
            return moved
        nearness = _nearness(torch.from_numpy(moved), torch.tensor(self.anchors, device="cpu"), self.width)
        return moved + nearness.numpy() @ self.moves

    @classmethod
    def between(cls, clouds: Clouds) -> tuple[Shift, torch.Tensor]:
        """Refine the plain shift."""
        plain, first = Shift.between(clouds)
        anchors = clouds.x * plain.gain + torch.from_numpy(plain.offset)
        width, moves = _WIDTH * clouds.spread(anchors), torch.zeros_like(anchors)
        nearness = _nearness(anchors, anchors, width)
        for _ in range(_ROUNDS):
            moved = anchors + nearness @ moves
            plan = clouds.plan(moved, _EPSILON, _PENALTY)
            sent = plan.sum(1, keepdim=True)
            moves += nearness @ (plan @ clouds.y - sent * moved) / (nearness @ sent + _LEAST_MASS / len(anchors))
        moves *= float(np.interp(float((first.sum(1) * clouds.p).sqrt().sum() ** 2), _MATCHED, (0, 1)))
        return cls(plain.gain, plain.offset, anchors.numpy(), moves.numpy(), width), first

    def faded(self, share: float) -> Shift:
        """Return a shift that goes only this share of the way."""
        plain = super().faded(share)
        if self.anchors is None or self.moves is None or not share:
            return plain
        anchors = (self.anchors - self.offset) * (plain.gain / self.gain) + plain.offset
        return LocalShift(plain.gain, plain.offset, anchors, self.moves * share, self.width)
