"""Whether the pairs agree with each other, judged from each modality's own geometry."""

from dataclasses import dataclass

import numpy as np
import torch

from ..._numeric.distances import squared_distances
from ..._numeric.neighbors import average
from ..plan import MAX_KEYPOINTS, Neighborhood, Sample

#: With fewer pairs, true ones fail the test too often for it to mean anything.
MIN_PAIRS = 15
NO_SIGNAL = 0.01

_PERMUTATIONS = 999
_TESTED_PAIRS = 64
_WRONG_ODDS = 0.15  # Prior odds that a pair is wrong.


class KeypointWarning(UserWarning):
    """The pairs do not look like measurements of the same cells, or the linked features do not agree."""


@dataclass(frozen=True)
class Screen:
    """The verdict on the pairs of cells."""

    #: Of the hypothesis that the pairs are random. NaN with too few pairs.
    p_value: float
    #: For each pair, the probability that it is right given the others.
    trust: np.ndarray

    @property
    def suspect(self) -> np.ndarray:
        """The pairs that are more likely wrong than right."""
        return self.trust < 0.5


def _mantel(x: torch.Tensor, y: torch.Tensor, rng: np.random.Generator) -> float:
    """Test by permutation whether keypoints that are close in one modality are close in the other."""
    upper = np.triu_indices(len(x), 1)
    a, b = (squared_distances(z, z).double().cpu().numpy() for z in (x, y))
    orders = rng.permuted(np.tile(np.arange(len(x)), (_PERMUTATIONS, 1)), axis=1)
    own, others = a[upper], b.ravel()
    shuffled = np.array([others.take(order[upper[0]] * len(x) + order[upper[1]]) @ own for order in orders])
    return float((1 + (shuffled >= b[upper] @ a[upper] * (1 - 1e-12)).sum()) / (1 + _PERMUTATIONS))


def _trust(x: torch.Tensor, y: torch.Tensor, reference: np.ndarray) -> np.ndarray:
    """Describe both cells of a pair by their likeness to the other pairs, and rank the partner among strangers.

    A wrong pair's rank is uniform. That of a right one is taken as exponential, with the median of all ranks.
    """
    profiles = []
    for points in (x, y):
        distances = squared_distances(points, points[reference])
        likeness = (distances / -(distances.mean() / 2 + 1e-12)).exp()
        likeness = (likeness - likeness.mean()) / (likeness.std() + 1e-12)
        likeness[reference, np.arange(len(reference))] = 0  # A pair may not vouch for itself.
        profiles.append(likeness)
    a, b = profiles
    own = (a - b).square().sum(1, keepdim=True)
    beaten = [
        (squared_distances(u, v[reference]) < 0.999 * own).float().mean(1).cpu().numpy() for u, v in ((a, b), (b, a))
    ]
    ranks = (beaten[0] + beaten[1]) / 2
    rate = np.log(2) / max(float(np.median(ranks)), 0.08)
    density = rate * np.exp(-rate * ranks) / -np.expm1(-rate)
    return density / (density + _WRONG_ODDS)


def screen_pairs(sample: Sample, n_pairs: int, homes: list[Neighborhood], rng: np.random.Generator) -> Screen:
    """Judge the first `n_pairs` keypoints, which are cells and not class centres."""
    if n_pairs < MIN_PAIRS:
        return Screen(float("nan"), np.ones(n_pairs, np.float32))
    located = [home.locate(side.keypoints[:n_pairs]) for home, side in zip(homes, sample.sides, strict=True)]
    x, y = (at.points + average(home.landmarks, at.neighbors) for home, at in zip(homes, located, strict=True))
    order = rng.permutation(n_pairs)
    tested = order[:_TESTED_PAIRS]
    return Screen(_mantel(x[tested], y[tested], rng), _trust(x, y, order[:MAX_KEYPOINTS]))
