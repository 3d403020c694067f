"""From two matrices and their evidence to a fitted model, embeddings and a plan."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import torch

from .. import ot
from .._numeric.arguments import as_tensor
from .._rows import map_rows, spread
from ._options import Options
from .evidence import Findings, Problem
from .fit import Encoded, Encoder, Interpolator, Model, encode, fit, relation_maps
from .plan import capped, compress, solve_plan
from .trust import Trust

#: A cell that sends or gets less than this share of the unpaired cells' mean mass loses confidence in proportion.
_UNMATCHED_MASS = 0.05
_CREDIBLE = 0.9  # From this trust on, a pair has the full confidence.


@dataclass(frozen=True)
class Alignment:
    """The result for all cells. The coupling's plan is a CSR matrix."""

    route: str
    findings: Findings
    encoders: list[Encoder]
    trust: Trust
    cells: list[Encoded]
    coupling: ot.Coupling


def _encode_cells(model: Model) -> list[Encoded]:
    sides = model.problem.sides
    cells = [encode(own, side.matrix, side.empty) for own, side in zip(model.encoders, sides, strict=True)]
    for encoded, encoder, side in zip(cells, model.encoders, model.sample.sides, strict=True):
        if isinstance(encoder, Interpolator) and encoder.values is not None:
            encoded.embedding[side.rows] = encoder.values[: len(side.rows)].cpu().numpy()
    return cells


def _solve(model: Model, cells: list[Encoded], options: Options, rng: np.random.Generator) -> ot.Coupling:
    """Return the coupling between the rows that take part."""
    problem, weights = model.problem, None
    rows = [own if side.empty.any() else slice(None) for own, side in zip(problem.rows, problem.sides, strict=True)]
    if model.joint is not None:
        if model.joint is not model.encoders:
            cells = [encode(encoder, matrix) for encoder, matrix in zip(model.joint, problem.matrices, strict=True)]
        x, y = (side.embedding for side in cells)
        options, scale, weights = options.sharpened(), 1.0, (cells[0].weight[rows[0]], cells[1].weight[rows[1]])
    elif model.route == "sparse":
        maps, width, scale = relation_maps(model.sample, options)
        x, y = (map_rows(*args, width, "Relating cells") for args in zip(problem.matrices, maps, strict=True))
    else:
        assert model.coupling is not None
        return replace(model.coupling, plan=compress(model.coupling.plan[: problem.shape[0], : problem.shape[1]]))
    pairs, device = (
        np.column_stack(list(map(np.searchsorted, problem.rows, problem.pairs.T))),
        model.sample.pairs.device,
    )
    return solve_plan(
        x[rows[0]], y[rows[1]], pairs, options, scale=scale, route=model.route, rng=rng, device=device, weights=weights
    )


def _couple_cells(model: Model, cells: list[Encoded], options: Options, rng: np.random.Generator) -> ot.Coupling:
    problem, coupling = model.problem, _solve(model, cells, options, rng)
    plan, shape = coupling.plan, (len(cells[0].embedding), len(cells[1].embedding))
    if plan.shape != shape:
        plan = spread(plan, problem.rows[0], problem.rows[1], shape)
    given = [
        float(as_tensor(problem.arrays[name], name, torch.device("cpu")).sum())
        for name in "pq"
        if name in problem.arrays
    ]
    return replace(coupling, plan=capped(plan, problem.pairs, max(given, default=1.0)))


def _outsiders(model: Model) -> list[torch.Tensor]:
    """Return, for each side, whether each of its points belongs to a bridge."""
    return [
        torch.from_numpy(np.pad(cells.bridge[side.rows], (0, len(side.points) - len(side.rows)))).to(side.points.device)
        for cells, side in zip(model.problem.sides, model.sample.sides, strict=True)
    ]


def matched_share(masses: np.ndarray, usual: float) -> np.ndarray:
    """Return what the confidence of cells is multiplied by, given the `usual` mass of those that are not paired."""
    # If the other side is all pairs, no other cell has anywhere to send mass, and that says nothing about it.
    return np.minimum(masses / (_UNMATCHED_MASS * usual), 1) if usual > 0 else np.ones_like(masses)


def _rate(
    cells: list[Encoded], trust: Trust, findings: Findings, pairs: np.ndarray, plan: scipy.sparse.csr_matrix
) -> None:
    """Bring all that is known into each cell's confidence."""
    for side, (encoded, rows) in enumerate(zip(cells, pairs.T, strict=True)):
        masses, each = np.ravel(plan.sum(1 - side)), findings.pair_trust
        confidence = encoded.confidence * trust.discount(side, encoded.places)
        confidence *= matched_share(masses, np.delete(masses, rows).sum() / max(len(masses) - len(rows), 1))
        credible = trust.reliability * np.minimum(each / _CREDIBLE, 1)
        confidence[rows] = np.where(each >= 0.5, credible, each * confidence[rows])
        encoded.confidence[:] = confidence


@torch.no_grad()
def align(problem: Problem, options: Options, rng: np.random.Generator, device: torch.device) -> Alignment:
    """Fit a model, embed every cell, and solve the plan between all of them."""
    model = fit(problem, options, rng, device)
    cells = _encode_cells(model)
    coupling = _couple_cells(model, cells, options, rng)
    trust = Trust.of(model.matches, _outsiders(model), model.findings.reliability)
    _rate(cells, trust, model.findings, problem.pairs, coupling.plan)
    return Alignment(model.route, model.findings, model.encoders, trust, cells, coupling)
