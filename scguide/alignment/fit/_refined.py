"""The refined method: keypoint-guided transport under a cost that is learnt from the plan, in turns."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from ..._numeric.density import even_masses
from ..._numeric.distances import squared_distances
from ..._numeric.neighbors import average
from .._cca import Moments
from .._options import Options
from ..evidence import TRUSTED, LinkedCells
from ..landmarks import Landmarks, Sample, spread_keypoints
from ..plan import DEFAULT_MASS, solve_scaled
from ..trust import Matches, landmark_remoteness
from ._assembly import METRIC_STRENGTH, embed_by_keypoints, embed_by_links
from ._guidance import Guidance, Reliance, noise, relative
from ._joint import JointEncoder, Part, View

_ROUNDS = 3
_LEAST_MASS = 0.05  # A partial plan that moves less has too few matches to learn from.
_TRANSPORTED = 700  # Cells a side in each round.
#: The ridge and the power of the canonical correlation that gives the cost, and of the one that gives the embedding.
_COST, _EMBEDDING = (0.14, 1.3), (0.025, 0.7)
#: This many pairs cover the types by half. Fewer leave too much doubt about where a cell belongs to mix it in.
_COVERING_PAIRS = 12

#: With links, the rounds in which their standardisation settles before a learnt cost joins them, and its share then.
_LINK_ROUNDS, _LEARNT_SHARE = 5, 0.5
#: Links tell types apart without the help of their shares, so the plan is sharper and its marginals are looser.
_LINK_EPSILON, _LINK_PENALTY = 0.7, 0.18
_LINK_SMOOTHING = 0.1
_LINK_EMBEDDING = (0.05, 1.0)
#: This many pairs weigh as much as the links. A label is the mean of many cells, and counts as several pairs.
_LINK_PAIRS, _LABEL_PAIRS = 100, 15
#: A plan under links errs less, so the pairs keep only these shares of their say in the moments and in the embedding.
_LINKED_MOMENTS, _LINKED_PAIRS_ONLY = 0.7, 0.5


def _smoothing(n_keypoints: int) -> float:
    """Smooth less as pairs get many: those then tell signal from noise better than neighbours do."""
    return float(np.clip(0.7 - 0.14 * math.log(n_keypoints / 10), 0.05, 0.85))


def _transported(sample: Sample, linked: LinkedCells | None, rng: np.random.Generator) -> list[np.ndarray]:
    """Draw the landmarks that the plans of the fit are solved between.

    Without links, paired cells take part: they take up the types that a sorted source would be spread over.
    """
    rows = []
    for side, paired in enumerate(sample.pairs.T.cpu().numpy()):
        redrawn = 1 + np.flatnonzero(np.diff(sample.sides[side].rows) == 0)  # They would outweigh the common types.
        free = rng.permutation(np.setdiff1d(np.arange(len(sample.sides[side].points)), np.r_[paired, redrawn]))
        if linked is not None:  # Links have something to add even if all cells are paired.
            known = np.flatnonzero(linked.known[side].cpu().numpy())
            free = free[np.isin(free, known)]
            free = free if len(free) >= min(len(known), _TRANSPORTED) / 2 else rng.permutation(known)
        elif len(free):
            free = np.concatenate([rng.permutation(paired)[: _TRANSPORTED // 2], free])
        rows.append(free[:_TRANSPORTED])
    return rows


@dataclass(frozen=True)
class _Learner:
    """Alternates between a plan and what can be learnt from it."""

    rows: list[np.ndarray]
    cells: list[torch.Tensor]
    guidance: Guidance | None
    linked: LinkedCells | None
    #: The keypoints' share of the cost, beside the links'.
    keypoint_share: float
    options: Options

    def _masses(self) -> list[torch.Tensor]:
        masses = list(map(even_masses, self.cells))
        if self.guidance is not None and self.linked is None:
            sides = zip(masses, self.guidance.masses, self.rows, strict=True)
            masses = [even * near[rows] for even, near, rows in sides]
        return [side / side.sum() for side in masses]

    def _learnt_shares(self) -> list[float]:
        """Return, for each round, the share of the cost that does not come from links."""
        if self.linked is None:
            return [1.0] * _ROUNDS
        last = max(self.keypoint_share, _LEARNT_SHARE * (1 - self.linked.level_share))
        return [self.keypoint_share] * _LINK_ROUNDS + [last]

    def _learnt_cost(self, moments: Moments, guide: torch.Tensor | None, turn: int) -> torch.Tensor:
        maps = moments.canonical(*_COST, None if self.guidance is None else self.guidance.metrics)
        images = (own(points) for own, points in zip(maps, self.cells, strict=True))
        cost = relative(squared_distances(*images))
        alpha = self.options.alpha if turn else self.options.alpha / 3  # The first cost rests on the pairs alone.
        return cost if guide is None else guide.lerp(cost, alpha)

    def run(self) -> tuple[Moments, list[torch.Tensor]]:
        """Return the moments and the marginals of the last plan."""
        guidance, linked, options = self.guidance, self.linked, self.options
        if guidance is not None and not all(map(len, self.rows)):
            return guidance.pairs, []
        moments, guide = (None, None) if guidance is None else (guidance.pairs, guidance.guide(self.rows))
        marginals = self._masses()
        masses = dict(zip("pq", marginals, strict=True)) if options.transport == "unbalanced" else {}
        mass = max(options.mass or DEFAULT_MASS, _LEAST_MASS)
        for turn, share in enumerate(self._learnt_shares()):
            costs = [] if linked is None else [(1 - share) * linked.cost(self.rows, marginals)]
            if share and moments is not None:
                costs.append(share * self._learnt_cost(moments, guide, turn))
            cost = sum(costs[1:], costs[0])
            plan = solve_scaled(cost, None, options, scale=1.0, mass=mass, **masses).plan
            marginals = [side / side.sum() for side in (plan.sum(1), plan.sum(0))]
            moments = Moments.of_plan(self.cells[0], self.cells[1], plan)
            if guidance is not None:
                moments = moments.mix(guidance.pairs, guidance.share * (_LINKED_MOMENTS if linked else 1))
        assert moments is not None
        return moments, marginals


def fit_refined(
    landmarks: Landmarks,
    trust: np.ndarray,
    linked: LinkedCells | None,
    options: Options,
    rng: np.random.Generator,
) -> tuple[list[JointEncoder], list[Matches]]:
    """Return each side's encoder and matches. A pair teaches as much as its `trust`, and below one half nothing."""
    sample, neighborhoods, located = landmarks.sample, landmarks.neighborhoods, landmarks.located
    n_labels = len(sample.query.keypoints) - len(trust)
    weights = np.concatenate([trust, np.ones(n_labels, np.float32)])
    trusted = np.flatnonzero(weights >= TRUSTED)
    trusted = trusted if linked or len(trusted) >= 2 else np.arange(len(weights))
    keypoints = [side.keypoints[trusted] for side in sample.sides]
    guides, guided = spread_keypoints(keypoints[0], keypoints[1], rng), len(trusted) >= 2
    smoothing, views = _LINK_SMOOTHING if linked else _smoothing(len(trusted)), []
    for home, side, at, own in zip(neighborhoods, sample.sides, located, keypoints, strict=True):
        remoteness = landmark_remoteness(side.points, own[guides], at) if guided else 0 * at.distances[:, :1]
        if home.codes is not None:  # A rare group has its counterpart, however far the other keypoints are.
            remoteness = torch.where(home.codes[:, None] >= 0, remoteness.clamp(max=remoteness.median()), remoteness)
        views.append(View(home, average(home.landmarks, at.neighbors), remoteness, smoothing))
    noises = list(map(noise, views, located))
    reliance = Reliance.at(float(np.mean(noises)))
    worth = len(trusted) + (_LABEL_PAIRS - 1) * n_labels if guided else 0
    coverage = worth**2 / (worth**2 + _COVERING_PAIRS**2)
    guidance, metrics, placed = None, None, []
    if guided:
        placed = [home.locate(own) for home, own in zip(neighborhoods, keypoints, strict=True)]
        metrics = None if linked else [metric.matrix(METRIC_STRENGTH * (1 - coverage)) for metric in landmarks.types]
        shares = torch.from_numpy(weights[trusted]).to(sample.pairs.device)
        guidance = Guidance.of(views, located, placed, shares, guides, metrics, reliance, options.temperature, coverage)

    share = worth / (worth + _LINK_PAIRS) if linked else 1.0
    sharper, looser = (_LINK_EPSILON, _LINK_PENALTY) if linked else (1.0, reliance.penalty_factor)
    options = replace(options, epsilon=options.epsilon * sharper, marginal_penalty=options.marginal_penalty * looser)
    rows = _transported(sample, linked, rng)
    cells = [at.points[own] for at, own in zip(located, rows, strict=True)]
    moments, marginals = _Learner(rows, cells, guidance, linked, share, options).run()

    parts = [Part(moments.canonical(*(_LINK_EMBEDDING if linked else _EMBEDDING), metrics), 1.0)]
    if guidance is not None:  # The projection from the pairs alone guards against a plan that went wrong.
        weight = reliance.pairs_only_weight * share * (_LINKED_PAIRS_ONLY if linked else 1)
        parts.append(Part(guidance.pairs.canonical(*reliance.pairs_only, metrics), weight))
    if linked is None:
        return embed_by_keypoints(landmarks, views, placed, parts, coverage, max(noises))
    return embed_by_links(landmarks, views, linked, parts, linked.contrasts(rows, marginals), share)
