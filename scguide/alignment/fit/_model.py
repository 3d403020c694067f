"""Learn an encoder for each side from a sample of the cells."""

from dataclasses import dataclass, replace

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
from ._promotion import promote_matches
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
    #: That of the linked features, if there are any.
    agreement: float | None = None


def _check_variation(sample: Sample) -> None:
    for side, name in zip(sample.sides, ("source", "target"), strict=True):
        if not side.points.var(0, correction=0).sum() > 1e-12:
            raise ValueError(
                f"The cells of the {name} modality are identical, or multiples of one profile, so none can be told "
                "from another. Check `use_rep`."
            )


def _joint_cost(encoders: list[Encoder], sample: Sample) -> torch.Tensor:
    return squared_distances(*(own(side.points)[:, :-2] for own, side in zip(encoders, sample.sides, strict=True)))


def _fit_published_by_links(
    problem: Problem, options: Options, rng: np.random.Generator, device: torch.device
) -> Model:
    """Let the refined method read the links. Its surest matches become keypoints, and its distances the cost."""
    guide = fit(problem, Options.create("refined"), rng, device)
    promoted = (side.cpu().numpy() for side in promote_matches(guide.sample, guide.encoders))
    x, y = (np.concatenate(both) for both in zip(problem.centres, promoted, strict=True))
    model = fit(replace(problem, centres=(x, y), links=None), options, rng, device, guide.encoders)
    return replace(model, agreement=guide.agreement)


@torch.no_grad()
def fit(
    problem: Problem,
    options: Options,
    rng: np.random.Generator,
    device: torch.device,
    common: list[Encoder] | None = None,
) -> Model:
    """Learn the encoders, at a cost that does not grow with the number of cells on the sparse route.

    KPG-RL-KP takes its point-to-point cost in the space of the `common` encoders, if there are any.
    """
    route = options.choose_route(*problem.shape, has_arrays=bool(problem.arrays))
    if route == "dense":
        check_memory(problem.shape, 12 * problem.shape[0] * problem.shape[1], device)
    if problem.links is not None and options.method != "refined":
        return _fit_published_by_links(problem, options, rng, device)
    sample = draw_sample(problem.matrices, problem.pairs, problem.centres, route, rng, device, problem.preferred)
    _check_variation(sample)
    homes = [Neighborhood.fit(side.points) for side in sample.sides]
    screen = screen_pairs(sample, len(problem.pairs), homes, rng)
    if options.method != "refined":
        arrays = {"cost": _joint_cost(common, sample)} if common and options.method == "kpg-rl-kp" else problem.arrays
        coupling = solve_published(sample, options, arrays)
        encoders = fit_interpolators(sample, homes, coupling.plan, options.embedding, rng)
        return Model(route, sample, screen, [*encoders], None, coupling)

    located = [home.locate(side.points) for home, side in zip(homes, sample.sides, strict=True)]
    bonuses = [home.bonus for home in homes]
    linked = None if problem.links is None else LinkedCells.create(problem.links, sample, located, bonuses, rng)
    refined = fit_refined(sample, homes, located, screen.suspect, linked, options, rng)
    joint: list[Encoder] = [*refined]
    model = Model(route, sample, screen, joint, joint, None, linked.agreement if linked else None)
    if options.embedding == "joint":
        return model
    cost = _joint_cost(joint, sample)
    mass = mass_to_move(options, (cost.shape[0], cost.shape[1]), len(sample.pairs))
    coupling = solve_scaled(cost, sample.pairs, options.sharpened(), scale=1.0, mass=mass)
    remoteness = [encoder.view.remoteness for encoder in refined] if linked else None
    encoders = fit_interpolators(sample, homes, coupling.plan, options.embedding, rng, remoteness)
    return replace(model, encoders=[*encoders], coupling=coupling)
