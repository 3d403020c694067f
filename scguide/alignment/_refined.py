"""The refined method: keypoint-guided transport under a cost that is learnt from the plan, in turns."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from ..ot._geometry import squared_distances
from ._cca import Moments
from ._joint import JointEncoder, View, build_encoders
from ._neighborhood import Neighborhood, landmark_remoteness
from ._neighbors import average
from ._options import Options
from ._plan import DEFAULT_MASS, solve_scaled
from ._sample import Sample, Side, spread_keypoints

_ROUNDS = 3
_TRANSPORTED = 700  # Cells a side in each round.
# The ridge and the power of each canonical correlation: the less data it rests on, the more it is shrunk.
_PAIRS_ONLY, _COST, _EMBEDDING = (0.3, 2.0), (0.14, 1.3), (0.025, 0.7)
_KEYPOINT_SMOOTHING = 0.7
_EVEN_PAIRS = 12  # This many pairs weigh as much as the plan.


@dataclass(frozen=True)
class _Prepared:
    """What the rounds need from one modality."""

    view: View
    #: The trusted keypoints, partly smoothed.
    keypoints: torch.Tensor
    #: Unpaired cells, with the square roots of their relations and their masses.
    cells: torch.Tensor
    relations: torch.Tensor
    masses: torch.Tensor
    #: All landmarks, as they are embedded.
    denoised: torch.Tensor


def _smoothing(n_keypoints: int) -> float:
    """Smooth less as pairs get many: they then tell a cell's own signal from its noise better than neighbours do."""
    return float(np.clip(0.7 - 0.14 * math.log(n_keypoints / 10), 0.05, 0.85))


def _prepare(
    side: Side,
    home: Neighborhood,
    paired: torch.Tensor,
    trusted: np.ndarray,
    guides: np.ndarray,
    temperature: float,
    rng: np.random.Generator,
) -> _Prepared:
    at, keys = home.locate(side.points), home.locate(side.keypoints[trusted])
    remoteness = landmark_remoteness(side.points, side.keypoints[trusted[guides]], at)
    view = View(home, average(home.landmarks, at.neighbors), remoteness, _smoothing(len(trusted)))
    order = rng.permutation(len(side.points))
    free = order[~np.isin(order, paired.cpu().numpy())][:_TRANSPORTED]
    distances = squared_distances(*(average(view.smoothed, near) for near in (at.neighbors, keys.neighbors[guides])))
    relations = torch.softmax(distances[free] / -(temperature * distances.mean() + 1e-12), dim=1).sqrt()
    masses = view.weight(at.neighbors[free])[:, 0]
    return _Prepared(
        view,
        keys.points.lerp(average(home.landmarks, keys.neighbors), _KEYPOINT_SMOOTHING),
        at.points[free],
        relations,
        masses / masses.sum(),
        view.denoise(at.points, at.neighbors),
    )


def _relative(cost: torch.Tensor) -> torch.Tensor:
    return cost.div_(cost.mean() + 1e-20)


def _learn(a: _Prepared, b: _Prepared, pairs: Moments, options: Options) -> Moments:
    """Alternate between a plan under the canonical cost plus the guiding matrix, and the moments of that plan."""
    if not len(a.cells) or not len(b.cells):
        return pairs
    guide = _relative(squared_distances(a.relations, b.relations))
    p, q = (a.masses, b.masses) if options.transport == "unbalanced" else (None, None)
    odds, moments = math.sqrt(len(a.keypoints) / _EVEN_PAIRS), pairs
    for turn in range(_ROUNDS):
        maps = moments.canonical(*_COST)
        alpha = options.alpha if turn else options.alpha / 3  # The first cost rests on the pairs alone.
        cost = guide.lerp(_relative(squared_distances(maps[0](a.cells), maps[1](b.cells))), alpha)
        plan = solve_scaled(cost, None, options, scale=1.0, mass=options.mass or DEFAULT_MASS, p=p, q=q).plan
        moments = Moments.of_plan(a.cells, b.cells, plan).mix(pairs, odds / (1 + odds))
    return moments


def fit_refined(
    sample: Sample, homes: list[Neighborhood], suspect: np.ndarray, options: Options, rng: np.random.Generator
) -> list[JointEncoder]:
    """Return the source's and the target's encoder. The `suspect` pairs teach nothing."""
    trusted = np.setdiff1d(np.arange(len(sample.source.keypoints)), np.flatnonzero(suspect))
    guides = spread_keypoints(sample.source.keypoints[trusted], sample.target.keypoints[trusted], rng)
    a, b = (
        _prepare(side, home, paired, trusted, guides, options.temperature, rng)
        for side, home, paired in zip(sample.sides, homes, sample.pairs.T, strict=True)
    )
    pairs = Moments.of_pairs(a.keypoints, b.keypoints)
    learnt = _learn(a, b, pairs, options).canonical(*_EMBEDDING)
    return build_encoders([a.view, b.view], [a.denoised, b.denoised], learnt, pairs.canonical(*_PAIRS_ONLY))
