"""Keypoint-guided optimal transport on arrays and tensors."""

from ._coupling import ConvergenceWarning, Coupling
from ._distance import keypoint_gromov, keypoint_wasserstein
from ._projection import barycentric_projection
from ._solve import guiding_matrix, solve, solve_linear

__all__ = [
    "ConvergenceWarning",
    "Coupling",
    "barycentric_projection",
    "guiding_matrix",
    "keypoint_gromov",
    "keypoint_wasserstein",
    "solve",
    "solve_linear",
]
