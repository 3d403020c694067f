"""Stage 5 for all cells: bring what is known of the evidence, the counterparts and the plan into their confidence."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
import torch

from .. import ot
from ._matching import Matching
from .evidence import TRUSTED, Findings, Weighed
from .fit import Encoded, Encoder, LandmarkValues, Model
from .trust import Trust

#: A cell that sends or gets less than this share of the unpaired cells' mean mass loses confidence in proportion.
_UNMATCHED_MASS = 0.05
_CREDIBLE = 0.9  # From this trust on, a pair has the full confidence.


@dataclass(frozen=True)
class Alignment:
    """The result for all cells. The coupling's plan is a CSR matrix."""

    route: str
    findings: Findings
    encoders: list[Encoder]
    trust: Trust
    cells: list[Encoded]
    coupling: ot.Coupling
    landmarks: list[LandmarkValues]


def _in_bridge(model: Model) -> list[torch.Tensor]:
    """Return, for each side, whether each of its points belongs to a bridge."""
    return [
        torch.from_numpy(np.pad(cells.bridge[side.rows], (0, len(side.points) - len(side.rows)))).to(side.points.device)
        for cells, side in zip(model.problem.sides, model.sample.sides, strict=True)
    ]


def matched_share(masses: np.ndarray, usual: float) -> np.ndarray:
    """Return what the confidence of cells is multiplied by, given the `usual` mass of those that are not paired."""
    # If the other side is all pairs, no other cell has anywhere to send mass, and that says nothing about it.
    return np.minimum(masses / (_UNMATCHED_MASS * usual), 1) if usual > 0 else np.ones_like(masses)


def _rate(
    cells: list[Encoded], trust: Trust, findings: Findings, pairs: np.ndarray, plan: scipy.sparse.csr_matrix
) -> None:
    """Bring all that is known into each cell's confidence."""
    for side, (encoded, rows) in enumerate(zip(cells, pairs.T, strict=True)):
        masses, each = np.ravel(plan.sum(1 - side)), findings.pair_trust
        confidence = encoded.confidence * trust.discount(side, encoded.places)
        confidence *= matched_share(masses, np.delete(masses, rows).sum() / max(len(masses) - len(rows), 1))
        credible = trust.reliability * np.minimum(each / _CREDIBLE, 1)
        confidence[rows] = np.where(each >= TRUSTED, credible, each * confidence[rows])
        encoded.confidence[:] = confidence


@torch.no_grad()
def rate_matches(evidence: Weighed, model: Model, matching: Matching) -> Alignment:
    """Find each landmark's counterpart, and settle the confidence of the matched cells, in place."""
    trust = Trust.of(model.matches, _in_bridge(model), model.findings.reliability)
    _rate(matching.cells, trust, model.findings, evidence.pairs, matching.coupling.plan)
    landmarks = [LandmarkValues.of(model, side, matching.cells[side].places, evidence.pairs) for side in (0, 1)]
    return Alignment(model.route, model.findings, model.encoders, trust, matching.cells, matching.coupling, landmarks)
