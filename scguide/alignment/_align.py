"""From two matrices and their pairs to a fitted model, embeddings and a plan."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from .. import ot
from .._rows import map_rows
from ._options import Options
from .evidence import NO_SIGNAL, Problem, Screen
from .fit import Encoded, Encoder, Interpolator, Model, encode, fit, relation_maps
from .plan import compress, solve_plan


@dataclass(frozen=True)
class Alignment:
    """The result for all cells. The coupling's plan is a CSR matrix."""

    route: str
    screen: Screen
    encoders: list[Encoder]
    cells: list[Encoded]
    coupling: ot.Coupling
    #: How well the linked features agree, if there are any: 0 is as with shuffled links, and 1 is perfect.
    agreement: float | None


def _encode_cells(model: Model, problem: Problem) -> list[Encoded]:
    cells = [encode(encoder, matrix) for encoder, matrix in zip(model.encoders, problem.matrices, strict=True)]
    for encoded, encoder, side in zip(cells, model.encoders, model.sample.sides, strict=True):
        if isinstance(encoder, Interpolator) and encoder.values is not None:
            encoded.embedding[side.rows] = encoder.values[: len(side.rows)].cpu().numpy()
    return cells


def _couple_cells(
    model: Model, cells: list[Encoded], problem: Problem, options: Options, rng: np.random.Generator
) -> ot.Coupling:
    device = model.sample.pairs.device
    if model.joint is not None:
        if model.joint is not model.encoders:
            cells = [encode(encoder, matrix) for encoder, matrix in zip(model.joint, problem.matrices, strict=True)]
        x, y, weights = cells[0].embedding, cells[1].embedding, (cells[0].weight, cells[1].weight)
        options, scale = options.sharpened(), 1.0
    elif model.route == "sparse":
        maps, width, scale = relation_maps(model.sample, options)
        x, y = (map_rows(*args, width, "Relating cells") for args in zip(problem.matrices, maps, strict=True))
        weights = None
    else:
        assert model.coupling is not None
        return replace(model.coupling, plan=compress(model.coupling.plan[: problem.shape[0], : problem.shape[1]]))
    return solve_plan(
        x, y, problem.pairs, options, scale=scale, route=model.route, rng=rng, device=device, weights=weights
    )


@torch.no_grad()
def align(problem: Problem, options: Options, rng: np.random.Generator, device: torch.device) -> Alignment:
    """Fit a model, embed every cell, and solve the plan between all of them."""
    model = fit(problem, options, rng, device)
    cells = _encode_cells(model, problem)
    if model.screen.p_value <= NO_SIGNAL or np.isnan(model.screen.p_value):
        for encoded, rows in zip(cells, problem.pairs.T, strict=True):
            encoded.confidence[rows] = np.where(model.screen.suspect, model.screen.trust * encoded.confidence[rows], 1)
    coupling = _couple_cells(model, cells, problem, options, rng)
    return Alignment(model.route, model.screen, model.encoders, cells, coupling, model.agreement)
