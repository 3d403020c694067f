"""Where a cell lies among the landmarks of its own modality, and how far that is from any keypoint."""

from dataclasses import dataclass

import torch

from .._numeric.neighbors import average, nearest
from ._sample import unit_rows

_NEIGHBORS = 25
_NEIGHBOR_SHARE = 0.1
_HUB_CORRECTION = 0.9


@dataclass(frozen=True)
class Located:
    """Cells as centred unit vectors, with their nearest landmarks."""

    points: torch.Tensor
    neighbors: torch.Tensor
    distances: torch.Tensor


@dataclass(frozen=True)
class Neighborhood:
    """The landmarks of one modality, centred."""

    centre: torch.Tensor
    landmarks: torch.Tensor
    n_neighbors: int
    #: In noisy data a few central cells are everyone's neighbours, and averaging would merge the types through them.
    #: So a landmark counts as nearer the sparser its own surroundings are.
    bonus: torch.Tensor

    @classmethod
    def fit(cls, points: torch.Tensor) -> "Neighborhood":
        """Take unit vectors as the landmarks."""
        centre = points.mean(0)
        k = max(1, min(_NEIGHBORS, max(int(_NEIGHBOR_SHARE * len(points)), min(3, len(points) // 6))))
        landmarks = unit_rows(points - centre)
        return cls(centre, landmarks, k, _HUB_CORRECTION * nearest(landmarks, landmarks, k)[0].mean(1))

    def locate(self, points: torch.Tensor) -> Located:
        """Find the nearest landmarks of unit vectors."""
        centred = unit_rows(points - self.centre)
        distances, neighbors = nearest(centred, self.landmarks, self.n_neighbors, self.bonus)
        return Located(centred, neighbors, distances)


def landmark_remoteness(points: torch.Tensor, keypoints: torch.Tensor, located: Located) -> torch.Tensor:
    """Return each landmark's squared distance to the nearest keypoint, as measured plus after smoothing.

    The unit is the mean squared distance between two landmarks. Distances are taken before centring, which would
    blow up the differences among cells near the centre. The mean over its neighbours is a cell's remoteness.
    """
    spread = 2 * points.var(0).sum().clamp(min=1e-12)
    smoothed = average(average(points, located.neighbors), located.neighbors)
    stand_ins = nearest(keypoints, points, 1)[1][:, 0]
    measured = average(nearest(points, keypoints, 1)[0], located.neighbors)
    return (measured + nearest(smoothed, smoothed[stand_ins], 1)[0]) / spread


def support(remoteness: torch.Tensor) -> torch.Tensor:
    """Map remoteness to 1 at a keypoint, and to about 0.1 in a population that has none."""
    return 1 / (1 + 2 * remoteness.square())
