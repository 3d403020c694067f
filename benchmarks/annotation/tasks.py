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
    #: With 2, every second cell is taken.
    step: int = 1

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


def _named(groups: Mapping[str, tuple[str, ...]]) -> dict[str, str]:
    """Take the labels of each common name, which stands for itself too."""
    return {label: name for name, labels in groups.items() for label in (name, *labels)}


_ABSEQ, _CITE = "annotation/bmmc_abseq_fine.h5mu", "annotation/pbmc_cite_whole.h5mu"
_CYTOF, _PANCREAS = "annotation/bmmc_cytof_levine.h5mu", "annotation/pancreas_human_mouse.h5mu"
_MERFISH, _STARMAP = "annotation/preoptic_merfish.h5mu", "annotation/cortex_starmap_mop.h5mu"
_REAP, _ASAP = "experiments/pbmc_reap_10x.h5mu", "experiments/pbmc_hao_asap.h5mu"
_SNARE, _OSMFISH = "experiments/cortex_snare_bridge.h5mu", "experiments/cortex_osmfish_unpaired.h5mu"
_TEA, _MOSAIC, _CORTEX = "counts/teaseq_pbmc.h5mu", "counts/pbmc_mosaic.h5mu", "counts/snare_cortex.h5mu"

#: Common names for the labels of different studies. They are model-written.
_FINE_BLOOD = _named(
    {
        "memory CD4": ("T.CD4.Memory", "Treg"),
        "naive CD4": ("T.CD4.Naive",),
        "memory CD8": ("T.CD8.Effector",),
        "naive CD8": ("T.CD8.Naive",),
        "naive B": ("B.Naive",),
        "memory B": ("B.Activated",),
        "NK": ("CD16+ NK", "CD16- NK"),
        "classical monocyte": ("Mono.CD14", "intermediate monocyte"),
        "non-classical CD16+ monocyte": ("Mono.CD16",),
        "myeloid DC": ("DC.Myeloid",),
        "plasmacytoid DC": (),
    }
)
_BLOOD = _named(
    {
        "CD4 T": ("memory CD4", "naive CD4", "Treg"),
        "CD8 T": ("memory CD8", "naive CD8"),
        "B": ("naive B", "memory B"),
        "NK": ("CD16+ NK", "CD16- NK"),
        "Monocyte": (
            "classical monocyte",
            "intermediate monocyte",
            "non-classical CD16+ monocyte",
            "CD14 Mono",
            "CD16 Mono",
        ),
        "cDC": ("myeloid DC", "DC"),
        "pDC": ("plasmacytoid DC",),
    }
)
_BRAIN = _named(
    {
        "Excitatory": ("L2/3", "L4", "L5", "L6"),
        "Inhibitory": ("Pvalb", "Sst", "Vip", "Reln/Lamp5"),
        "Astro": (),
        "Oligo": ("Mature oligo", "Newly formed oligo"),
        "Microglia/OPC": ("Microglia", "Immature oligo"),
        "Endo": (),
    }
)
_LAYERS = _named(
    {
        "L2/3": (),
        "L4/5": ("L4", "L5"),
        "L6": (),
        "Pvalb": (),
        "Sst": (),
        "CGE": ("Vip", "Reln/Lamp5", "Npy"),
        "Astro": (),
        "Oligo": (),
        "Microglia/OPC": ("MGC", "OPC"),
        "Endo": (),
        "Peri": ("Mural/VLMC",),
    }
)

SUITES = {
    "published": {
        "abseq": within(_ABSEQ, "adt", query=("triana_aged",)),
        "cite": within(_CITE, "adt"),
        "reap": within(_REAP, "adt", query=("10x_pbmc10k",), reference=("reap",)),
        "cytof": within(_CYTOF, "adt"),
        "codex": within("annotation/tumour_codex_schurch.h5mu", "adt"),
        "starmap": within(_STARMAP, "spatial"),
        "merfish": within(_MERFISH, "spatial"),
        "pancreas": within(_PANCREAS, "rna2"),
        "atac": within("annotation/marrow_atac_facs.h5mu", "atac"),
    },
    # The labeller was designed on these as well.
    "more": {
        "asap": within(_ASAP, "adt", query=("mimitou_asap_control",)),
        "reap-reversed": within(_REAP, "adt", query=("reap",), reference=("10x_pbmc10k",)),
        "mosaic": Task(Side(_MOSAIC, "adt", label_key="celltype"), Side(_MOSAIC, label_key="celltype")),
        "tea": Task(Side(_TEA, "adt", step=2), Side(_TEA)),
        "abseq-reversed": Task(Side(_ABSEQ), Side(_ABSEQ, "adt", ("triana_aged",))),
        "osmfish": within(_OSMFISH, "fish"),
        "merfish-reversed": Task(Side(_MERFISH), Side(_MERFISH, "spatial")),
        "starmap-reversed": Task(Side(_STARMAP), Side(_STARMAP, "spatial")),
        "snare-atac": within(_SNARE, "atac", query=("snare_atac_only",), reference=("mop_10x",)),
        "snare-rna": Task(Side(_SNARE, "rna", ("snare_bridge",)), Side(_SNARE, "rna", ("mop_10x",))),
    },
    # Other pairings of the same studies, which were first run when the labeller was finished.
    "crossed": {
        "cite-from-tea": Task(Side(_CITE, "adt", names=_FINE_BLOOD), Side(_TEA, names=_FINE_BLOOD)),
        "tea-from-hao": Task(Side(_TEA, "adt", names=_FINE_BLOOD), Side(_CITE, names=_FINE_BLOOD)),
        "rna-from-hao": Task(Side(_TEA, names=_FINE_BLOOD), Side(_CITE, names=_FINE_BLOOD)),
        "cytof-from-hao": Task(Side(_CYTOF, "adt", names=_BLOOD), Side(_CITE, names=_BLOOD)),
        "10x-from-marrow": Task(Side(_REAP, "adt", ("10x_pbmc10k",), _BLOOD), Side(_CYTOF, names=_BLOOD)),
        "merfish-from-cortex": Task(Side(_MERFISH, "spatial", names=_BRAIN), Side(_STARMAP, names=_BRAIN)),
        "starmap-from-snare": Task(Side(_STARMAP, "spatial", names=_LAYERS), Side(_CORTEX, names=_LAYERS)),
        "human-from-mouse": Task(Side(_PANCREAS), Side(_PANCREAS, "rna2")),
    },
}
TASKS = {name: task for suite in SUITES.values() for name, task in suite.items()}
