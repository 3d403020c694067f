"""Masses, and the keypoint mask as a change of masses.

The paper's mask, also its general form for pairs of unequal mass, pins ``min(p_i, q_j)`` on each pair and closes
the row or column that this uses up. Every other entry is open. So the masked problem is the pinned mass plus an
unmasked problem on what is left, and no solver needs an ``m x n`` mask.
"""

from dataclasses import dataclass

import torch

from .._numeric.arguments import Array, as_tensor, check_choice, check_positive

#: What partial transport moves unless it is told, as in the paper's experiments.
DEFAULT_MASS = 0.9
TRANSPORTS = ("balanced", "partial", "unbalanced")

_ROUNDING = 1e-6  # Masses this close, relatively, are equal: callers may have computed them in float32.


@dataclass(frozen=True)
class Marginals:
    """The constraints on a plan. All masses are float64."""

    transport: str
    pairs: torch.Tensor
    #: The mass of the plan at each pair.
    pinned: torch.Tensor
    #: The mass of each point after the pairs took theirs.
    rows: torch.Tensor
    cols: torch.Tensor
    #: The points whose remaining mass must be moved exactly.
    hard_rows: torch.Tensor
    hard_cols: torch.Tensor
    #: The mass to move beside the pinned mass; in unbalanced transport, a typical amount.
    mass: float
    penalty: float

    @property
    def total(self) -> float:
        """The mass that errors are measured against."""
        return self.mass + float(self.pinned.sum())

    def pin(self, plan: torch.Tensor) -> torch.Tensor:
        """Add the pairs' mass to a plan for the remaining masses, in place."""
        return plan.index_put_(tuple(self.pairs.T), self.pinned.to(plan.dtype), accumulate=True)

    def with_slack(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Append the dummy point to each side that makes partial transport balanced."""
        spare_rows, spare_cols = ((side.sum() - self.mass).clamp(min=0)[None] for side in (self.rows, self.cols))
        spare_rows, spare_cols = (spare * (spare > 1e-12 * self.total) for spare in (spare_rows, spare_cols))
        return torch.cat([self.rows, spare_cols]), torch.cat([self.cols, spare_rows])


def _as_masses(value: Array, name: str, size: int, device: torch.device) -> torch.Tensor:
    masses = as_tensor(value, name, device, torch.float64).detach()
    if masses.shape != (size,):
        raise ValueError(f"`{name}` needs one mass for each of {size} points, got shape {tuple(masses.shape)}.")
    if masses.min() < 0 or not masses.sum() > 0:
        raise ValueError(f"`{name}` must be non-negative and not all zero.")
    return masses.clone()


def _default_target(p: torch.Tensor, n: int, pairs: torch.Tensor, transport: str) -> torch.Tensor:
    q = (p.sum() / n).repeat(n)
    partners = p[pairs[:, 0]]
    if transport == "balanced":
        left = p.sum() - partners.sum()
        if n == len(pairs) < len(p) or len(p) == len(pairs) < n:
            return q  # One side is all keypoints, so only pairs of unequal mass let the other points take part.
        q[:] = left / max(1, n - len(pairs))
    q[pairs[:, 1]] = partners
    return q


def build_marginals(
    shape: tuple[int, int],
    pairs: torch.Tensor,
    p: Array | None,
    q: Array | None,
    transport: str,
    mass: float,
    penalty: float,
) -> Marginals:
    """Fill in default masses, pin the pairs, and refuse masses that no plan satisfies."""
    check_choice("transport", transport, TRANSPORTS)
    check_positive("marginal_penalty", penalty)
    (m, n), (i, j), device = shape, pairs.T, pairs.device
    cols = None if q is None else _as_masses(q, "q", n, device)
    if p is None:
        total = float(cols.sum()) if cols is not None and transport == "balanced" else 1.0
        rows = torch.full((m,), total / m, dtype=torch.float64, device=device)
    else:
        rows = _as_masses(p, "p", m, device)
    if cols is None:
        cols = _default_target(rows, n, pairs, transport)
    sum_p, sum_q = float(rows.sum()), float(cols.sum())
    slack = _ROUNDING * max(sum_p, sum_q)

    pinned = torch.minimum(rows[i], cols[j])
    if (pinned == 0).any():
        raise ValueError(f"The keypoint pair {pairs[pinned == 0][0].tolist()} has no mass. Give it some, or drop it.")
    hard_rows, hard_cols = (torch.full_like(side, transport == "balanced", dtype=torch.bool) for side in (rows, cols))
    for side, hard, index in ((rows, hard_rows, i), (cols, hard_cols, j)):
        surplus = side[index] - pinned
        side[index] = surplus * (surplus > _ROUNDING * pinned)
        hard[index] = True
    left_p, left_q, taken = float(rows.sum()), float(cols.sum()), float(pinned.sum())
    must_p, must_q = float(rows[hard_rows].sum()), float(cols[hard_cols].sum())

    free = min(left_p, left_q)
    if transport == "balanced":
        if abs(sum_p - sum_q) > slack:
            raise ValueError(
                f"Balanced transport needs equal total masses, but `p` sums to {sum_p:.7g} and `q` to {sum_q:.7g}. "
                "Rescale one of them, or use transport='partial' or 'unbalanced'."
            )
        cols *= left_p / left_q if left_q else 0
        free = left_p if left_q else 0
    elif transport == "partial":
        check_positive("mass", mass)
        least, most = taken + max(must_p, must_q), min(sum_p, sum_q)
        if not least - slack <= mass <= most + slack:
            remedy = "Choose a `mass` between these." if least <= most else "Lower the keypoints' masses."
            raise ValueError(
                f"Partial transport cannot move mass={mass:g}: the keypoints must move all of theirs, {least:.6g}, "
                f"and the lighter side holds {most:.6g}. {remedy}"
            )
        free = min(max(mass - taken, must_p, must_q), free)
        free = 0 if free <= _ROUNDING * mass else free
    else:
        for must, other, other_must, name in ((must_p, left_q, must_q, "source"), (must_q, left_p, must_p, "target")):
            if other == other_must and must > other + slack:
                raise ValueError(
                    f"The {name} keypoints outweigh their partners by {must:.6g}, and the other side has no unpaired "
                    "points to match that with. Give both points of each pair the same mass."
                )
    return Marginals(transport, pairs, pinned, rows, cols, hard_rows, hard_cols, free, penalty)
