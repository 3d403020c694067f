"""Stage 2: what ties two modalities together, and whether it holds."""

from ._chance import TRUSTED, UNPROVEN_P, Check, permutation_test
from ._findings import REFUTED, WEAK_RANK, Findings
from ._labels import labelled_rows
from ._links import LinkedCells, Links
from ._pairs import MIN_PAIRS
from ._problem import Cells, Problem
from ._weighing import Drawn, Weighed, weigh_evidence

__all__ = [
    "MIN_PAIRS",
    "REFUTED",
    "TRUSTED",
    "UNPROVEN_P",
    "WEAK_RANK",
    "Cells",
    "Check",
    "Drawn",
    "Findings",
    "LinkedCells",
    "Links",
    "Problem",
    "Weighed",
    "labelled_rows",
    "permutation_test",
    "weigh_evidence",
]
