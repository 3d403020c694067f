"""Sinkhorn's kernel on a sparse support."""

import numpy as np
import scipy.sparse
import torch

from ._kernels import Kernel


class SparseKernel(Kernel):
    """The kernel of a CSR cost, whose unstored entries are closed. No row may be empty, and no point massless.

    It runs on the CPU, and its plan is the vector of values on the cost's support.
    """

    def __init__(self, cost: scipy.sparse.csr_matrix) -> None:
        # A column may be reached only by edges far dearer than their rows' best, which float32 would round to 0.
        super().__init__(torch.float64)
        self._cost, self._lengths = cost.data, np.diff(cost.indptr)
        self._matrix = scipy.sparse.csr_matrix((np.empty(cost.nnz), cost.indices, cost.indptr), cost.shape)

    def _build(self, log_v: torch.Tensor) -> torch.Tensor:
        values = log_v.numpy().take(self._matrix.indices, out=self._matrix.data, mode="clip")
        values -= self._cost / self.epsilon
        row_max = np.maximum.reduceat(values, self._matrix.indptr[:-1])
        values -= np.repeat(row_max, self._lengths)
        torch.from_numpy(values).clamp_(min=self.floor).exp_()
        return torch.from_numpy(row_max)

    def _times(self, v: torch.Tensor) -> torch.Tensor:
        return torch.from_numpy(self._matrix @ v.numpy())

    def _transposed_times(self, u: torch.Tensor) -> torch.Tensor:
        return torch.from_numpy(self._matrix.T @ u.numpy())

    def _scaled(self, u: torch.Tensor, v: torch.Tensor) -> torch.Tensor:
        values = self._matrix.data
        values *= np.repeat(u.numpy(), self._lengths)
        values *= v.numpy()[self._matrix.indices]
        return torch.from_numpy(values).float()
