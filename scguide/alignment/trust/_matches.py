"""What each landmark was matched with before it was moved. In the embedding, every match looks equally good."""

from dataclasses import dataclass

import torch
from torch.nn.functional import normalize

from ..._numeric.distances import row_blocks, squared_distances
from ..._numeric.neighbors import average, nearest
from ..plan import Landmarks
from ._confidence import isolation_limit

_MATCHES = 10
_TYPE_RADIUS = 0.7  # The squared distance between smoothed profiles at which one type gives way to the next.


@dataclass(frozen=True)
class Matches:
    """The landmarks of one side. Its fields are part of the stored format."""

    #: The landmarks in their own modality, under the metric that sets its types apart.
    points: torch.Tensor
    neighbors: torch.Tensor
    #: The nearest landmarks of the other side: in the learnt space, and under the links or the keypoints alone.
    learnt: torch.Tensor
    direct: torch.Tensor
    #: From 0 up: how far each lies from all keypoints, as far as those are too few to make up for a missed type.
    strangeness: torch.Tensor
    #: The isolation from which a new cell is unlike them.
    limit: float

    @classmethod
    def both(
        cls,
        landmarks: Landmarks,
        learnt: list[torch.Tensor],
        direct: list[torch.Tensor],
        strangeness: list[torch.Tensor] | None = None,
    ) -> list["Matches"]:
        """Match the landmarks of both sides in two common spaces."""
        k, sides = min(_MATCHES, *(at.neighbors.shape[1] for at in landmarks.located)), []
        for side, (at, metric) in enumerate(zip(landmarks.located, landmarks.types, strict=True)):
            first = nearest(learnt[side], learnt[1 - side], k)[1].int()
            second = first if direct is learnt else nearest(direct[side], direct[1 - side], k)[1].int()
            strange = 0 * at.distances[:, :1] if strangeness is None else strangeness[side]
            limit = isolation_limit(landmarks.homes[side], at)
            sides.append(cls(at.points @ metric.matrix(), at.neighbors.int(), first, second, strange, limit))
        return sides

    def smooth(self, values: torch.Tensor) -> torch.Tensor:
        """Average each landmark's row over its neighbours."""
        return average(values, self.neighbors)

    def profiles(self) -> torch.Tensor:
        """Return the landmarks, smoothed twice, as unit vectors."""
        return normalize(self.smooth(self.smooth(self.points)))

    def pool(self, values: torch.Tensor) -> torch.Tensor:
        """Sum, for each landmark, the rows of all that seem to be of its type."""
        profiles, sums = self.profiles(), []
        for rows in row_blocks(len(profiles), len(profiles)):
            distances = squared_distances(profiles[rows], profiles).div_(_TYPE_RADIUS)
            sums.append(distances.square_().neg_().exp_() @ values)
        return torch.cat(sums)
