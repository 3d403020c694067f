"""Link the features of two modalities, through the genes, antigens or stretches of genome that they stand for."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ._antigens import Antibody, read_antibody, target
from ._controls import is_control
from ._genes import ENSEMBL, PREFIX, gene_key, guess_species, other_names
from ._genome import check_genome
from ._kinds import guess_kind, kinds_named
from ._peaks import overlaps, read_peaks

#: A peak belongs to a gene if it touches its body or this many bases before its start.
_UPSTREAM = 2000


def _are_ids(names: pd.Index) -> bool:
    """Tell ids from symbols, among which a gene that has none goes by its id."""
    some = names[:: max(len(names) // 100, 1)]
    return sum(bool(ENSEMBL.search(name)) for name in some) > 0.9 * sum(map(bool, some))


@dataclass(frozen=True)
class Features:
    """The features of a modality, without its controls."""

    modality: str
    kind: str | None
    names: pd.Index
    #: `names` unless they only count rows, and each column of ids or symbols.
    spellings: list[pd.Index]
    controls: pd.Index

    @classmethod
    def from_table(cls, modality: str, var: pd.DataFrame) -> "Features":
        """Read them from a table that is indexed by their names."""
        names, spellings = var.index.astype(str), other_names(var)
        if not (names.str.fullmatch(r"\d{1,9}").all() and (len(names) == 0 or names.astype(int).max() <= len(names))):
            spellings.insert(0, names)
        controls = np.any([is_control(spelt) for spelt in (names, *spellings)], axis=0)
        kind = next(filter(None, map(guess_kind, spellings)), None)
        types = var["feature_types"][~controls].astype(str).unique() if "feature_types" in var else []
        if len(types) == 1 and kinds_named(types[0]) == ["protein"]:
            kind = "protein"
        return cls(modality, kind, names[~controls], [spelt[~controls] for spelt in spellings], names[controls])

    def symbols(self) -> list[str]:
        """Return the names of genes that are not ids."""
        spelt: Iterable[str] = next((names for names in self.spellings if not _are_ids(names)), [])
        return [PREFIX.sub("", name) for name in spelt]

    def antibodies(self) -> list[Antibody]:
        """Read each feature as an antibody, by the first of its names that has a known antigen."""
        readings = ([read_antibody(name) for name in names] for names in zip(*self.spellings, strict=True))
        return [next((one for one in options if one.antigen), options[0]) for options in readings]

    def peaks(self) -> pd.DataFrame:
        """Return the intervals of the features that are peaks."""
        return max(map(read_peaks, self.spellings), key=len)


@dataclass(frozen=True)
class Links:
    """Linked positions among the `names` of two `Features`."""

    first: np.ndarray
    second: np.ndarray
    #: What the user should be warned of.
    doubts: list[str] = field(default_factory=list)
    #: Why antibodies have no link, by name.
    reasons: dict[str, str] = field(default_factory=dict)


def _table(keys: Iterable[tuple[int, str]]) -> pd.DataFrame:
    table = pd.DataFrame([pair for pair in keys if pair[1]], columns=["row", "key"])
    return table.astype({"row": np.int64, "key": object}).drop_duplicates()


def _gene_keys(spellings: Iterable[Iterable[str]]) -> pd.DataFrame:
    return _table((row, gene_key(name)) for names in spellings for row, name in enumerate(names))


def _join(first: pd.DataFrame, second: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    both = first.merge(second, on="key")
    return both["row_x"].to_numpy(), both["row_y"].to_numpy()


def _antibody_keys(panel: Features, species: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the genes of each antibody, and the reason to give should none of them be there."""
    keys, reasons = [], {}
    for row, (name, antibody) in enumerate(zip(panel.names, panel.antibodies(), strict=True)):
        if antibody.antigen is None:
            genes, reasons[name] = [antibody.spelling, *(names[row] for names in panel.spellings)], "unknown antigen"
        else:
            genes = getattr(antibody.antigen, species)
            reasons[name] = "gene not in the data" if genes else antibody.antigen.note or f"no {species} gene"
        keys += [(row, gene_key(gene)) for gene in genes]
    return _table(keys), reasons


