"""What `tl.align` stores, and what it tells the user."""

import logging
from dataclasses import asdict
from typing import Any

import numpy as np
from mudata import MuData

from .. import alignment
from .._data import store
from .._data.build import copy_mudata
from .._data.checks import listing
from .._data.space import Space
from .._data.verdict import Case, from_states
from .._data.versions import versions
from .._numeric.threads import release_memory
from .._warn import warn
from ..prepare import Representation
from ._call import Call
from ._inputs import Evidence

logger = logging.getLogger("scguide")


def _case(call: Call, source: str, result: alignment.Alignment, representations: dict[str, Representation]) -> Case:
    """Gather what the verdict rests on."""
    counterparts = result.trust.counterparts(0, result.cells[0].places)[call.modalities[source].main]
    bridges = {name: representations[name].bridge for name in (source, call.reference)}
    return Case(
        (source, call.reference),
        result.findings,
        call.evidence[source].labels.names,
        float(np.mean(counterparts < alignment.TRUSTED)),
        [name for name, bridge in bridges.items() if bridge is not None and not bridge.corrected],
        call.evidence[source].remarks,
        [name for name in call.arrays if name in ("cost", "guide")],
    )


def _describe(mdata: MuData, result: alignment.Alignment, evidence: Evidence, case: Case) -> dict[str, Any]:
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


def write_result(
    call: Call,
    representations: dict[str, Representation],
    results: dict[str, alignment.Alignment],
    *,
    key: str,
    copy: bool,
) -> tuple[MuData, list[Case]]:
    """Join each source's result in one space, and store them. Return where, and what the verdict on each rests on."""
    release_memory()
    cases = {source: _case(call, source, result, representations) for source, result in results.items()}
    reference = [result.cells[1] for result in results.values()]
    space = Space.fit(reference, call.rng)
    cells = {source: space.place_source(at, results[source].cells[0]) for at, source in enumerate(results)}
    cells[call.reference] = space.place_reference(reference)
    places = {source: {source: result.cells[0].places} for source, result in results.items()}
    places[call.reference] = {source: result.cells[1].places for source, result in results.items()}
    record = {
        "keys": list(call.modalities),
        "params": asdict(call.options),
        "label_key": call.label_key,
        "given_arrays": list(call.arrays),
        "modalities": {
            name: {"representation": representations[name].to_state()} | own.to_state()
            for name, own in call.modalities.items()
        },
        "alignments": {
            name: _describe(call.mdata, results[name], call.evidence[name], cases[name]) for name in results
        },
        "space": space.to_state(),
        "versions": versions(),
    }
    mdata = copy_mudata(call.mdata) if copy else call.mdata
    store.write(mdata, key, record, cells, places, {source: own.coupling.plan for source, own in results.items()})
    return mdata, list(cases.values())


def announce(cases: list[Case]) -> None:
    """Log each verdict, and warn of any but a good one."""
    for case in cases:
        verdict = from_states({case.keys[0]: case.to_state()})
        reasons = [f"- {own}" for own in verdict.reasons if own not in case.remarks]  # Those were warned of already.
        logger.info("Verdict on %s: %s\n%s", listing(case.keys), verdict.status, "\n".join(reasons))
        if verdict.status != "good":
            opening = "has failed" if verdict.status == "failed" else "is doubtful"
            warn(f"The alignment {opening}. {' '.join(case.faults)}", case.warning)
