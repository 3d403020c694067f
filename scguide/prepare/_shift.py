"""Move the cells of one experiment onto those of another of the same modality, whatever types each holds."""

from dataclasses import dataclass

import numpy as np
import torch

from .. import ot
from .._numeric.density import even_masses, variances
from .._numeric.distances import squared_distances
from .._numeric.neighbors import average, nearest

#: How many cells of the moving and of the fixed side are matched.
MOVING, FIXED = 400, 600

_FEWEST = 5  # Fewer cells do not tell their experiment's offset from their own type.
_ROUNDS = 5
#: Entropy and marginal penalty, as shares of the mean cost. With so low a penalty, only types that both hold meet.
_GLOBAL, _LOCAL = (0.05, 0.04), (0.03, 0.1)
#: Shallow cells lie closer together than deep ones, and are spread out by up to this. None are drawn together, since
#: a varied experiment would then shrink onto a sorted one.
_LARGEST_GAIN = 5.0
#: Matching the means first is right if the offset is large, and wrong if the types differ. So it must overlap this
#: much better than starting from where the cells are.
_CLEARLY_BETTER = 1.3
_OVERLAP_WIDTH = 0.1
_LOCAL_WIDTH = 0.1
#: Between these shares of matched mass, local moves fade in. Below, they would pull unmatched types onto others.
_MATCHED = (0.45, 0.7)
_NEIGHBORS = 10
#: A bias counts from the first of these shares of the cells' scatter, and in full from the second.
_BIAS = (0.05, 0.12)
#: Cells of the same types vary along the same axes. Below this likeness of the axes, a shift would merge other types.
_ALIKE, _STRICTLY_ALIKE = 0.38, 0.6
#: A shift that takes cells this far from their nearest fixed cells, as a share of the spread, gives them other types.
_RETYPED = 0.18
#: Only a bias in this range may do so. With less there is no need, and with more the cells are one tight type.
_RETYPING_BIAS = (0.3, 5.0)
_LEAST_MASS = 0.1  # Of a cell's. Where less is matched, as in a type that the other side lacks, cells stay.


