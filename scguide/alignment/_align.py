"""From two matrices and their pairs to a fitted model, embeddings and a plan."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from .. import ot
from .._numeric.arguments import check_memory
from .._numeric.distances import squared_distances
from .._rows import map_rows
from ._interpolation import Interpolator, fit_interpolators
from ._model import Encoded, Encoder, encode
from ._neighborhood import Neighborhood
from ._options import Options
from ._plan import compress, mass_to_move, solve_plan, solve_scaled
from ._published import relation_maps, solve_published
from ._refined import fit_refined
from ._sample import Sample, class_centres, draw_sample
from ._signal import NO_SIGNAL, Screen, screen_pairs


@dataclass(frozen=True)
class Problem:
    """Two matrices with a row per cell, in memory or Dask arrays, and what ties them together."""

    matrices: tuple[Any, Any]
    #: Row numbers, shape ``(U, 2)``.
    pairs: np.ndarray
    #: Matched class centres, as a matrix for each side.
    centres: tuple[np.ndarray, np.ndarray]
    #: `cost`, `guide`, `p` and `q` for :func:`scguide.ot.solve`.
    arrays: dict[str, Any]

    @classmethod
    def create(
        cls,
        matrices: tuple[Any, Any],
        pairs: np.ndarray,
        codes: list[np.ndarray],
        n_labels: int,
        arrays: dict[str, Any],
    ) -> "Problem":
        """Compute the class centres from each cell's label code, which is -1 for none."""
        x, y = (class_centres(matrix, side, n_labels) for matrix, side in zip(matrices, codes, strict=True))
        return cls(matrices, pairs, (x, y), arrays)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of source and of target cells."""
        return self.matrices[0].shape[0], self.matrices[1].shape[0]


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


@dataclass(frozen=True)
class Alignment:
    """The result for all cells. The coupling's plan is a CSR matrix."""

    route: str
    screen: Screen
    encoders: list[Encoder]
    cells: list[Encoded]
    coupling: ot.Coupling


def _sharpened(options: Options) -> Options:
    """Return the settings of the final plan, whose matches are read one by one and not averaged."""
    return replace(options, epsilon=options.epsilon / 3, marginal_penalty=options.marginal_penalty / 2)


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
    joint: list[Encoder] | None = None
    if options.method == "refined":
        joint = [*fit_refined(sample, homes, screen.suspect, options, rng)]
        if options.embedding == "joint":
            return Model(route, sample, screen, joint, joint, None)
        x, y = (encoder(side.points)[:, :-2] for encoder, side in zip(joint, sample.sides, strict=True))
        mass = mass_to_move(options, (len(x), len(y)), len(sample.pairs))
        coupling = solve_scaled(squared_distances(x, y), sample.pairs, _sharpened(options), scale=1.0, mass=mass)
    else:
        coupling = solve_published(sample, options, problem.arrays)
    encoders = fit_interpolators(sample, homes, coupling.plan, options.embedding, rng)
    return Model(route, sample, screen, [*encoders], joint, coupling)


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
        options, scale = _sharpened(options), 1.0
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
    return Alignment(
        model.route, model.screen, model.encoders, cells, _couple_cells(model, cells, problem, options, rng)
    )
