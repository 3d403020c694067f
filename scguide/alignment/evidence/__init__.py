"""Stage 2: what ties two modalities together, and whether it holds."""

from ._chance import Check, permutation_test
from ._findings import REFUTED, Findings, check_evidence
from ._labels import labelled_rows
from ._links import LinkedCells, Links
from ._pairs import MIN_PAIRS
from ._problem import Cells, Problem

__all__ = [
    "MIN_PAIRS",
    "REFUTED",
    "Cells",
    "Check",
    "Findings",
    "LinkedCells",
    "Links",
    "Problem",
    "check_evidence",
    "labelled_rows",
    "permutation_test",
]
