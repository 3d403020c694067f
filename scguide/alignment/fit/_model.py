"""Learn an encoder for each side from a sample of the cells."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from ... import ot
from ..._numeric.distances import squared_distances
from .._options import Options
from ..evidence import Drawn, Findings, LinkedCells, Problem, Weighed
from ..landmarks import Sample
from ..plan import mass_to_move, solve_scaled
from ..trust import Matches
from ._encoders import Encoder
from ._interpolation import fit_interpolators
from ._promotion import promote_matches
from ._published import solve_published
from ._refined import fit_refined

#: From this many cells on, embedding them is worth speeding up.
SHORTLISTED_CELLS = 20_000
#: Separate experiments seldom hold their types in the same shares, so their fit gets this share of the penalty.
SEPARATE_PENALTY = 0.35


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
    #: The linked features of those points, if the refined method was guided by them.
    linked: LinkedCells | None = None

    def embedded(self) -> list[torch.Tensor]:
        """Return each side's points in the common space."""
        return _embed(self.encoders, self.sample)


def _embed(encoders: list[Encoder], sample: Sample) -> list[torch.Tensor]:
    return [own(side.points)[:, :-2] for own, side in zip(encoders, sample.sides, strict=True)]


def _refined(drawn: Drawn, findings: Findings, options: Options, rng: np.random.Generator) -> Model:
    sample, neighborhoods, linked = drawn.sample, drawn.landmarks.neighborhoods, drawn.linked
    trust = findings.trust[: len(drawn.problem.pairs)]
    is_separate = linked is not None or drawn.problem.has_bridge
    fitting = replace(options, marginal_penalty=options.marginal_penalty * (SEPARATE_PENALTY if is_separate else 1))
    refined, matches = fit_refined(drawn.landmarks, trust, linked, fitting, rng)
    sides = zip(refined, drawn.problem.shape, strict=True)
    joint: list[Encoder] = [
        own.shortlisted() if drawn.route == "sparse" and n_cells >= SHORTLISTED_CELLS else own for own, n_cells in sides
    ]
    model = Model(drawn.route, drawn.problem, sample, findings, joint, matches, joint, None, linked)
    if options.embedding == "joint":
        return model
    cost = squared_distances(*_embed(joint, sample))
    mass = mass_to_move(options, (cost.shape[0], cost.shape[1]), len(sample.pairs))
    coupling = solve_scaled(cost, sample.pairs, options.sharpened(), scale=1.0, mass=mass)
    remoteness = [encoder.view.remoteness for encoder in refined] if linked else None
    encoders = fit_interpolators(sample, neighborhoods, coupling.plan, options.embedding, rng, remoteness)
    return replace(model, encoders=[*encoders], coupling=coupling)


def _published(drawn: Drawn, findings: Findings, options: Options, rng: np.random.Generator) -> Model:
    """With links, the refined method reads them. Its surest matches become keypoints, and its distances the cost."""
    arrays = drawn.problem.arrays
    if drawn.linked is not None:
        guide = _refined(drawn, findings, Options.create("refined"), rng)
        x, y = (side.cpu().numpy() for side in promote_matches(guide.sample, guide.encoders))
        drawn = Drawn.of(replace(drawn.problem, promoted=(x, y), links=None), options, rng, drawn.sample.pairs.device)
        if options.method == "kpg-rl-kp":
            arrays = {"cost": squared_distances(*_embed(guide.encoders, drawn.sample))}
    sample, landmarks = drawn.sample, drawn.landmarks
    coupling = solve_published(sample, options, arrays)
    interpolators = fit_interpolators(sample, landmarks.neighborhoods, coupling.plan, options.embedding, rng)
    encoders: list[Encoder] = [*interpolators]
    embedded = _embed(encoders, sample)
    matches = Matches.both(landmarks, embedded, embedded)
    return Model(drawn.route, drawn.problem, sample, findings, encoders, matches, None, coupling)


@torch.no_grad()
def fit_model(evidence: Weighed, options: Options, rng: np.random.Generator) -> Model:
    """Learn the encoders, at a cost that does not grow with the cells on the sparse route."""
    return (_refined if options.method == "refined" else _published)(evidence.drawn, evidence.findings, options, rng)