@dataclass(frozen=True)
class Shift:
    """``points * gain + offset``, plus the mean move of the anchors nearby. Part of the stored format."""

    gain: float
    offset: np.ndarray
    anchors: np.ndarray | None = None
    moves: np.ndarray | None = None
    #: The squared distance over which an anchor's say falls by a factor of e.
    width: float = 1.0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Move some cells."""
        moved = (points * self.gain + self.offset).astype(np.float32)
        if self.anchors is None or self.moves is None:
            return moved
        nearness = _nearness(torch.from_numpy(moved), torch.tensor(self.anchors, device="cpu"), self.width)
        return moved + nearness.numpy() @ self.moves

    @classmethod
    def none(cls, width: int) -> "Shift":
        """Return the shift that moves nothing."""
        return cls(1.0, np.zeros(width, np.float32))

    def faded(self, share: float) -> "Shift":
        """Return a shift that goes only this share of the way."""
        gain, offset = 1 + (self.gain - 1) * share, self.offset * share
        if self.anchors is None or self.moves is None or not share:
            return Shift(gain, offset)
        return Shift(
            gain, offset, (self.anchors - self.offset) * (gain / self.gain) + offset, self.moves * share, self.width
        )


def _nearness(points: torch.Tensor, anchors: torch.Tensor, width: float) -> torch.Tensor:
    closeness = squared_distances(anchors, points).T / -width
    return (closeness - closeness.amax(1, keepdim=True)).clamp(min=-40).softmax(1)


@dataclass(frozen=True)
class _Clouds:
    """The moving and the fixed cells, with their masses."""

    x: torch.Tensor
    y: torch.Tensor
    p: torch.Tensor
    q: torch.Tensor

    @classmethod
    def of(cls, moving: np.ndarray, fixed: np.ndarray) -> "_Clouds":
        x, y = (torch.tensor(np.asarray(side, np.float32), device="cpu") for side in (moving, fixed))
        return cls(x, y, even_masses(x), even_masses(y))

    def counterparts(self, x: torch.Tensor, k: int = _NEIGHBORS) -> torch.Tensor:
        """Return the mean of the fixed cells around each point."""
        return average(self.y, nearest(x, self.y, max(1, min(k, len(self.y) // 10)))[1])

    def spread(self, x: torch.Tensor) -> float:
        return float(variances(x, self.p).sum() + variances(self.y, self.q).sum()) + 1e-20

    def plan(self, x: torch.Tensor, epsilon: float, penalty: float) -> torch.Tensor:
        cost = squared_distances(x, self.y)
        cost = (cost - cost.min()).div_(self.spread(x)).clamp_(max=1)
        ratio = 1 / max(float(cost.max()), 1e-6)
        p, q = (side ** (1 + epsilon / penalty) for side in (self.p, self.q))
        plan = ot.solve_linear(
            cost,
            p=p / p.sum(),
            q=q / q.sum(),
            transport="unbalanced",
            epsilon=epsilon * ratio,
            marginal_penalty=penalty * ratio,
            tol=0.01,
        ).plan
        return plan / plan.sum()

    def matched(self, p: torch.Tensor, q: torch.Tensor, *, rescale: bool = True) -> tuple[float, torch.Tensor]:
        """Return the gain and the offset that give both sides the same spread and mean under these masses."""
        ratio = variances(self.y, q).sum() / variances(self.x, p).sum().clamp(min=1e-20)
        gain = float(ratio.sqrt().clamp(1, _LARGEST_GAIN)) if rescale else 1.0
        return gain, q @ self.y - gain * p @ self.x

    def settle(self, gain: float, offset: torch.Tensor) -> tuple[float, torch.Tensor]:
        """Alternate between a plan and the gain and offset under it."""
        for turn in range(_ROUNDS):
            plan = self.plan(self.x * gain + offset, *_GLOBAL)
            gain, offset = self.matched(plan.sum(1), plan.sum(0), rescale=turn > 0 or gain > 1)
        return gain, offset

    def overlap(self, gain: float, offset: torch.Tensor) -> float:
        """Return about the share of both sides that has the other close by."""
        distances = squared_distances(self.x * gain + offset, self.y)
        gaps = distances.amin(1), distances.amin(0)
        width = _OVERLAP_WIDTH * self.spread(self.y.new_zeros(len(self.x), 1)) * 2
        return float(self.p @ (gaps[0] / -width).exp() + self.q @ (gaps[1] / -width).exp())


def _axes(points: torch.Tensor, masses: torch.Tensor) -> torch.Tensor:
    """Return the covariance, less what even noise adds to it, as a unit vector."""
    centred = points - masses @ points
    covariance = (centred.T * masses) @ centred
    covariance.diagonal().sub_(covariance.diagonal().mean())
    return torch.nn.functional.normalize(covariance.flatten(), dim=0)


def _best_shift(clouds: _Clouds, local_rounds: int) -> tuple[Shift, torch.Tensor]:
    """Find the gain and the offset under which the types that both hold coincide, then refine them type by type.

    The mass that each fixed cell then receives is returned too.
    """
    x, y = clouds.x, clouds.y
    near, far = clouds.settle(1.0, x.new_zeros(x.shape[1])), clouds.settle(*clouds.matched(clouds.p, clouds.q))
    gain, offset = far if clouds.overlap(*far) > _CLEARLY_BETTER * clouds.overlap(*near) else near
    anchors = x * gain + offset
    width, moves = _LOCAL_WIDTH * clouds.spread(anchors), torch.zeros_like(anchors)
    nearness = _nearness(anchors, anchors, width)
    for _ in range(local_rounds):
        moved = anchors + nearness @ moves
        plan = clouds.plan(moved, *_LOCAL)
        sent = plan.sum(1, keepdim=True)
        moves += nearness @ (plan @ y - sent * moved) / (nearness @ sent + _LEAST_MASS / len(x))
    plan = clouds.plan(anchors, *_GLOBAL)
    matched = float((plan.sum(1) * clouds.p).sqrt().sum() ** 2)
    moves *= float(np.interp(matched, _MATCHED, (0, 1)))
    return Shift(gain, offset.numpy(), anchors.numpy(), moves.numpy(), width), plan.sum(0)


def fit_shift(moving: np.ndarray, fixed: np.ndarray, local_rounds: int, *, strict: bool = False) -> Shift | None:
    """Return what removes the moving cells' bias, or `None` if that cannot be told from a difference of types.

    If `strict`, the moving cells must resemble all the fixed ones, and not only those that they are matched with.
    """
    still = Shift.none(moving.shape[1])
    if min(len(moving), len(fixed)) < _FEWEST:
        return still
    clouds = _Clouds.of(moving, fixed)
    gaps = clouds.x - clouds.counterparts(clouds.x)
    bias = float(gaps.mean(0).square().sum() / (gaps.var(0).sum() + 1e-20)) - 1 / len(gaps)
    if bias <= _BIAS[0]:
        return still
    shift, matched = _best_shift(clouds, local_rounds)
    own = _axes(clouds.x, clouds.p)
    before, after = (clouds.counterparts(z, 2 * _NEIGHBORS) for z in (clouds.x, torch.from_numpy(shift(moving))))
    retyped = clouds.p @ (before - after).square().sum(1) > _RETYPED * variances(clouds.y, clouds.q).sum()
    likeness = min(
        float(own @ _axes(clouds.y, masses)) for masses in ([matched, clouds.q] if retyped or strict else [matched])
    )
    if likeness >= (_STRICTLY_ALIKE if strict else _ALIKE) and (
        not retyped or _RETYPING_BIAS[0] < bias < _RETYPING_BIAS[1]
    ):
        return shift.faded(float(np.interp(bias, _BIAS, (0, 1))))
    return still if bias < _RETYPING_BIAS[0] else None
