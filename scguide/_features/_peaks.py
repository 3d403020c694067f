"""Read the names of peaks as intervals, and find the intervals that overlap."""

import re

import numpy as np
import pandas as pd

_CHROMOSOME = r"chr[\w.]+?|X?\d{1,2}[LR]?|[XYZW]|MT?|[A-Z]{2}_?\d{6,}(?:\.\d+|v\d+)?"
_NOTATIONS = (
    re.compile(r"(?:\w+:)?([\w.]+):(\d{1,12})[-_:](\d{1,12})"),
    re.compile(rf"(?:\w+:)?({_CHROMOSOME})[-_.: ](\d{{1,12}})[-_.: ](\d{{1,12}})", re.IGNORECASE),
)


def chromosome(name: str) -> str:
    """Spell a chromosome alike for UCSC's "chr1" and "chrM", Ensembl's "1" and "MT", and R's "X1"."""
    bare = re.sub(r"^CHR|^X(?=\d)", "", name.upper())
    return "MT" if bare == "M" else bare


def read_peaks(names: pd.Index) -> pd.DataFrame:
    """Return "chrom", "start" and "end" of the names that are peaks, indexed by their position among `names`."""
    rows = []
    for position, name in enumerate(map(str, names.tolist())):
        if match := _NOTATIONS[0].fullmatch(name) or _NOTATIONS[1].fullmatch(name):
            rows.append((position, match[1], int(match[2]), int(match[3])))
    peaks = pd.DataFrame(rows, columns=["position", "chrom", "start", "end"])
    peaks = peaks.astype({"position": np.int64, "start": np.int64, "end": np.int64}).set_index("position")
    peaks["chrom"] = peaks["chrom"].map({name: chromosome(name) for name in peaks["chrom"].unique()})
    return peaks[peaks["start"] < peaks["end"]]


def overlaps(first: pd.DataFrame, second: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the index labels, which must be integers, of each two half-open intervals that overlap."""
    from bioframe.core.arrops import overlap_intervals

    found = [(np.empty(0, np.int64), np.empty(0, np.int64))]
    others = dict(iter(second.groupby("chrom")))
    for name, ours in first.groupby("chrom"):
        if (theirs := others.get(name)) is not None:
            pairs = overlap_intervals(*(side[edge].to_numpy() for side in (ours, theirs) for edge in ("start", "end")))
            found.append((ours.index.to_numpy()[pairs[0]], theirs.index.to_numpy()[pairs[1]]))
    return np.concatenate([pair[0] for pair in found]), np.concatenate([pair[1] for pair in found])
