"""What the reader should do next."""

from .._data.checks import listing
from ..alignment import TRUSTED
from ._evidence import EvidenceSummary
from ._orphans import Orphans
from ._predictions import SURE, Prediction

_NAMED_TYPES = 6

_FIRST = {
    "good": [],
    "doubtful": [
        "Deal with the first reason above and align again, or confirm each type by its markers before you use it."
    ],
    "failed": [
        "Do not use the labels, the scores or the embedding. The pictures below can look tidy all the same.",
        "Correct the input as the first reason above says, and align again.",
    ],
}


def _on_labels(prediction: Prediction, *, calibrated: bool) -> list[str]:
    where = f"({prediction.transfer.column} in {prediction.target.name})"
    doubted = [own.label for own in prediction.types if calibrated and own.score < TRUSTED]
    unmarked = [own.label for own in prediction.types if own.is_contradicted]
    steps = []
    if not prediction.assigned.any():
        steps.append(f"No cell scored enough to get a label {where}. Lower `min_score=`, or add evidence.")
    elif prediction.unassigned is not None and prediction.unassigned.top:
        n_cells = prediction.unassigned.n_cells
        steps.append(
            f"See the top features of the {n_cells:,} unassigned cells {where}: they may be a type of their own."
        )
    if doubted:
        steps.append(
            f"Do not rely on {listing(doubted, _NAMED_TYPES)} {where}: most such labels are likely to be wrong."
        )
    if unmarked:
        steps.append(f"Look closely at {listing(unmarked, _NAMED_TYPES)} {where}: their markers do not bear them out.")
    return steps


def advice(
    status: str,
    evidence: list[EvidenceSummary],
    predictions: list[Prediction],
    orphans: list[Orphans],
    *,
    calibrated: bool,
) -> list[str]:
    """Return the next steps, the most urgent first. Only the scores of a `calibrated` result are probabilities."""
    steps = list(_FIRST[status])
    if status == "failed":
        return steps
    if not all(own.converged for own in evidence):
        steps.append("The matching stopped before it had settled. Align again with a higher `max_iter=`.")
    labelled = [own for own in predictions if own.labels is not None]
    steps += [step for own in labelled for step in _on_labels(own, calibrated=calibrated)]
    steps += [
        f"Annotate the clusters with no counterpart yourself ({own.n_cells:,} cells of {own.side.name}): "
        f"{own.other.name} seems to lack their type."
        for own in orphans
        if own.clusters
    ]
    if any(own.markers or own.top for prediction in labelled for own in prediction.types):
        steps.append("Check that the markers listed for each type are those that you expect of it.")
    if calibrated and any((own.scores[own.assigned] < SURE).any() for own in labelled):
        steps.append(f"To keep only the surer labels, drop those that score under {SURE}, or set `min_score=` to that.")
    if not predictions:
        steps.append("No labels were transferred. To annotate the query, use `tl.transfer_labels`.")
    return steps
