"""How far a cell is from any keypoint, and the confidence that follows."""

import torch

from ..._numeric.neighbors import average, nearest
from ..landmarks import Located, Neighborhood

#: One aligned cell in a thousand is this many times as far from its nearest landmarks as they are from theirs.
ISOLATED = 2.2
_USUAL, _MARGIN, _LEAST_LIMIT = 0.97, 1.1, 1.3
_LEAST_RADIUS = 0.02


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


def round_trip(smoothed: torch.Tensor, located: Located, there: torch.Tensor, back: torch.Tensor) -> torch.Tensor:
    """Return how far each landmark's neighbourhood is from its matches' own matches, in the unit of remoteness.

    A type that the other side lacks is matched with cells that have better matches elsewhere, so it does not return.
    This holds whatever the shares of the types.
    """
    profiles = average(smoothed, located.neighbors)
    detours = average(average(average(profiles, back), there) - profiles, located.neighbors)
    return detours.square().sum(1, keepdim=True) / (2 * located.points.var(0).sum().clamp(min=1e-12))


def _isolation(neighborhood: Neighborhood, located: Located) -> torch.Tensor:
    """Return how many times as far each cell is from its nearest landmarks as they are from theirs."""
    radii = average(neighborhood.radii[:, None], located.neighbors)
    return located.distances.mean(1, keepdim=True) / (radii + _LEAST_RADIUS)


def isolation_limit(neighborhood: Neighborhood, landmarks: Located) -> float:
    """Return the isolation beyond which a new cell may be of a type that was not aligned: more than most landmarks'."""
    usual = float(_isolation(neighborhood, landmarks).quantile(_USUAL))
    return min(max(_MARGIN * usual, _LEAST_LIMIT), ISOLATED)


def familiarity(neighborhood: Neighborhood, located: Located, limit: torch.Tensor) -> torch.Tensor:
    """Return 1 for a cell among the landmarks, and nearly 0 for one whose isolation is beyond the `limit`."""
    return 1 / (1 + (_isolation(neighborhood, located) / limit).clamp(max=10) ** 12)
