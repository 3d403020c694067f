"""The tasks: which experiments give the query, the reference and the bridge."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from . import sources


@dataclass(frozen=True)
class Task:
    #: It is called for every draw, so it should cache. A cell measured in both modalities has one name.
    load: Callable[[], sources.Source]
    #: The query's modality, then the reference's. Peers treat "adt" as protein, "atac" as peaks and others as RNA.
    modalities: tuple[str, str]
    query: tuple[str, ...]
    reference: tuple[str, ...]
    bridge: tuple[str, ...] = ()


HAO, REAP = partial(sources.experiments, "pbmc_hao_asap"), partial(sources.experiments, "pbmc_reap_10x")
SNARE = partial(sources.experiments, "cortex_snare_bridge")
OSMFISH = partial(sources.experiments, "cortex_osmfish_unpaired")
PROTEIN, ATAC = ("adt", "rna"), ("atac", "rna")
HAO_RNA, HAO_BRIDGE = ("hao_p1", "hao_p3"), ("hao_p4",)

#: The method's constants were chosen on other draws of "main" and "tuning". "unseen" played no part in that.
SUITES = {
    "main": {
        "asap": Task(HAO, PROTEIN, ("mimitou_asap_control",), HAO_RNA, HAO_BRIDGE),
        "batches": Task(HAO, PROTEIN, ("mimitou_asap_stim", "mimitou_cite_control", "hao_p2"), HAO_RNA, HAO_BRIDGE),
        "reap": Task(REAP, PROTEIN, ("reap",), ("10x_pbmc10k",), ("10x_pbmc10k",)),
        "10x": Task(REAP, PROTEIN, ("10x_pbmc10k",), ("reap",), ("reap",)),
        "cortex": Task(SNARE, ATAC, ("snare_atac_only",), ("mop_10x",), ("snare_bridge",)),
        "fish": Task(OSMFISH, ("fish", "rna"), ("osmfish",), ("mop_10x",)),
    },
    "tuning": {
        "tea": Task(sources.teaseq, PROTEIN, ("query",), ("reference",), ("bridge",)),
        "mosaic": Task(sources.mosaic, PROTEIN, ("p2_0",), ("p1_0", "p3_0"), ("p4_0",)),
        "rna-to-protein": Task(REAP, PROTEIN[::-1], ("reap",), ("10x_pbmc10k",), ("10x_pbmc10k",)),
    },
    "unseen": {
        "tea-to-10x": Task(sources.teaseq_and_10x, PROTEIN, ("query", "reference"), ("10x_pbmc10k",), ("bridge",)),
        "stimulated": Task(HAO, PROTEIN, ("mimitou_cite_stim",), HAO_RNA, HAO_BRIDGE),
        "libraries": Task(sources.snare_libraries, ATAC, ("09A", "09B", "09C"), ("09E", "09F", "09G"), ("09L",)),
        "rna-to-fish": Task(OSMFISH, ("rna", "fish"), ("mop_10x",), ("osmfish",)),
    },
}
TASKS = {name: task for suite in SUITES.values() for name, task in suite.items()}
