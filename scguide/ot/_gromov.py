"""KPG-RL-GW: a sequence of masked linear problems on the Gromov-Wasserstein loss plus the guiding matrix."""

import math
from dataclasses import dataclass, replace

import torch

from .._numeric.distances import Geometry
from ._coupling import Coupling, Solution
from ._linear import Solver, inner
from ._marginals import Marginals

MAX_STEPS = 1000

_STEP_TOLERANCE = 100  # Steps end when the plan moves by less than this many times `tol`.


@dataclass(frozen=True)
class Objective:
    """``alpha * GW(plan) + <plan, linear>``, with each domain's costs divided by its unit."""

    source: Geometry
    target: Geometry
    units: tuple[float, float]
    alpha: float
    linear: torch.Tensor

    def distortion(self, plan: torch.Tensor) -> torch.Tensor:
        """Return ``alpha * sum_kl (Cs[i, k] - Ct[j, l])**2 plan[k, l]``, through thin factors where there are some."""
        unit_x, unit_y = self.units
        left, core = self.source.factor(plan)
        right, core = self.target.factor(core.T)
        core = core.T * (-2 * self.alpha / (unit_x * unit_y))
        core = core if right is None else core @ right.T
        cross = core if left is None else left @ core
        rows = self.source.squared_times(plan.sum(1)) * (self.alpha / unit_x**2)
        cols = self.target.squared_times(plan.sum(0)) * (self.alpha / unit_y**2)
        return cross.contiguous().add_(rows[:, None]).add_(cols)

    def value(self, plan: torch.Tensor) -> float:
        """Return the objective at `plan`."""
        return inner(plan, self.distortion(plan).add_(self.linear))

    @property
    def scale(self) -> float:
        """A bound on the loss of any two matches, which epsilon and the marginal penalty are relative to."""
        widest = max(float(self.source.max) / self.units[0], float(self.target.max) / self.units[1])
        return self.alpha * widest**2 + float(self.linear.abs().max()) or 1.0


def _product_plan(marginals: Marginals, dtype: torch.dtype) -> torch.Tensor:
    """Return the plan that is independent apart from the pairs, and feasible for balanced and partial transport."""

    def moved(masses: torch.Tensor, hard: torch.Tensor) -> torch.Tensor:
        must, may = masses * hard, masses * ~hard
        return (must + may * (marginals.mass - must.sum()) / may.sum().clamp(min=1e-300)).to(dtype)

    if marginals.transport == "unbalanced":
        return marginals.pin(torch.outer(marginals.rows.to(dtype), marginals.cols.to(dtype)))
    rows, cols = moved(marginals.rows, marginals.hard_rows), moved(marginals.cols, marginals.hard_cols)
    return marginals.pin(torch.outer(rows, cols / (marginals.mass or 1.0)))


def _inexact(solver: Solver, change: float) -> Solver:
    """Solve a step only as precisely as the plan is still moving."""
    return replace(solver, tol=max(solver.tol, min(1e-3, change / _STEP_TOLERANCE / 2)))


def _frank_wolfe(objective: Objective, marginals: Marginals, solver: Solver, max_steps: int) -> Solution:
    """Run Frank-Wolfe with exact line search. With entropy, the step minimises an upper bound that includes it."""
    plan = _product_plan(marginals, objective.linear.dtype)
    gradient = torch.add(objective.linear, objective.distortion(plan), alpha=2)
    scale, potential, change = objective.scale, None, math.inf
    for step in range(1, max_steps + 1):
        inner_solver = _inexact(solver, change)
        found = inner_solver(gradient, marginals, scale, potential)
        vertex, potential = marginals.pin(found.plan), found.potential
        if not found.converged:
            return Solution(vertex if solver.epsilon else plan, False, step, found.error)
        direction = vertex - plan
        change = float(torch.linalg.vector_norm(direction, 1)) / marginals.total
        if solver.epsilon and change <= _STEP_TOLERANCE * solver.tol and found.error <= solver.tol:
            return Solution(vertex, True, step, found.error)
        bend = objective.distortion(direction)
        curvature = inner(direction, bend)
        if solver.epsilon == 0:
            descent = -inner(direction, gradient)
            if descent - min(curvature, 0) <= solver.tol * abs(inner(plan, gradient)) + 1e-14 * scale:
                return Solution(plan, True, step, found.error)
        elif curvature > 0:
            # The descent is epsilon * KL(plan | vertex). Its Hellinger bound is safe from cancellation.
            descent = solver.epsilon * scale * float((vertex.sqrt() - plan.sqrt()).square_().sum())
        length = min(1.0, descent / (2 * curvature)) if curvature > 0 else 1.0
        plan = vertex if length == 1 else plan.lerp_(vertex, length)
        gradient.add_(bend, alpha=2 * length)
    return Solution(plan, False, max_steps, found.error)


def _alternate(objective: Objective, marginals: Marginals, solver: Solver, max_steps: int) -> Solution:
    """Run the paper's Algorithm 1, for unbalanced transport."""
    plan = _product_plan(marginals, objective.linear.dtype)
    i, j = marginals.pairs.T
    p, q = marginals.rows.index_add(0, i, marginals.pinned), marginals.cols.index_add(0, j, marginals.pinned)
    log_p, log_q = (masses.clamp(min=1e-300).log() for masses in (p, q))
    scale, potential, change, pinned = objective.scale, None, math.inf, float(marginals.pinned.sum())
    for step in range(1, max_steps + 1):
        rows, cols = plan.sum(1).double(), plan.sum(0).double()
        mass, reference = float(rows.sum()), float(rows @ log_p + cols @ log_q)
        penalty = float(rows.xlogy(rows).sum() + cols.xlogy(cols).sum()) - reference
        entropy = inner(plan, plan.clamp(min=1e-30).log_()) - reference
        offset = scale * (marginals.penalty * penalty + solver.epsilon * entropy)
        cost = objective.distortion(plan).add_(objective.linear).add_(offset)
        found = _inexact(solver, change)(cost, marginals, scale * mass, potential, relative=True)
        moved, potential = float(found.plan.sum()), found.potential
        proposal = marginals.pin(found.plan)
        change = float(torch.linalg.vector_norm(plan.sub_(proposal), 1)) / marginals.total
        settled = change <= _STEP_TOLERANCE * solver.tol and found.error <= solver.tol
        if settled or not found.converged or step == max_steps:
            break
        if not moved > 1e-20:
            raise FloatingPointError("Unbalanced KPG-RL-GW moves no mass beside the pairs. Raise `marginal_penalty`.")
        # The rescaling damps the total mass. It must not touch the pairs, whose mass is a constraint.
        factor = max(math.sqrt(mass * (moved + pinned)) - pinned, 0) / moved
        plan = proposal.mul_(factor).index_put_((i, j), (marginals.pinned * (1 - factor)).to(plan), accumulate=True)
    return Solution(proposal, settled, step, found.error)


def couple_gromov(objective: Objective, marginals: Marginals, solver: Solver) -> Coupling:
    """Find a stationary plan. `max_iter` caps both the steps and each step's inner solver."""
    run = _alternate if marginals.transport == "unbalanced" and marginals.mass else _frank_wolfe
    solution = run(objective, marginals, solver, solver.max_iter or MAX_STEPS)
    return Coupling(solution.plan, solution.converged, solution.n_iter, solution.error, objective.value(solution.plan))
