"""The paper's models on prepared cells."""

from typing import Any

import numpy as np
import torch

from ... import ot
from ..._numeric.distances import Geometry, pairwise_cost, squared_distances
from ..._numeric.idle import effective
from ..._rows import RowFunction
from ...ot.parts import relation_features
from .._options import Options
from ..landmarks import Sample, load
from ..plan import mass_to_move

_FEATURES = 32


def solve_published(sample: Sample, options: Options, arrays: dict[str, Any]) -> ot.Coupling:
    """Solve the chosen model between the sample's points. `arrays` may hold `cost`, `guide`, `p` and `q`."""
    x, y = sample.query.points, sample.reference.points
    settings = effective(
        method=options.method,
        transport=options.transport,
        epsilon=options.epsilon,
        temperature=options.temperature,
        alpha=options.alpha,
        mass=mass_to_move(options, (len(x), len(y)), len(sample.pairs)),
        marginal_penalty=options.marginal_penalty,
        divergence=options.divergence,
        metric=options.metric,
        scale_costs=True,
        tol=options.tol,
        max_iter=options.max_iter,
        **arrays,
    )
    return ot.solve(x, y, sample.pairs, **settings)


class _Relation:
    """Maps cells to vectors whose squared distances across modalities are the guiding matrix."""

    def __init__(self, points: torch.Tensor, keypoints: torch.Tensor, options: Options) -> None:
        self.keypoints, self.options = points[keypoints].cpu(), options
        self.unit = float(Geometry(points, options.metric, "use_rep").max)
        self.basis: torch.Tensor | None = None

    def features(self, points: torch.Tensor) -> torch.Tensor:
        costs = pairwise_cost(points, self.keypoints, self.options.metric) / self.unit
        if self.options.divergence == "distance":
            return costs
        relation = torch.softmax(costs / -self.options.temperature, dim=1)
        if self.options.divergence == "hellinger":
            return (relation / 2).sqrt()
        return relation_features(self.options.divergence, 1e-5, 1e-4, points.device)(relation).float()

    def __call__(self, block: Any) -> np.ndarray:
        assert self.basis is not None
        return (self.features(load(block)) @ self.basis).numpy()


def relation_maps(sample: Sample, options: Options) -> tuple[list[RowFunction], int, float]:
    """Return a row-wise map for each side that factors the guiding matrix, their width, and its largest entry.

    The maps keep the leading principal components of the relations' features.
    """
    maps = [_Relation(side.points, keys, options) for side, keys in zip(sample.sides, sample.pairs.T, strict=True)]
    a, b = (relation.features(side.points.cpu()) for relation, side in zip(maps, sample.sides, strict=True))
    basis = torch.linalg.eigh(torch.cat([a, b]).T.cov()).eigenvectors[:, -_FEATURES:]
    for relation in maps:
        relation.basis = basis
    return list(maps), basis.shape[1], float(squared_distances(a @ basis, b @ basis).max())
