"""The tasks: which experiments give the query, the reference and the bridge."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import mudata
import pandas as pd
from mudata import MuData

from ..common import data_path


@dataclass(frozen=True)
class Task:
    #: Returns raw counts and the links, with a column named after each modality. It is called for every draw, so it
    #: should cache. Each modality's `obs` has `cell_type` and `experiment`; a cell measured in both has one name.
    load: Callable[[], tuple[MuData, pd.DataFrame]]
    #: The query's modality, then the reference's. Peers treat "adt" as protein, "atac" as peaks and others as RNA.
    modalities: tuple[str, str]
    query: tuple[str, ...]
    reference: tuple[str, ...]
    bridge: tuple[str, ...] = ()


@cache
def read(name: str) -> tuple[MuData, pd.DataFrame]:
    mdata = mudata.read_h5mu(data_path(f"experiments/{name}.h5mu"))
    return mdata, mdata.uns["links"]


HAO, REAP = partial(read, "pbmc_hao_asap"), partial(read, "pbmc_reap_10x")
SNARE, OSMFISH = partial(read, "cortex_snare_bridge"), partial(read, "cortex_osmfish_unpaired")
PROTEIN = ("adt", "rna")

TASKS = {
    "asap": Task(HAO, PROTEIN, ("mimitou_asap_control",), ("hao_p1", "hao_p3"), ("hao_p4",)),
    "batches": Task(
        HAO, PROTEIN, ("mimitou_asap_stim", "mimitou_cite_control", "hao_p2"), ("hao_p1", "hao_p3"), ("hao_p4",)
    ),
    "reap": Task(REAP, PROTEIN, ("reap",), ("10x_pbmc10k",), ("10x_pbmc10k",)),
    "10x": Task(REAP, PROTEIN, ("10x_pbmc10k",), ("reap",), ("reap",)),
    "cortex": Task(SNARE, ("atac", "rna"), ("snare_atac_only",), ("mop_10x",), ("snare_bridge",)),
    "fish": Task(OSMFISH, ("fish", "rna"), ("osmfish",), ("mop_10x",)),
}
