"""Stage 4 for all cells: embed them with a fitted model, and solve the plan between them."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from .. import ot
from .._numeric.arguments import as_tensor
from .._rows import map_rows, spread
from ._options import Options
from .fit import Encoded, Interpolator, Model, encode, relation_maps
from .plan import capped, compress, solve_plan
from .trust import ISOLATED


@dataclass(frozen=True)
class Matching:
    """Each side's cells in the common space, and the coupling between them, whose plan is a CSR matrix."""

    cells: list[Encoded]
    coupling: ot.Coupling


def _encode_cells(model: Model) -> list[Encoded]:
    sides = zip(model.encoders, model.problem.sides, model.matches, strict=True)
    cells = [encode(own, side.matrix, side.empty, (matches.limit, ISOLATED)) for own, side, matches in sides]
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


@torch.no_grad()
def match_cells(model: Model, options: Options, rng: np.random.Generator) -> Matching:
    """Embed every cell, and solve the plan between all of them."""
    cells = _encode_cells(model)
    return Matching(cells, _couple_cells(model, cells, options, rng))
