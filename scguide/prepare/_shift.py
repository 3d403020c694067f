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
_GLOBAL = (0.05, 0.04)
#: Shallow cells lie closer together than deep ones, and are spread out by up to this. None are drawn together, since
#: a varied experiment would then shrink onto a sorted one.
_LARGEST_GAIN = 5.0
#: Matching the means first is right if the offset is large, and wrong if the types differ. So it must overlap this
#: much better than starting from where the cells are.
_CLEARLY_BETTER = 1.3
_OVERLAP_WIDTH = 0.1
_NEIGHBORS = 10
#: A bias counts from the first of these shares of the cells' scatter, and in full from the second.
_BIAS = (0.05, 0.12)
#: Cells of the same types vary along the same axes. Below this likeness of the axes, a shift would merge other types.
_ALIKE, _STRICTLY_ALIKE = 0.38, 0.6
#: A shift that takes cells this far from their nearest fixed cells, as a share of the spread, gives them other types.
_RETYPED = 0.18
#: Only a bias in this range may do so. With less there is no need, and with more the cells are one tight type.
_RETYPING_BIAS = (0.3, 5.0)


@dataclass(frozen=True)
class Shift:
    """``points * gain + offset``. Part of the stored format."""

    gain: float
    offset: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Move some cells."""
        return (points * self.gain + self.offset).astype(np.float32)

    @classmethod
    def none(cls, width: int) -> "Shift":
        """Return the shift that moves nothing."""
        return cls(1.0, np.zeros(width, np.float32))

    @classmethod
    def between(cls, clouds: "Clouds") -> tuple["Shift", torch.Tensor]:
        """Return the one under which the types that both sides hold coincide, and the plan between them then."""
        near, far = clouds.settle(1.0, 0 * clouds.x[0]), clouds.settle(*clouds.matched(clouds.p, clouds.q))
        gain, offset = far if clouds.overlap(*far) > _CLEARLY_BETTER * clouds.overlap(*near) else near
        return Shift(gain, offset.numpy()), clouds.plan(clouds.x * gain + offset, *_GLOBAL)

    def faded(self, share: float) -> "Shift":
        """Return a shift that goes only this share of the way."""
        return Shift(1 + (self.gain - 1) * share, self.offset * share)


def _around(points: torch.Tensor, cells: torch.Tensor, k: int) -> torch.Tensor:
    """Return the mean of the `cells` around each point."""
    return average(cells, nearest(points, cells, max(1, min(k, len(cells) // 10)))[1])


@dataclass(frozen=True)
class Clouds:
    """The moving and the fixed cells, with their masses."""

    x: torch.Tensor
    y: torch.Tensor
    p: torch.Tensor
    q: torch.Tensor

    @classmethod
    def of(cls, moving: np.ndarray, fixed: np.ndarray) -> "Clouds":
        """Weigh the cells so that rare types count."""
        x, y = (torch.tensor(np.asarray(side, np.float32), device="cpu") for side in (moving, fixed))
        return cls(x, y, even_masses(x), even_masses(y))

    def spread(self, x: torch.Tensor) -> float:
        """Return the sum of both sides' variances, if the moving cells are at `x`."""
        return float(variances(x, self.p).sum() + variances(self.y, self.q).sum()) + 1e-20

    def plan(self, x: torch.Tensor, epsilon: float, penalty: float) -> torch.Tensor:
        """Return an unbalanced plan from there, which sums to 1."""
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


def bias_of(moving: np.ndarray, fixed: np.ndarray) -> float:
    """Return how far the moving cells lie to one side of their nearest fixed ones, as a share of their scatter."""
    x, y = (torch.tensor(np.asarray(side, np.float32), device="cpu") for side in (moving, fixed))
    gaps = x - _around(x, y, _NEIGHBORS)
    return float(gaps.mean(0).square().sum() / (gaps.var(0).sum() + 1e-20)) - 1 / len(gaps) if len(gaps) > 1 else 0.0


def fit_shift(
    moving: np.ndarray, fixed: np.ndarray, *, strict: bool = False, kind: type[Shift] = Shift
) -> Shift | None:
    """Return what removes the moving cells' bias, or `None` if that cannot be told from a difference of types.

    If `strict`, the moving cells must resemble all the fixed ones, and not only those that they are matched with.
    """
    still = Shift.none(moving.shape[1])
    if min(len(moving), len(fixed)) < _FEWEST:
        return still
    if (bias := bias_of(moving, fixed)) <= _BIAS[0]:
        return still
    clouds = Clouds.of(moving, fixed)
    shift, plan = kind.between(clouds)
    own = _axes(clouds.x, clouds.p)
    before, after = (_around(z, clouds.y, 2 * _NEIGHBORS) for z in (clouds.x, torch.from_numpy(shift(moving))))
    retyped = clouds.p @ (before - after).square().sum(1) > _RETYPED * variances(clouds.y, clouds.q).sum()
    likeness = min(
        float(own @ _axes(clouds.y, masses))
        for masses in ([plan.sum(0), clouds.q] if retyped or strict else [plan.sum(0)])
    )
    if likeness >= (_STRICTLY_ALIKE if strict else _ALIKE) and (
        not retyped or _RETYPING_BIAS[0] < bias < _RETYPING_BIAS[1]
    ):
        return shift.faded(float(np.interp(bias, _BIAS, (0, 1))))
    return still if bias < _RETYPING_BIAS[0] else None