def _link_peaks(peaks: Features, other: Features, genes: pd.DataFrame | None) -> Links:
    if genes is None:
        raise ValueError(
            f"{peaks.modality!r} holds peaks, and linking them to {other.modality!r} needs the positions of the genes. "
            "Call `links = scguide.pp.link_features(mdata, gtf='genes.gtf.gz')` with the annotation of the genome that "
            "the reads were mapped to, and pass `links=links`."
        )
    if other.kind == "protein":
        (keys, reasons), symbols = _antibody_keys(other, guess_species(genes["name"].tolist())), []
    else:
        keys, reasons, symbols = _gene_keys(other.spellings), {}, other.symbols()
    annotated, rows = _join(_gene_keys([genes["id"], genes["name"]]), keys)
    if len(rows) == 0 and len(other.names):
        raise ValueError(
            f"`gtf` has none of the genes of {other.modality!r}: it has names like {genes['name'].iloc[0]!r} and "
            f"{genes['id'].iloc[0]!r}, and the data like {other.names[0]!r}. Pass the GTF file of this species, and "
            "name the genes by symbol or Ensembl id."
        )
    intervals = peaks.peaks()
    doubts = check_genome(intervals, genes, genes.index.isin(annotated), symbols, (peaks.modality, other.modality))
    reach = genes.iloc[annotated].set_axis(rows)
    reach = reach.assign(
        start=reach["start"] - _UPSTREAM * ~reach["reverse"], end=reach["end"] + _UPSTREAM * reach["reverse"]
    )
    return Links(*overlaps(intervals, reach), doubts, reasons)


def _with_symbols(features: Features, genes: pd.DataFrame | None) -> tuple[pd.DataFrame, list[str]]:
    """Return the keys and the symbols of genes, taking those of bare ids from an annotation if there is one."""
    keys, symbols = _gene_keys(features.spellings), features.symbols()
    if genes is None or symbols:
        return keys, symbols
    rows, annotated = _join(keys, _gene_keys([genes["id"]]))
    symbols = genes["name"].iloc[annotated].tolist()
    return pd.concat([keys, _table(zip(rows, map(gene_key, symbols), strict=True))]), symbols


def _link_antibodies(panel: Features, other: Features, genes: pd.DataFrame | None) -> Links:
    if other.kind == "protein":
        return Links(*_join(*(_table(enumerate(map(target, side.antibodies()))) for side in (panel, other))))
    theirs, symbols = _with_symbols(other, genes)
    ours, reasons = _antibody_keys(panel, guess_species(symbols))
    return Links(*_join(ours, theirs), reasons=reasons)


def _link_genes(first: Features, second: Features, genes: pd.DataFrame | None) -> Links:
    rows, columns = _join(_with_symbols(first, genes)[0], _with_symbols(second, genes)[0])
    # Two names that are both on both sides are two genes, as are the fly's Dl and dl.
    ours, theirs = first.names[rows], second.names[columns]
    keep = (ours == theirs) | ~(
        ours.isin(second.names) & theirs.isin(first.names) & (ours.str.upper() == theirs.str.upper())
    )
    return Links(rows[keep], columns[keep])


def link(first: Features, second: Features, genes: pd.DataFrame | None) -> Links:
    """Link two modalities of any kinds. `genes` is what :func:`read_gtf` returns."""
    rank = {"atac": 0, "protein": 1}
    if rank.get(first.kind or "", 2) > rank.get(second.kind or "", 2):
        links = link(second, first, genes)
        return Links(links.second, links.first, links.doubts, links.reasons)
    if second.kind == "atac":
        return Links(*overlaps(first.peaks(), second.peaks()))
    if first.kind == "atac":
        return _link_peaks(first, second, genes)
    return (_link_antibodies if first.kind == "protein" else _link_genes)(first, second, genes)
