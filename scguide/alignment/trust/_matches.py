"""What each landmark was matched with before it was moved. In the embedding, every match looks equally good."""

from dataclasses import dataclass, replace

import torch
from torch.nn.functional import normalize

from ..._numeric.distances import row_blocks, squared_distances
from ..._numeric.neighbors import average, nearest
from ..landmarks import Landmarks
from ._confidence import isolation_limit

_MATCHES = 10
#: The squared distance between smoothed profiles at which one type gives way to the next: at most, and at least.
_TYPE_RADIUS, _NARROW_RADIUS = 0.7, 0.25
_DUE = 5  # A type that would have this many keypoints by its size is unlikely to have none by chance.


def _pool(profiles: torch.Tensor, values: torch.Tensor, radius: float) -> torch.Tensor:
    sums = []
    for rows in row_blocks(len(profiles), len(profiles)):
        distances = squared_distances(profiles[rows], profiles).div_(radius)
        sums.append(distances.square_().clamp_(max=30).neg_().exp_() @ values)
    return torch.cat(sums)


@dataclass(frozen=True)
class Matches:
    """The landmarks of one side. Its fields are part of the stored format."""

    #: The landmarks in their own modality, under the metric that sets its types apart.
    points: torch.Tensor
    neighbors: torch.Tensor
    #: The nearest landmarks of the other side: in the learnt space, and under the links or the keypoints alone.
    learnt: torch.Tensor
    direct: torch.Tensor
    #: From 0 to 1: how telling it is that each one's type has no keypoint.
    unpaired: torch.Tensor
    #: The isolation from which a new cell is unlike them.
    limit: float

    @classmethod
    def both(
        cls,
        landmarks: Landmarks,
        learnt: list[torch.Tensor],
        direct: list[torch.Tensor],
        keypoint_need: float = 1.0,
        scarcity: float = 0.0,
    ) -> list["Matches"]:
        """Match the landmarks of both sides in two common spaces.

        `keypoint_need` is less if links reach all types. `scarcity`, from 0 to 1, is how few the keypoints are.
        """
        k, sides = min(_MATCHES, *(at.neighbors.shape[1] for at in landmarks.located)), []
        for side, (at, metric) in enumerate(zip(landmarks.located, landmarks.types, strict=True)):
            first = nearest(learnt[side], learnt[1 - side], k)[1].int()
            second = first if direct is learnt else nearest(direct[side], direct[1 - side], k)[1].int()
            none, limit = 0 * at.distances[:, :1], isolation_limit(landmarks.neighborhoods[side], at)
            own = cls(at.points @ metric.matrix(), at.neighbors.int(), first, second, none, limit)
            sides.append(
                replace(own, unpaired=keypoint_need * own._unpaired(landmarks.sample.pairs[:, side], scarcity))
            )
        return sides

    def _unpaired(self, keypoints: torch.Tensor, scarcity: float) -> torch.Tensor:
        if not len(keypoints):
            return self.unpaired
        columns = torch.zeros_like(self.unpaired).repeat(1, 2)
        columns[keypoints, 0], columns[:, 1] = 1, len(keypoints) / len(columns)
        found, due = _pool(profiles := self.profiles(), columns, _NARROW_RADIUS).split(1, dim=1)
        # Few keypoints miss types by chance, but then nothing else says what those types are matched with.
        gaps = (nearest(profiles, profiles[keypoints], 1)[0] - _NARROW_RADIUS) / (_TYPE_RADIUS - _NARROW_RADIUS)
        return torch.maximum((-found).exp() * -(-due / _DUE).expm1(), scarcity * gaps.clamp(0, 1))

    def smooth(self, values: torch.Tensor, times: int = 1) -> torch.Tensor:
        """Average each landmark's row over its neighbours."""
        for _ in range(times):
            values = average(values, self.neighbors)
        return values

    def profiles(self) -> torch.Tensor:
        """Return the landmarks, smoothed twice, as unit vectors."""
        return normalize(self.smooth(self.points, 2))

    def pool(self, values: torch.Tensor) -> torch.Tensor:
        """Sum, for each landmark, the rows of all that seem to be of its type."""
        return _pool(self.profiles(), values, _TYPE_RADIUS)
