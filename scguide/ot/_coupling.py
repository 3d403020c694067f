"""What solvers return."""

from dataclasses import dataclass
from typing import Any

import torch

from .._warn import warn


class ConvergenceWarning(UserWarning):
    """A solver stopped before it reached its tolerance."""


@dataclass(frozen=True)
class Coupling:
    """A transport plan, and how well its solver did.

    Attributes
    ----------
    plan
        The mass moved from each source (rows) to each target (columns).
    converged
        Whether the solver reached its tolerance. If not, it also warned.
    n_iter
        Sinkhorn iterations, or Gromov steps. A network simplex solve counts as one.
    marginal_error
        L1 distance of the plan's marginals from what the model asks for, as a share of the total mass. In unbalanced
        transport those are the marginals at which the penalty is in equilibrium, not ``p`` and ``q``.
    objective
        The transport cost of the plan in the cost's own units, without entropy and marginal penalties.
    """

    plan: Any
    converged: bool
    n_iter: int
    marginal_error: float
    objective: float

    def warn_if_short(self) -> None:
        """Warn with :class:`ConvergenceWarning` unless the solver converged."""
        if not self.converged:
            warn(
                f"The solver stopped short of the optimum after {self.n_iter} iterations (marginal error "
                f"{self.marginal_error:.1e}). Raise `max_iter`, `tol` or `epsilon`.",
                ConvergenceWarning,
            )


@dataclass(frozen=True)
class Solution:
    """A plan for the masses that the keypoints leave, with the column potential that warm-starts a similar problem."""

    plan: torch.Tensor
    converged: bool
    n_iter: int
    error: float
    potential: Any = None
