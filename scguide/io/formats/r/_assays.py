"""Decide which assays of an R object are modalities, and what they are called."""

import re
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import pandas as pd
import scipy.sparse
from anndata import AnnData

from ._frames import free_name

_MODALITIES = {
    "rna": re.compile(r"(sc|sn)?rna(seq)?|gex|geneexpression"),
    "atac": re.compile(r"(sc|sn)?atac(seq)?|peaks?|peakmatrix|chromatinaccessibility"),
    "adt": re.compile(r"adts?|cite(seq)?|antibody(capture)?|antibodies|prot(eins?)?|abseq"),
}
#: Expression in another form. The first that is there stands in for the RNA where that was removed.
_EXPRESSION = ("sct", "refassay", "sketch", "integrated", "mnnreconstructed", "reconstructed", "alra", "magicrna")
_COMPUTED = re.compile(r"predict.*|imputed.*|integrated.*|.*integrated|chromvar|(gene)?activity")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def modality_of(name: str) -> str | None:
    """Return "rna", "atac" or "adt", if an assay's name says which."""
    return next((modality for modality, names in _MODALITIES.items() if names.fullmatch(_plain(name))), None)


@dataclass(frozen=True)
class Assay:
    """What is known of an assay before its numbers are read."""

    name: str
    features: pd.Index
    #: Whether its class, whatever its name, says that SCTransform made it.
    is_sct: bool = False

    @property
    def form(self) -> int | None:
        """Its place among the forms of expression that are computed from RNA, if it is one."""
        plain = _plain(self.name)
        return 0 if self.is_sct else _EXPRESSION.index(plain) if plain in _EXPRESSION else None

    def source(self, others: Iterable["Assay"]) -> str | None:
        """Return the name of the assay whose expression this is another form of, as their features show."""
        if self.form is None:
            return None
        shares = {other.name: self.features.isin(other.features).mean() for other in others}
        return max((name for name in shares if shares[name] > 0.5), key=shares.__getitem__, default=None)


def name_modalities(wanted: dict[str, str | None]) -> dict[str, str]:
    """Give each assay the name that it wants, or else its own. Of "peaks" and "ATAC", the second is "atac"."""
    chosen: dict[str, str] = {}
    for name in sorted(wanted, key=lambda name: name.lower() != wanted[name]):
        modality = wanted[name]
        is_free = modality is not None and modality not in chosen.values()
        chosen[name] = free_name(str(modality) if is_free else name.lower(), chosen.values())
    return {name: chosen[name] for name in wanted}


def choose_assays(assays: Collection[Assay]) -> dict[str, str]:
    """Return the names of the assays that were measured, each with that of its modality."""
    measured = [assay for assay in assays if assay.form is None and not _COMPUTED.fullmatch(_plain(assay.name))]
    wanted = {assay.name: modality_of(assay.name) for assay in measured}
    orphans = [(assay.form, assay.name) for assay in assays if assay.form is not None and not assay.source(measured)]
    if orphans and "rna" not in wanted.values():
        wanted = {min(orphans)[1]: "rna", **wanted}
    return name_modalities(wanted or {next(iter(assays)).name: None})


def new_adata(matrix: scipy.sparse.csr_matrix, obs: pd.DataFrame, var: pd.DataFrame) -> AnnData:
    """Make an AnnData. Names that repeat are for its user to judge."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*names are not unique")
        return AnnData(matrix, obs=obs, var=var)


def reduction_key(name: str, adata: AnnData) -> str:
    """Return a free key of `obsm` for a reduction, spelt as scanpy would."""
    return free_name("X_" + name.lower().removeprefix("x_"), adata.obsm)
