"""Check that peaks, genes and a gene annotation belong to one genome.

What proves a mismatch raises an error. What only suggests one is returned as a doubt, since peaks that were chosen
for lying far from promoters look just like those of another build.
"""

from functools import cache

import numpy as np
import pandas as pd

from ._genes import case_convention
from ._peaks import chromosome, overlaps

_BUILDS = ("hg19", "hg38", "hs1", "mm9", "mm10", "mm39")
#: Intervals show their build if they reach near the ends of this many chromosomes, and pass none by more than a bin.
_MIN_CHROMOSOMES, _NEAR_END, _OVERHANG = 15, 0.95, 10_000

#: A peak this close to a gene's start is its promoter.
_PROMOTER = 250
#: Starts moved by these distances show what chance gives in the same neighbourhoods.
_SHIFTS = np.outer([-1, 1], np.geomspace(5_000, 200_000, 10).astype(int)).ravel()
#: Promoters are open several times more often than chance. Two builds agree in places, so a wrong one is above 1 too.
_ENRICHMENT = 1.4
#: With fewer hits expected, or with more of the genome covered, chance and enrichment cannot be told apart.
_MIN_EXPECTED, _MAX_COVERED = 5, 0.3
#: The share of peaks that may lie where the annotation has nothing, and the genes that show a chromosome's length.
_STRAY, _MIN_GENES = 0.2, 100

_REMEDY = "Pass the GTF file of the genome that the reads were mapped to."


@cache
def _lengths(build: str) -> pd.Series:
    import bioframe

    return bioframe.assembly_info(build).chromsizes.rename(chromosome).drop(["MT", "Y"], errors="ignore")


def _builds(intervals: pd.DataFrame) -> list[str]:
    """Return the builds of human and mouse that the intervals fill, and do not overrun."""
    ends, fitting = intervals.groupby("chrom")["end"].max(), []
    for build in _BUILDS if len(ends) >= _MIN_CHROMOSOMES else ():
        reach, lengths = ends.align(_lengths(build), join="inner")
        if (reach > _NEAR_END * lengths).sum() >= _MIN_CHROMOSOMES and (reach <= lengths + _OVERHANG).all():
            fitting.append(build)
    return fitting


def _open_at_starts(peaks: pd.DataFrame, genes: pd.DataFrame) -> bool | None:
    """Tell whether peaks lie on the starts of genes more than by chance; `None` if there are too few to tell."""
    starts = genes.assign(at=genes["start"].mask(genes["reverse"], genes["end"]))[["chrom", "at"]].drop_duplicates()

    def hits(shift: int) -> int:
        windows = starts.assign(start=starts["at"] + shift - _PROMOTER, end=starts["at"] + shift + _PROMOTER)
        return len(np.unique(overlaps(windows, peaks)[0]))

    observed, expected = hits(0), np.mean([hits(shift) for shift in _SHIFTS])
    if observed > max(_ENRICHMENT * expected + 2 * np.sqrt(expected), _MIN_EXPECTED):
        return True
    return False if _MIN_EXPECTED <= expected <= _MAX_COVERED * len(starts) else None


def _stray_share(peaks: pd.DataFrame, genes: pd.DataFrame) -> float:
    """Return the share of peaks on chromosomes without genes, or well past the last of many genes."""
    ends = genes.groupby("chrom")["end"]
    limits = (ends.max() / _NEAR_END).where(ends.size() >= _MIN_GENES, np.inf)
    return float((peaks["start"] > peaks["chrom"].map(limits).fillna(-1)).mean())


def check_genome(
    peaks: pd.DataFrame, genes: pd.DataFrame, measured: np.ndarray, symbols: list[str], keys: tuple[str, str]
) -> list[str]:
    """Return the doubts about an annotation, or refuse it.

    `measured` marks the annotation's genes that the data have, `symbols` are the data's names for their genes, and
    `keys` names the modalities with the peaks and with the genes.
    """
    if not peaks["chrom"].isin(genes["chrom"].unique()).any():
        theirs, ours = (", ".join(side["chrom"].unique()[:3]) for side in (genes, peaks))
        raise ValueError(
            f"`gtf` has none of the chromosomes of {keys[0]!r}: it has {theirs}, and the peaks lie on {ours}. It is "
            f"of another genome, or names them otherwise. {_REMEDY}"
        )
    verdicts = {_open_at_starts(peaks, part) for part in (genes, genes[measured])}
    is_confirmed, doubts = True in verdicts, []
    cases = case_convention(genes["name"]), case_convention(symbols)
    if None not in cases and cases[0] != cases[1]:
        cause = f"`gtf` spells genes as in {cases[0]}, but {keys[1]!r} as in {cases[1]}"
        if not is_confirmed:
            raise ValueError(
                f"{cause}, so it seems to be of another species. {_REMEDY} If only the letter case of the genes was "
                "changed, restore it."
            )
        doubts.append(f"{cause}. It fits the peaks, so genes were linked by name, across species if these are two.")
    builds = _builds(peaks), _builds(genes)
    if all(builds) and not set(builds[0]) & set(builds[1]) and not is_confirmed:
        raise ValueError(
            f"`gtf` is of another genome build: by the lengths of the chromosomes it is {' or '.join(builds[1])}, and "
            f"the peaks of {keys[0]!r} are {' or '.join(builds[0])}. {_REMEDY}"
        )
    if False in verdicts and not is_confirmed:
        doubts.append(
            f"`gtf` seems to be of another genome build: the peaks of {keys[0]!r} lie on the starts of its genes no "
            f"more than by chance. Unless you left out the peaks at promoters, these links are wrong. {_REMEDY}"
        )
    if (stray := _stray_share(peaks, genes)) > _STRAY:
        doubts.append(
            f"{stray:.0%} of the peaks of {keys[0]!r} lie on chromosomes that `gtf` lacks, or beyond their last gene. "
            f"It may be incomplete, or of another genome. {_REMEDY}"
        )
    return doubts
