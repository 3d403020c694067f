"""Mini-batches of sources, with the targets that a plan gives them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from .. import ot
from .._numeric.distances import squared_distances
from ._dual import DualPlan
from ._guide import Guide

_CANDIDATES = 256
#: Two batches hold each class in different numbers. A balanced plan would send the surplus, about a tenth, astray.
_BATCH_SOLVER: dict[str, Any] = {"transport": "unbalanced", "epsilon": 0.02, "marginal_penalty": 0.1, "tol": 0.02}


def _solve(cost: torch.Tensor, **settings: Any) -> torch.Tensor:
    """Return a batch's plan. It is solved on the CPU, since a solver would wait for the device in every iteration."""
    return ot.solve_linear(cost.cpu(), **settings).plan.to(cost.device)


@dataclass(frozen=True)
class Batch:
    """Sources, candidate targets, and each source's weights over these."""

    x: torch.Tensor
    y: torch.Tensor
    weights: torch.Tensor

    def barycentres(self) -> torch.Tensor:
        """Return each source's mean target."""
        return torch.tensordot(self.weights, self.y, dims=1)

    def partners(self) -> torch.Tensor:
        """Draw a target for each source."""
        draws = torch.rand(len(self.x), 1).to(self.x.device)
        return self.y[torch.searchsorted(self.weights.cumsum(1), draws)[:, 0].clamp(max=len(self.y) - 1)]


@dataclass(frozen=True)
class Sampler:
    """Draws batches that hold all keypoints. Their plan is the dual's, or else is solved on the batch."""

    x: torch.Tensor
    y: torch.Tensor
    batch_size: int
    device: torch.device
    #: Without a guide, the plan is ordinary optimal transport.
    guide: Guide | None
    dual: DualPlan | None

    def targets(self, size: int, rng: np.random.Generator) -> torch.Tensor:
        """Draw from the whole target."""
        return self.y[rng.integers(len(self.y), size=size)].to(self.device)

    def _unguided(self, rng: np.random.Generator) -> Batch:
        x, y = (
            self.x[rng.integers(len(self.x), size=self.batch_size)].to(self.device),
            self.targets(self.batch_size, rng),
        )
        width = max(x[0].numel(), y[0].numel())
        padded = [torch.nn.functional.pad(z.flatten(1), (0, width - z[0].numel())) for z in (x, y)]
        return Batch(x, y, _solve(squared_distances(*padded), epsilon=0) * len(x))

    def __call__(self, rng: np.random.Generator) -> Batch:
        """Draw a batch."""
        if self.guide is None:
            return self._unguided(rng)
        rows = self.guide.draw(0, self.batch_size, rng)
        cols = self.guide.draw(1, self.batch_size if self.dual is None else _CANDIDATES, rng)
        if self.dual is None:
            cost = self.guide.matrix(self.guide.relations(0, rows), self.guide.relations(1, cols))
            weights = torch.nn.functional.normalize(_solve(cost, **_BATCH_SOLVER), p=1, dim=1, eps=1e-35)
        else:
            weights = self.dual._conditional(rows, cols).to(self.device)
        i, j = self.guide.pairs.T
        return Batch(
            self.x[np.concatenate([rows, i])].to(self.device),
            self.y[np.concatenate([cols, j])].to(self.device),
            torch.block_diag(weights, torch.eye(len(i), device=self.device)),
        )
