"""Learn an encoder for each side from a sample of the cells."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from ... import ot
from ..._numeric.arguments import check_memory
from ..._numeric.distances import squared_distances
from .._options import Options
from ..evidence import Findings, LinkedCells, Problem, check_evidence
from ..plan import (
    Islands,
    Landmarks,
    Sample,
    draw_pools,
    draw_sample,
    join_islands,
    linked_islands,
    mass_to_move,
    solve_scaled,
)
from ..trust import Matches
from ._encoders import Encoder
from ._interpolation import fit_interpolators
from ._promotion import promote_matches
from ._published import solve_published
from ._refined import fit_refined

#: From this many cells on, embedding them is worth speeding up.
SHORTLISTED_CELLS = 20_000


@dataclass(frozen=True)
class Model:
    """What is learnt from the sample."""

    route: str
    #: The problem, less the evidence that was dropped.
    problem: Problem
    sample: Sample
    findings: Findings
    encoders: list[Encoder]
    matches: list[Matches]
    #: The refined method's own encoders, which define its cost whatever the embedding.
    joint: list[Encoder] | None
    #: The dense plan between the sample's points, if the embedding needed one.
    coupling: ot.Coupling | None

    def embedded(self) -> list[torch.Tensor]:
        """Return each side's points in the common space."""
        return _embed(self.encoders, self.sample)


@dataclass(frozen=True)
class _Drawn:
    """The landmarks of a problem, and their linked features."""

    problem: Problem
    route: str
    landmarks: Landmarks
    linked: LinkedCells | None

    @classmethod
    def of(cls, problem: Problem, options: Options, rng: np.random.Generator, device: torch.device) -> "_Drawn":
        route = options.choose_route(*problem.shape, has_arrays=bool(problem.arrays))
        if route == "dense":
            check_memory(problem.shape, 12 * problem.shape[0] * problem.shape[1], device)
        sides = (problem.matrices, problem.rows, problem.pairs, problem.centres())
        pools = draw_pools(*sides, route, rng, device, problem.preferred)

        def draw(*islands: Islands | None) -> "_Drawn":
            landmarks = Landmarks.of(draw_sample(pools, islands, rng), rng)
            linked = None if problem.links is None else LinkedCells.create(problem.links, landmarks, rng)
            return cls(problem, route, landmarks, linked)

        # The other embeddings take each landmark for one cell, and a side that is all landmarks has no more to find.
        is_searched = options.embedding == "joint" and not any(pool.is_whole for pool in pools)
        source = pools[0].islands(rng) if is_searched else None
        if source is None or (target := pools[1].islands(rng)) is None:
            return draw(None, None)
        joined = []
        if problem.links is not None and (trial := draw(source, target)).linked is not None:
            joined = linked_islands(trial.landmarks, trial.linked.space())
        return draw(*join_islands(source, target, [pool.keypoints for pool in pools], joined))

    @property
    def sample(self) -> Sample:
        return self.landmarks.sample


def _embed(encoders: list[Encoder], sample: Sample) -> list[torch.Tensor]:
    return [own(side.points)[:, :-2] for own, side in zip(encoders, sample.sides, strict=True)]


def _refined(drawn: _Drawn, findings: Findings, options: Options, rng: np.random.Generator) -> Model:
    sample, homes, linked = drawn.sample, drawn.landmarks.homes, drawn.linked
    trust = findings.trust[: len(drawn.problem.pairs)]
    refined, matches = fit_refined(drawn.landmarks, trust, linked, options, rng)
    sides = zip(refined, drawn.problem.shape, strict=True)
    joint: list[Encoder] = [
        own.shortlisted() if drawn.route == "sparse" and n_cells >= SHORTLISTED_CELLS else own for own, n_cells in sides
    ]
    model = Model(drawn.route, drawn.problem, sample, findings, joint, matches, joint, None)
    if options.embedding == "joint":
        return model
    cost = squared_distances(*_embed(joint, sample))
    mass = mass_to_move(options, (cost.shape[0], cost.shape[1]), len(sample.pairs))
    coupling = solve_scaled(cost, sample.pairs, options.sharpened(), scale=1.0, mass=mass)
    remoteness = [encoder.view.remoteness for encoder in refined] if linked else None
    encoders = fit_interpolators(sample, homes, coupling.plan, options.embedding, rng, remoteness)
    return replace(model, encoders=[*encoders], coupling=coupling)


def _published(drawn: _Drawn, findings: Findings, options: Options, rng: np.random.Generator) -> Model:
    """With links, the refined method reads them. Its surest matches become keypoints, and its distances the cost."""
    arrays = drawn.problem.arrays
    if drawn.linked is not None:
        guide = _refined(drawn, findings, Options.create("refined"), rng)
        x, y = (side.cpu().numpy() for side in promote_matches(guide.sample, guide.encoders))
        drawn = _Drawn.of(replace(drawn.problem, promoted=(x, y), links=None), options, rng, drawn.sample.pairs.device)
        if options.method == "kpg-rl-kp":
            arrays = {"cost": squared_distances(*_embed(guide.encoders, drawn.sample))}
    sample, landmarks = drawn.sample, drawn.landmarks
    coupling = solve_published(sample, options, arrays)
    encoders: list[Encoder] = [*fit_interpolators(sample, landmarks.homes, coupling.plan, options.embedding, rng)]
    embedded = _embed(encoders, sample)
    matches = Matches.both(landmarks, embedded, embedded)
    return Model(drawn.route, drawn.problem, sample, findings, encoders, matches, None, coupling)


@torch.no_grad()
def fit(problem: Problem, options: Options, rng: np.random.Generator, device: torch.device) -> Model:
    """Check the evidence and learn the encoders, at a cost that does not grow with the cells on the sparse route."""
    reader = Options.create("refined") if problem.links is not None and options.method != "refined" else options
    drawn = _Drawn.of(problem, reader, rng, device)
    findings = check_evidence(problem, drawn.landmarks, drawn.linked, rng)
    if findings.dropped:
        problem = problem.without(findings.dropped)
        drawn = _Drawn.of(problem, options if problem.links is None else reader, rng, device)
    return (_refined if options.method == "refined" else _published)(drawn, findings, options, rng)
