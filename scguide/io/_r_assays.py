"""Decide which assays of an R object are modalities, and what they are called."""

import re
import warnings
from dataclasses import dataclass

import pandas as pd
import scipy.sparse
from anndata import AnnData

from ._r_frames import free_name

_MODALITIES = {
    "rna": re.compile(r"(sc|sn)?rna(seq)?|gex|geneexpression"),
    "atac": re.compile(r"(sc|sn)?atac(seq)?|peaks?|peakmatrix|chromatinaccessibility"),
    "adt": re.compile(r"adts?|cite(seq)?|antibody(capture)?|antibodies|prot(eins?)?|abseq"),
}
#: Expression in another form. The first that is there stands in for the RNA where that was removed.
_EXPRESSION = ("sct", "refassay", "sketch", "integrated", "mnnreconstructed", "reconstructed", "alra", "magicrna")
_COMPUTED = re.compile(r"predict.*|imputed.*|integrated.*|.*integrated|chromvar|(gene)?activity")
_TAGS = re.compile(r"htos?|hash.*|cmo|multiplexingcapture|crispr.*|gdo|ercc|spikes?(ins?)?")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def modality_of(name: str) -> str | None:
    """Return "rna", "atac" or "adt", if an assay's name says which."""
    return next((modality for modality, names in _MODALITIES.items() if names.fullmatch(_plain(name))), None)


@dataclass(frozen=True)
class Assay:
    """What is known of an assay before its numbers are read."""

    name: str
    #: Whether its class, whatever its name, says that SCTransform made it.
    is_sct: bool = False

    @property
    def form(self) -> int | None:
        """Its place among the forms of expression that are computed from RNA, if it is one."""
        plain = _plain(self.name)
        return 0 if self.is_sct else _EXPRESSION.index(plain) if plain in _EXPRESSION else None


def choose_assays(assays: list[Assay]) -> dict[str, str]:
    """Return the names of the assays that were measured, each with that of its modality."""
    own = [assay.name for assay in assays if assay.form is None and not _COMPUTED.fullmatch(_plain(assay.name))]
    wanted = {name: modality_of(name) for name in own}
    forms = sorted((assay.form, assay.name) for assay in assays if assay.form is not None)
    # An assay of an unknown name, such as "Spatial", is taken for the one that they were computed from.
    if forms and all(wanted[name] in ("atac", "adt") or _TAGS.fullmatch(_plain(name)) for name in own):
        wanted = {forms[0][1]: "rna"} | wanted
    wanted = wanted or {assays[0].name: None}
    chosen: dict[str, str] = {}
    for name in sorted(wanted, key=lambda name: name.lower() != wanted[name]):
        modality = wanted[name]
        is_free = modality is not None and modality not in chosen.values()
        chosen[name] = free_name(str(modality) if is_free else name.lower(), chosen.values())
    return {name: chosen[name] for name in wanted}


def new_adata(matrix: scipy.sparse.csr_matrix, obs: pd.DataFrame, var: pd.DataFrame) -> AnnData:
    """Make an AnnData. Names that repeat are for its user to judge."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*names are not unique")
        return AnnData(matrix, obs=obs, var=var)


def reduction_key(name: str, adata: AnnData) -> str:
    """Return a free key of `obsm` for a reduction, spelt as scanpy would."""
    return free_name("X_" + name.lower().removeprefix("x_"), adata.obsm)
