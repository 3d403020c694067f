"""What `tl.align` records of one source's alignment, and what it tells the user."""

import logging
import warnings
from typing import Any

import numpy as np
from mudata import MuData

from .. import alignment
from .._data.checks import listing
from .._data.verdict import Case, from_states
from ._inputs import Evidence, Prepared

logger = logging.getLogger("scguide")


def make_case(
    result: alignment.Alignment, sides: tuple[Prepared, Prepared], evidence: Evidence, arrays: list[str]
) -> Case:
    """Gather what the verdict rests on."""
    source = sides[0].modality
    counterparts = result.trust.counterparts(0, result.cells[0].places)[source.main]
    bridges = {side.modality.name: side.representation.bridge for side in sides}
    return Case(
        (source.name, sides[1].modality.name),
        result.findings,
        evidence.labels.names,
        float(np.mean(counterparts < 0.5)),
        [name for name, bridge in bridges.items() if bridge is not None and not bridge.corrected],
        evidence.remarks,
        [name for name in arrays if name in ("cost", "guide")],
    )


def describe(mdata: MuData, result: alignment.Alignment, evidence: Evidence, case: Case) -> dict[str, Any]:
    """Return the entry of one source in the stored record."""
    coupling, found, links = result.coupling, result.findings, evidence.links
    source, target = (
        mdata.mod[name].obs_names[rows].to_numpy(object) for name, rows in zip(case.keys, evidence.pairs.T, strict=True)
    )
    return {
        "keypoints": {"source": source, "target": target, "trust": found.pair_trust},
        "labels": np.array(evidence.labels.names, dtype=object),
        "links": None if links is None else {column: links[column].to_numpy() for column in links},
        "links_agreement": found.agreement,
        "pairs_p_value": found.checks["pairs"].p_value if len(source) >= alignment.MIN_PAIRS else np.nan,
        "verdict": case.to_state(),
        "route": result.route,
        "converged": bool(coupling.converged),
        "n_iter": coupling.n_iter,
        "marginal_error": coupling.marginal_error,
        "objective": coupling.objective,
        "model": dict(zip(("source", "target"), map(alignment.to_state, result.encoders), strict=True)),
        "trust": alignment.to_state(result.trust),
    }


def announce(case: Case) -> None:
    """Log the verdict, and warn of any but a good one."""
    verdict = from_states({case.keys[0]: case.to_state()})
    reasons = [reason for reason in verdict.reasons if reason not in case.remarks]  # Those were warned of already.
    logger.info("Verdict on %s: %s\n%s", listing(case.keys), verdict.status, "\n".join(f"- {own}" for own in reasons))
    if verdict.status != "good":
        opening = "has failed" if verdict.status == "failed" else "is doubtful"
        warnings.warn(f"The alignment {opening}. {' '.join(case.faults)}", case.warning, stacklevel=3)
