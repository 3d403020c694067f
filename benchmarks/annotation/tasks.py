"""The tasks: where the query and the reference come from, and what links their features.

To add one, put it in a suite of `SUITES`. Its name seeds its draws, so it must be unique and should not change::

    "tea-to-10x": Task(
        Side("counts/teaseq_pbmc.h5mu", "adt", names={"B.Naive": "B", "B.Activated": "B", "NK": "NK"}),
        Side("experiments/pbmc_reap_10x.h5mu", "rna", ("10x_pbmc10k",)),
    )
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import mudata
import pandas as pd
from anndata import AnnData

from ..common import data_path


@lru_cache(maxsize=2)
def _read(path: Path) -> mudata.MuData:
    return mudata.read_h5mu(path)


@dataclass(frozen=True)
class Side:
    """Some cells of one modality of an h5mu file in the data folder."""

    file: str
    #: The peers and the ceiling take "adt" for antibodies, "atac" for peaks and any other for genes.
    modality: str = "rna"
    #: The experiments to take. None means all.
    experiments: tuple[str, ...] | None = None
    #: The common name of each label. Cells with a label that it lacks stay in, but count as no type of the other side.
    names: Mapping[str, str] | None = None
    label_key: str = "cell_type"
    #: Without this column, all cells are of one experiment.
    experiment_key: str = "experiment"

    def load(self) -> AnnData:
        return _read(data_path(self.file))[self.modality]


@dataclass(frozen=True)
class StoredLinks:
    """Two columns of a file's `uns["links"]`: the one that names the query's features, then the reference's."""

    file: str
    columns: tuple[str, str]

    def __call__(self, query: AnnData, reference: AnnData) -> pd.DataFrame:
        return _read(data_path(self.file)).uns["links"][list(self.columns)]


def links_by_name(query: AnnData, reference: AnnData) -> pd.DataFrame:
    from scguide import pp

    return pp.link_features(pp.combine({"query": query.copy(), "reference": reference.copy()}, keypoints=[]))


@dataclass(frozen=True)
class Task:
    query: Side
    reference: Side
    #: It returns a column of the query's features and one of the reference's. Rows that name others are dropped.
    links: Callable[[AnnData, AnnData], pd.DataFrame] = links_by_name


def within(
    file: str, modality: str, query: tuple[str, ...] | None = None, reference: tuple[str, ...] | None = None
) -> Task:
    """Return the task of labelling one modality of a file from its RNA, with the file's links."""
    return Task(Side(file, modality, query), Side(file, "rna", reference), StoredLinks(file, (modality, "rna")))


SUITES = {
    "published": {
        "abseq": within("annotation/bmmc_abseq_fine.h5mu", "adt", query=("triana_aged",)),
        "cite": within("annotation/pbmc_cite_whole.h5mu", "adt"),
        "reap": within("experiments/pbmc_reap_10x.h5mu", "adt", query=("10x_pbmc10k",), reference=("reap",)),
        "cytof": within("annotation/bmmc_cytof_levine.h5mu", "adt"),
        "codex": within("annotation/tumour_codex_schurch.h5mu", "adt"),
        "starmap": within("annotation/cortex_starmap_mop.h5mu", "spatial"),
        "merfish": within("annotation/preoptic_merfish.h5mu", "spatial"),
        "pancreas": within("annotation/pancreas_human_mouse.h5mu", "rna2"),
        "atac": within("annotation/marrow_atac_facs.h5mu", "atac"),
    },
}
TASKS = {name: task for suite in SUITES.values() for name, task in suite.items()}
