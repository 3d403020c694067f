"""What the user knows of the query: the types that it cannot have, and the labels of some cells."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd

from ..._data.checks import label_texts, listing
from ..._data.labels import SharedLabels, check_classes, known_labels, void_remark
from ..._warn import warn
from ...labelling import Keypoints, Taxonomy


def _spelt_as(names: pd.Index, taxonomy: Taxonomy) -> list[str | None]:
    """Return the reference's name for each, whatever their case, spacing and punctuation, or `None`."""
    known = pd.Index(taxonomy.names, dtype=object)
    ours, theirs = SharedLabels.of([pd.Series(names, dtype=object), pd.Series(known)]).codes
    spellings = dict(zip(theirs[::-1], known[::-1], strict=True)) | {-1: None}
    return [name if name in known else spellings[code] for name, code in zip(names, ours, strict=True)]


def excluded_names(exclude: str | Iterable[str] | None) -> list[str]:
    """Return the argument `exclude` as a list."""
    return list(label_texts([exclude] if isinstance(exclude, str | int) else () if exclude is None else exclude))


def kept_types(taxonomy: Taxonomy, exclude: list[str]) -> np.ndarray:
    """Tell which finest types are left, once those that are named, at any level, are taken out."""
    kept = np.ones(len(taxonomy), bool)
    for given, name in zip(exclude, _spelt_as(pd.Index(exclude), taxonomy) if exclude else (), strict=True):
        if name is None:
            close = get_close_matches(given, taxonomy.names, 3)
            advice = f"Did you mean {listing(close)}?" if close else f"Choose from {listing(taxonomy.names, 40)}."
            raise ValueError(f"`exclude` names {given!r}, which is no type of the reference. {advice}")
        kept &= ~taxonomy.under(name)
    if kept.sum() < 2:
        raise ValueError(f"`exclude` leaves {listing(taxonomy.finest[kept])} of the types. Leave at least two.")
    return kept


@dataclass(frozen=True)
class GivenLabels:
    """The labelled cells of a query."""

    rows: np.ndarray
    #: For each, the position of its label among the `names`, which are in the reference's spelling.
    codes: np.ndarray
    names: list[str]

    @classmethod
    def read(cls, column: pd.Series | None, taxonomy: Taxonomy, kept: np.ndarray) -> "GivenLabels":
        """Take the labels of a column. `kept` are the types that `exclude` leaves."""
        if column is None:
            return cls(np.empty(0, int), np.empty(0, int), [])
        check_classes(column, "label_key")
        labels, voids = known_labels(column)
        labels = labels.cat.remove_unused_categories()
        if voids:
            warn(void_remark(voids, str(column.name)))
        if labels.isna().all():
            warn(f"No cell has a label in {column.name!r}, so `label_key` has no effect.")
            return cls.read(None, taxonomy, kept)
        texts = label_texts(labels.cat.categories)
        spelt = _spelt_as(texts, taxonomy)
        if barred := [name for name in spelt if name is not None and not (taxonomy.under(name) & kept).any()]:
            raise ValueError(
                f"`exclude` removes {listing(barred, 5)}, which cells have as their label in {column.name!r}. Take it "
                "out of one of the two."
            )
        codes, names = pd.factorize(pd.Index([name or text for name, text in zip(spelt, texts, strict=True)]))
        rows = np.flatnonzero(labels.notna())
        return cls(rows, codes[labels.cat.codes.to_numpy()[rows]], list(names))

    def new_types(self, taxonomy: Taxonomy) -> list[str]:
        """Return the labels that are no type of the reference."""
        return list(pd.Index(self.names).difference(taxonomy.names, sort=False))

    def keypoints(self, taxonomy: Taxonomy) -> Keypoints:
        """Return them as keypoints, among types that include the new ones."""
        masks = np.array([taxonomy.under(name) for name in self.names], bool).reshape(-1, len(taxonomy))
        return Keypoints(self.rows, masks[self.codes])
