"""Bring each type of the query onto the same type of the reference, and leave alone what has no counterpart.

A linear map leaves the two views of a type side by side, and UMAP or Leiden would then split it by modality.
"""

from dataclasses import dataclass, replace

import torch

from ..._numeric.neighbors import Shortlists, average, nearest, share_out

_ANCHORS, _COVERED = 3, 12
_ROUNDS, _ITERATIONS = 2, 10
_EDGES = 12
#: Shares are evened out only among this many neighbouring reference cells, so that no type is made to fill another.
_EVENED = 25
#: Entropy, as a share of the squared distance to a reference cell's fifth neighbour.
_SHARPNESS = 0.2
_FIRMNESS = 0.9  # 1 would hold each reference cell to its mass exactly.
_ROOM = 1.5  # Cells in a heap lie this many times as far apart as before they were moved.


@dataclass(frozen=True)
class Mixing:
    """Moves an embedded cell as the landmarks nearest to it were moved."""

    anchors: torch.Tensor
    moves: torch.Tensor
    shortlists: Shortlists | None = None

    def shortlisted(self) -> "Mixing":
        """Return one that compares a cell only with the landmarks of its region."""
        return replace(self, shortlists=Shortlists.of(self.anchors, _COVERED))

    def __call__(self, embedding: torch.Tensor) -> torch.Tensor:
        """Return the moved cells."""
        neighbors = nearest(embedding, self.anchors, _ANCHORS, shortlists=self.shortlists)[1]
        offsets = torch.nn.functional.embedding(neighbors, self.anchors).sub_(embedding[:, None])
        distances = torch.linalg.vector_norm(offsets, dim=2).square_()
        weights = torch.nn.functional.normalize(1 / (distances + 1e-5).square(), p=1, dim=1)
        return embedding + average(self.moves, neighbors, weights)


def _barycentres(x: torch.Tensor, y: torch.Tensor, p: torch.Tensor, q: torch.Tensor, epsilon: float) -> torch.Tensor:
    """Return where a sharp plan between near cells sends each query cell."""
    forward, backward = nearest(x, y, _EDGES), nearest(y, x, _EDGES // 2)
    own = [
        torch.arange(len(z), device=x.device).repeat_interleave(e[1].shape[1]) for z, e in ((x, forward), (y, backward))
    ]
    rows, cols = torch.cat([own[0], backward[1].flatten()]), torch.cat([forward[1].flatten(), own[1]])
    costs = torch.cat([forward[0].flatten(), backward[0].flatten()]) - forward[0][rows, 0]
    kernel, v = (costs / -epsilon).clamp(min=-40).exp().double() * q[cols], torch.ones_like(q).double()
    for _ in range(_ITERATIONS):
        u = p / kernel.new_zeros(len(x)).index_add_(0, rows, kernel * v[cols])
        v = (q / kernel.new_zeros(len(y)).index_add_(0, cols, kernel * u[rows]).clamp(min=1e-30)) ** _FIRMNESS
    plan = kernel * v[cols]
    plan = (plan / plan.new_zeros(len(x)).index_add_(0, rows, plan)[rows]).float()
    return torch.zeros_like(x).index_add_(0, rows, plan[:, None] * y[cols])


def _uncrowding(x: torch.Tensor, moved: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    """Return what sets apart the cells that were moved onto one reference cell. UMAP would make each heap an island."""
    heap = nearest(moved, y, 1)[1][:, 0]
    sizes = torch.bincount(heap, minlength=len(y))[heap, None].to(x.dtype)
    centres = torch.zeros_like(y).index_add_(0, heap, x)[heap] / sizes
    return _ROOM * (1 - 1 / sizes) * (x - centres)


def fit_mixing(x: torch.Tensor, y: torch.Tensor, freedom: torch.Tensor) -> Mixing:
    """Spread the query's landmarks over the reference's nearby. Each moves by its `freedom`, from 0 to 1."""
    distances, around = nearest(y, y, max(1, min(_EVENED, len(y) // 20)))
    epsilon = _SHARPNESS * float(distances[:, :6].amax(1).median()) + 1e-6
    p = freedom[:, 0] + 1e-6
    q = share_out(share_out(p, nearest(x, y, min(5, around.shape[1]))[1], len(y)), around, len(y))
    q = average(q[:, None], around)[:, 0] + 1e-6
    moved = x
    for _ in range(_ROUNDS):
        moved = moved.lerp(_barycentres(moved, y, p / p.sum(), q / q.sum(), epsilon), freedom)
    return Mixing(x, moved + freedom * _uncrowding(x, moved, y) - x)
