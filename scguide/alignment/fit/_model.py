"""Learn an encoder for each side from a sample of the cells."""

from dataclasses import dataclass

import numpy as np
import torch

from ... import ot
from ..._numeric.arguments import check_memory
from ..._numeric.distances import squared_distances
from .._options import Options
from ..evidence import LinkedCells, Problem, Screen, screen_pairs
from ..plan import Neighborhood, Sample, draw_sample, mass_to_move, solve_scaled
from ._encoders import Encoder
from ._interpolation import fit_interpolators
from ._published import solve_published
from ._refined import fit_refined


@dataclass(frozen=True)
class Model:
    """What is learnt from the sample."""

    route: str
    sample: Sample
    screen: Screen
    encoders: list[Encoder]
    #: The refined method's own encoders, which define its cost whatever the embedding.
    joint: list[Encoder] | None
    #: The dense plan between the sample's points, if the embedding needed one.
    coupling: ot.Coupling | None


def _check_variation(sample: Sample) -> None:
    for side, name in zip(sample.sides, ("source", "target"), strict=True):
        if not side.points.var(0, correction=0).sum() > 1e-12:
            raise ValueError(
                f"The cells of the {name} modality are identical, or multiples of one profile, so none can be told "
                "from another. Check `use_rep`."
            )


@torch.no_grad()
def fit(problem: Problem, options: Options, rng: np.random.Generator, device: torch.device) -> Model:
    """Learn the encoders, at a cost that does not grow with the number of cells on the sparse route."""
    route = options.choose_route(*problem.shape, has_arrays=bool(problem.arrays))
    if route == "dense":
        check_memory(problem.shape, 12 * problem.shape[0] * problem.shape[1], device)
    sample = draw_sample(problem.matrices, problem.pairs, problem.centres, route, rng, device)
    _check_variation(sample)
    homes = [Neighborhood.fit(side.points) for side in sample.sides]
    screen = screen_pairs(sample, len(problem.pairs), homes, rng)
    located = [home.locate(side.points) for home, side in zip(homes, sample.sides, strict=True)]
    linked = problem.links and LinkedCells.create(problem.links, sample, located, [home.bonus for home in homes], rng)
    joint: list[Encoder] | None = None
    if options.method == "refined":
        joint = [*fit_refined(sample, homes, located, screen.suspect, linked, options, rng)]
        if options.embedding == "joint":
            return Model(route, sample, screen, joint, joint, None)
        x, y = (encoder(side.points)[:, :-2] for encoder, side in zip(joint, sample.sides, strict=True))
        mass = mass_to_move(options, (len(x), len(y)), len(sample.pairs))
        coupling = solve_scaled(squared_distances(x, y), sample.pairs, options.sharpened(), scale=1.0, mass=mass)
    else:
        coupling = solve_published(sample, options, problem.arrays)
    encoders = fit_interpolators(sample, homes, coupling.plan, options.embedding, rng)
    return Model(route, sample, screen, [*encoders], joint, coupling)
