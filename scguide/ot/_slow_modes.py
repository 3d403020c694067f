"""The directions in which Sinkhorn's iteration creeps, and the steps that it would take many iterations to add up to.

The iteration moves the potential by a share of its error, and that share is tiny for errors that vary smoothly over
the points. A few smooth functions span those, and within their span Newton's step is cheap.
"""

from dataclasses import dataclass

import torch

from ._kernels import Reducer

_FUNCTIONS = 63  # With the column of their sums, they fill whole vectors.
#: A direction with less weight than this share of the heaviest is rounding, and none is sped up beyond the second.
_LEAST_WEIGHT, _LEAST_RATE = 1e-7, 1e-4


@dataclass(frozen=True)
class SlowModes:
    """Directions of the column potential, and what each step along them is multiplied by."""

    modes: torch.Tensor
    gains: torch.Tensor
    weights: torch.Tensor

    @classmethod
    def of(cls, kernel: Reducer, row_weights: torch.Tensor, col_weights: torch.Tensor) -> "SlowModes":
        """Find them at the kernel's last scalings.

        The dual's Hessian is ``diag(col_weights) - S.T @ diag(row_weights) @ S``, where ``S`` holds each row's shares.
        """
        basis = kernel.smooth_functions(_FUNCTIONS)
        means, basis = kernel.row_means(basis).double(), basis.double()
        values, vectors = torch.linalg.eigh(basis.T * col_weights @ basis)
        whitener = vectors * (values > _LEAST_WEIGHT * values[-1]) / values.clamp(min=1e-300).sqrt()
        kept, turn = torch.linalg.eigh(whitener.T @ (means.T * row_weights @ means) @ whitener)
        # A constant, which no step changes in balanced transport, is kept in full and must not be blown up.
        gains = kept * (1 - kept).clamp(min=0) / ((1 - kept).square() + _LEAST_RATE**2)
        return cls(basis @ (whitener @ turn), gains, col_weights)

    def rest_of(self, step: torch.Tensor) -> torch.Tensor:
        """Return what all further iterations would add to this step."""
        return self.modes @ (self.gains * ((self.weights * step) @ self.modes))
