"""Draw the cells that stand for each side, and weigh the evidence on them."""

from dataclasses import dataclass

import numpy as np
import torch

from ..._numeric.arguments import check_memory
from .._options import Options
from ..landmarks import Landmarks, RareGroups, Sample, draw_pools, draw_sample, join_rare_groups, linked_rare_groups
from ._findings import Findings, check_evidence
from ._links import LinkedCells
from ._problem import Problem


@dataclass(frozen=True)
class Drawn:
    """The landmarks of a problem, and their linked features."""

    problem: Problem
    route: str
    landmarks: Landmarks
    linked: LinkedCells | None

    @classmethod
    def of(cls, problem: Problem, options: Options, rng: np.random.Generator, device: torch.device) -> "Drawn":
        """Draw the landmarks, with more of the rare types that both sides have."""
        route = options.choose_route(*problem.shape, has_arrays=bool(problem.arrays))
        if route == "dense":
            check_memory(problem.shape, 12 * problem.shape[0] * problem.shape[1], device)
        # The paper's dense plan is read by rows, and draws none.
        rows = problem.rows if route == "dense" and options.method != "refined" else problem.ordered
        pools = draw_pools(
            problem.matrices, rows, problem.pairs, problem.centres(), route, rng, device, problem.preferred
        )

        def draw(*rare_groups: RareGroups | None) -> "Drawn":
            landmarks = Landmarks.of(draw_sample(pools, rare_groups, rng), rng)
            linked = None if problem.links is None else LinkedCells.create(problem.links, landmarks, rng)
            return cls(problem, route, landmarks, linked)

        # The other embeddings take each landmark for one cell, and a side that is all landmarks has no more to find.
        is_searched = options.embedding == "joint" and not any(pool.is_whole for pool in pools)
        query = pools[0].rare_groups(rng) if is_searched else None
        if query is None or (reference := pools[1].rare_groups(rng)) is None:
            return draw(None, None)
        joined = []
        if problem.links is not None and (trial := draw(query, reference)).linked is not None:
            joined = linked_rare_groups(trial.landmarks, trial.linked.space())
        return draw(*join_rare_groups(query, reference, [pool.keypoints for pool in pools], joined))

    @property
    def sample(self) -> Sample:
        """The landmarks as points."""
        return self.landmarks.sample


@dataclass(frozen=True)
class Weighed:
    """What the checks found, and the landmarks of the problem less the evidence that they dropped."""

    findings: Findings
    drawn: Drawn
    #: All pairs that were given, also if they were dropped.
    pairs: np.ndarray


@torch.no_grad()
def weigh_evidence(problem: Problem, options: Options, rng: np.random.Generator, device: torch.device) -> Weighed:
    """Check the evidence, and leave out what looks random. Links are read by the refined method, whatever the model."""
    reader = Options.create("refined") if problem.links is not None and options.method != "refined" else options
    drawn = Drawn.of(problem, reader, rng, device)
    findings = check_evidence(problem, drawn.landmarks, drawn.linked, rng)
    if findings.dropped:
        kept = problem.without(findings.dropped)
        drawn = Drawn.of(kept, options if kept.links is None else reader, rng, device)
    return Weighed(findings, drawn, problem.pairs)
