"""The parts of the solvers that `alignment`, `hda` and `neural` build on. They are internal, and may change."""

from ._linear import Solver, largest
from ._marginals import DEFAULT_MASS, TRANSPORTS, Marginals, build_marginals
from ._relation import EUCLIDEAN_DIVERGENCES, check_relation, jensen_shannon, relation_features
from ._sinkhorn import sinkhorn
from ._solve import METHODS
from ._sparse import SparseKernel

__all__ = [
    "DEFAULT_MASS",
    "EUCLIDEAN_DIVERGENCES",
    "METHODS",
    "TRANSPORTS",
    "Marginals",
    "Solver",
    "SparseKernel",
    "build_marginals",
    "check_relation",
    "jensen_shannon",
    "largest",
    "relation_features",
    "sinkhorn",
]
