"""The stored result of `tl.annotate`, which lies in the query's AnnData."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._data.checks import listing
from .._data.colors import keeping_colors
from .._data.verdict import Verdict
from .._data.versions import versions
from ..labelling import Taxonomy

ANNOTATION_VERSION = 1


def _record_key(key: str) -> str:
    return f"{key}_annotation"


def _texts(values: Any) -> np.ndarray:
    return np.array([str(value) for value in values], dtype=object)


def label_columns(key: str, level: str) -> tuple[str, str]:
    """Name a level's labels and their scores in `obs`."""
    return f"{key}_{level}", f"{key}_{level}_score"


def _probabilities_key(key: str, level: str) -> str:
    return f"{key}_{level}_probabilities"


@dataclass(frozen=True)
class Annotation:
    """An annotation, as it is read from its cells."""

    adata: AnnData
    key: str
    record: Mapping[str, Any]

    @classmethod
    def find(cls, adata: AnnData, key: str) -> "Annotation | None":
        """Return the annotation under a key, if there is one."""
        record = adata.uns.get(_record_key(key))
        if not isinstance(record, Mapping) or "format_version" not in record:
            return None
        if record["format_version"] > ANNOTATION_VERSION:
            raise ValueError(
                f"The annotation {key!r} has format {record['format_version']}, and this release of scguide reads "
                f"format {ANNOTATION_VERSION}. A newer release wrote it: upgrade scguide."
            )
        return cls(adata, key, record)

    @classmethod
    def read(cls, adata: AnnData, key: str) -> "Annotation":
        """Do as `find`, and refuse cells without one."""
        if not isinstance(adata, AnnData):
            raise TypeError(f"`query` must be the AnnData that was annotated, got {type(adata).__name__}.")
        if (found := cls.find(adata, key)) is None:
            raise ValueError(
                f"The cells have no annotation {key!r} in `uns`. Run `scguide.tl.annotate` first, or pass its "
                "`key_added` as `key`. `anndata.concat` drops `uns` unless it is given `uns_merge`."
            )
        return found

    @property
    def levels(self) -> list[str]:
        """The levels that the last run wrote, from coarse to fine."""
        return list(map(str, self.record["levels"]))

    def column(self, argument: str) -> str | None:
        """Return the column that was given as "label_key" or "batch_key", if the cells still have it."""
        name = self.record["params"].get(argument)
        return name if name in self.adata.obs else None

    def labels(self) -> pd.DataFrame | None:
        """Return the "label" and the "score" of each cell at the finest level, if the cells still have them."""
        names = list(label_columns(self.key, self.levels[-1]))
        return self.adata.obs[names].set_axis(["label", "score"], axis=1) if set(names) <= set(self.adata.obs) else None

    @property
    def verdict(self) -> Verdict:
        """Whether the last run can be trusted."""
        state = self.record["verdict"]
        return Verdict(str(state["status"]), list(map(str, state["reasons"])), state["checks"].reset_index(drop=True))

    def probabilities(self, level: str | None) -> pd.DataFrame:
        """Return a row for each cell and a column for each type of a level, by default the finest."""
        level, known = self.levels[-1] if level is None else level, self.record["types"]
        if level not in known:
            raise ValueError(f"`column` is {level!r}, which was not annotated. Choose from {listing(known)}.")
        values = self.adata.obsm.get(place := _probabilities_key(self.key, level))
        if values is None or values.shape[1] != len(known[level]):
            raise ValueError(f"`obsm[{place!r}]` is missing or has changed. Run `scguide.tl.annotate` again.")
        types = pd.Index(_texts(known[level]), dtype=object, name=level)
        return pd.DataFrame(np.array(values), self.adata.obs_names.copy(), types)


def check_annotation_key(adata: AnnData, key: object) -> None:
    """Refuse a `key_added` that cannot be saved, or that would overwrite something of the user's."""
    if not isinstance(key, str) or not key or "/" in key:
        raise ValueError(f"`key_added` must be a name without a slash, got {key!r}.")
    if _record_key(key) in adata.uns and Annotation.find(adata, key) is None:
        raise ValueError(f"`key_added` is {key!r}, but `uns[{_record_key(key)!r}]` holds other data. Choose another.")


def write_annotation(
    adata: AnnData,
    key: str,
    taxonomy: Taxonomy,
    levels: Sequence[str],
    probabilities: np.ndarray,
    verdict: Verdict,
    links: pd.DataFrame,
    origin: str,
    params: Mapping[str, Any],
) -> None:
    """Write some `levels`, given the `probabilities` of the finest types. Other levels of earlier runs stay."""
    earlier = Annotation.find(adata, key)
    types = {} if earlier is None else dict(earlier.record["types"])
    for at, (level, decided) in enumerate(zip(taxonomy.levels, taxonomy.decide(probabilities), strict=True)):
        if level in levels:
            names, adata.obsm[_probabilities_key(key, level)] = taxonomy.at(at, probabilities)
            types[level], (labels, scores) = _texts(names), label_columns(key, level)
            with keeping_colors(adata, labels):
                adata.obs[labels], adata.obs[scores] = decided
    adata.uns[_record_key(key)] = {
        "format_version": ANNOTATION_VERSION,
        "levels": _texts(level for level in taxonomy.levels if level in levels),
        "types": types,
        "verdict": {"status": verdict.status, "reasons": _texts(verdict.reasons), "checks": verdict.checks},
        "links": links.astype(object),
        "reference": origin,
        "params": {name: own if isinstance(own, str) else _texts(own) for name, own in params.items() if own},
        "versions": versions(),
    }
