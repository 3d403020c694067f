"""The refined method: keypoint-guided transport under a cost that is learnt from the plan, in turns."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from ..._numeric.distances import squared_distances
from ..._numeric.neighbors import average
from .._options import Options
from ..plan import DEFAULT_MASS, Located, Neighborhood, Sample, solve_scaled, spread_keypoints
from ..trust import landmark_remoteness
from ._cca import Moments
from ._joint import JointEncoder, View, build_encoders

_ROUNDS = 3
_TRANSPORTED = 700  # Cells a side in each round.
#: The ridge and the power of the canonical correlation that gives the cost, and of the one that gives the embedding.
_COST, _EMBEDDING = (0.14, 1.3), (0.025, 0.7)
#: The share of variance that smoothing removes from noisy data, and from clean data.
_NOISY, _CLEAN = 0.3, 0.1


@dataclass(frozen=True)
class _Reliance:
    """How much is asked of the pairs and how much of the plan.

    In noisy data one cell says little, so pairs are smoothed and the plan's marginals do the work. In clean data the
    pairs are right as they are, and matching the types' shares would only drag cells into the wrong type.
    """

    keypoint_smoothing: float
    #: This many pairs weigh as much as the plan.
    even_pairs: float
    penalty_factor: float
    mass_decay: float
    #: The ridge and the power of the canonical correlation from the pairs alone, and its weight in the embedding.
    pairs_only: tuple[float, float]
    pairs_only_weight: float

    @classmethod
    def at(cls, noise: float) -> "_Reliance":
        """Interpolate between the settings for noisy and for clean data."""
        t = float(np.clip(math.log(_NOISY / max(noise, 1e-6)) / math.log(_NOISY / _CLEAN), 0, 1))
        return cls(0.7 * (1 - t), 12 * 0.2**t, 0.2**t, t, (0.3 / 3**t, 2 - t), 0.9 + 0.4 * t)


@dataclass(frozen=True)
class _Modality:
    """One side's landmarks and trusted keypoints."""

    view: View
    cells: Located
    keypoints: Located

    @classmethod
    def smooth(
        cls, home: Neighborhood, points: torch.Tensor, keypoints: torch.Tensor, guides: np.ndarray
    ) -> "_Modality":
        """Smooth less as pairs get many: they then tell a cell's own signal from noise better than neighbours do."""
        smoothing = float(np.clip(0.7 - 0.14 * math.log(len(keypoints) / 10), 0.05, 0.85))
        cells = home.locate(points)
        remoteness = landmark_remoteness(points, keypoints[guides], cells)
        view = View(home, average(home.landmarks, cells.neighbors), remoteness, smoothing)
        return cls(view, cells, home.locate(keypoints))

    @property
    def noise(self) -> float:
        """The share of variance that smoothing removes."""
        points = self.cells.points
        return float((points - average(self.view.smoothed, self.cells.neighbors)).var(0).sum() / points.var(0).sum())

    def relate(self, guides: np.ndarray, temperature: float, decay: float) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the square root of each smoothed landmark's relation, and its mass."""
        ends = (self.cells.neighbors, self.keypoints.neighbors[guides])
        distances = squared_distances(*(average(self.view.smoothed, neighbors) for neighbors in ends))
        nearest = _relative(distances.amin(1)).clamp(max=20)
        masses = self.view.weight(self.cells.neighbors)[:, 0] * (-decay * nearest).exp()
        return torch.softmax(_relative(distances) / -temperature, dim=1).sqrt(), masses


def _relative(cost: torch.Tensor) -> torch.Tensor:
    return cost / (cost.mean() + 1e-20)


def _learn(unpaired: list[tuple[torch.Tensor, ...]], pairs: Moments, odds: float, options: Options) -> Moments:
    """Alternate between a plan under the canonical cost plus the guiding matrix, and the moments of that plan."""
    (x, relations_x, p), (y, relations_y, q) = unpaired
    if not len(x) or not len(y):
        return pairs
    guide, moments = _relative(squared_distances(relations_x, relations_y)), pairs
    masses = {"p": p / p.sum(), "q": q / q.sum()} if options.transport == "unbalanced" else {}
    for turn in range(_ROUNDS):
        project_x, project_y = moments.canonical(*_COST)
        alpha = options.alpha if turn else options.alpha / 3  # The first cost rests on the pairs alone.
        cost = guide.lerp(_relative(squared_distances(project_x(x), project_y(y))), alpha)
        plan = solve_scaled(cost, None, options, scale=1.0, mass=options.mass or DEFAULT_MASS, **masses).plan
        moments = Moments.of_plan(x, y, plan).mix(pairs, odds / (1 + odds))
    return moments


def fit_refined(
    sample: Sample, homes: list[Neighborhood], suspect: np.ndarray, options: Options, rng: np.random.Generator
) -> list[JointEncoder]:
    """Return the source's and the target's encoder. The `suspect` pairs teach nothing."""
    trusted = np.setdiff1d(np.arange(len(sample.source.keypoints)), np.flatnonzero(suspect))
    guides = spread_keypoints(sample.source.keypoints[trusted], sample.target.keypoints[trusted], rng)
    sides = [
        _Modality.smooth(home, side.points, side.keypoints[trusted], guides)
        for home, side in zip(homes, sample.sides, strict=True)
    ]
    reliance = _Reliance.at((sides[0].noise + sides[1].noise) / 2)
    keypoints, unpaired = [], []
    for side, paired in zip(sides, sample.pairs.T.cpu().numpy(), strict=True):
        around = average(side.view.home.landmarks, side.keypoints.neighbors)
        keypoints.append(side.keypoints.points.lerp(around, reliance.keypoint_smoothing))
        rows = rng.permutation(np.setdiff1d(np.arange(len(side.cells.points)), paired))[:_TRANSPORTED]
        relations, masses = side.relate(guides, options.temperature, reliance.mass_decay)
        unpaired.append((side.cells.points[rows], relations[rows], masses[rows]))
    pairs, odds = Moments.of_pairs(*keypoints), math.sqrt(len(trusted) / reliance.even_pairs)
    options = replace(options, marginal_penalty=options.marginal_penalty * reliance.penalty_factor)
    return build_encoders(
        [side.view for side in sides],
        [side.cells for side in sides],
        _learn([*unpaired], pairs, odds, options).canonical(*_EMBEDDING),
        pairs.canonical(*reliance.pairs_only),
        reliance.pairs_only_weight,
    )
