"""Labels as people write them: which mean that there is none, and which are spellings of one type."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .checks import as_labels, label_texts, listing

MAX_LABELS = 1000
#: Whole numbers are measurements if there are more different ones than this, and each has fewer cells than that.
_MOST_CLUSTERS, _CLUSTER_CELLS = 50, 10

_NO_LABEL = re.compile(
    r"(n ?a|nan|nat|null|missing|tbd|unk|unknown|no (label|annotation|assignment|call)"
    r"|(un|not |non )(known|assigned|annotated|available|classified|defined|determined|identified|labell?ed|specified))"
    r"( cells?| (cell )?type)?( \d+)?|\?+"
)
#: These stand for no label among cell types, but are one of the outcomes of a gate or a treatment.
_MAYBE_NO_LABEL = ("none", "-", "--", ".")
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
#: A sign after a marker, as in "CD4- T" and "CD4+CD8-", or before a number. Other hyphens only join words.
_MINUS = re.compile(r"(?<=[^\W_])-(?=$|[\s_/,)]|cd\d)|(?<![^\W_])-(?![^\W\d_])(?!\s+[^\W_])")
_SEPARATORS = re.compile(r"(?:[^\w+<>=\u2212]|_)+")


def _plain(text: str) -> str:
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return "".join(letters).translate(_DASHES).casefold().strip()


def spelling(text: str) -> str:
    """Drop case, accents, spacing and punctuation, but keep signs, and keep two numbers apart."""
    words = _SEPARATORS.sub(" ", _MINUS.sub("\u2212", _plain(text)))
    return re.sub(r"(?<!\d) | (?!\d)", "", words) or text


def _singular(text: str) -> str:
    return spelling(text).removesuffix("s")


def _unsigned(text: str) -> str:
    """Drop single plus signs, as R does from names. Where one side has a hyphen in their place, it may be a minus."""
    return re.sub(r"(?<!\+)\+(?!\+)", "", _singular(text)) + "-" * ("-" in _plain(text))


def known_labels(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """Return a categorical in which "Unknown", "NA" and the like are missing, and those of them that occur."""
    labels = as_labels(column)
    texts = {label: _plain(label) for label in labels.cat.categories if isinstance(label, str)}
    voids = [
        label for label, text in texts.items() if _NO_LABEL.fullmatch(re.sub(r"(?:[^\w+?]|_)+", " ", text).strip())
    ]
    maybe = [label for label, text in texts.items() if text in _MAYBE_NO_LABEL]
    if len(labels.cat.categories) - len(voids) - len(maybe) > 2 and not any(
        re.fullmatch(r"[-+/]*\+[-+/]*", text) for text in texts
    ):
        voids += maybe
    return labels.cat.remove_categories(voids), list(labels[labels.isin(voids)].unique())


def _are_measured(column: pd.Series) -> bool:
    numbers = pd.Series(np.asarray(column.dropna().unique())).infer_objects()
    return numbers.dtype.kind in "iuf" and (
        (numbers % 1 != 0).any() or len(numbers) > max(_MOST_CLUSTERS, column.count() / _CLUSTER_CELLS)
    )


def are_classes(column: pd.Series) -> bool:
    """Tell them from measurements and from names. Whole numbers that repeat are clusters."""
    return not _are_measured(column) and column.nunique() <= MAX_LABELS


def check_classes(column: pd.Series, argument: str) -> None:
    """Refuse any other column."""
    if not are_classes(column):
        many = f"{column.nunique():,} values, and the limit is {MAX_LABELS:,} types"
        what = "continuous numbers" if _are_measured(column) else many
        raise ValueError(f"`{argument}` names {column.name!r}, which holds {what}. Name a column of cell types.")


def void_remark(voids: list[str], column: str) -> str:
    """Say which values were not taken as labels."""
    return f"Cells whose {column!r} is {listing(voids, 5)} count as unlabelled. If that is a class, rename it."


def _match(texts: list[pd.Index], keys: list[pd.Series], form: Callable[[str], str], *, merge: bool) -> None:
    """Give a common key to the labels that have none yet, if they have the same `form` on both sides.

    Unless they may `merge`, a form that several labels of one side have is left alone.
    """
    forms = [pd.Series(own.map(form), dtype=object)[key.isna()] for own, key in zip(texts, keys, strict=True)]
    forms = forms if merge else [own.drop_duplicates(keep=False) for own in forms]
    names = pd.Series(texts[1][forms[1].index], index=forms[1].to_numpy()).groupby(level=0).first()
    for own, key in zip(forms, keys, strict=True):
        shared = own[own.isin(forms[0]) & own.isin(forms[1])]
        key[shared.index] = names[shared].to_numpy()


@dataclass(frozen=True)
class SharedLabels:
    """The labels that two modalities have in common, in the spelling of the second."""

    names: list[str]
    #: For each side, each cell's position among the `names`, or -1.
    codes: list[np.ndarray]
    #: For each side, the labels that the other lacks.
    unmatched: list[list[str]]
    #: The values that stand for no label.
    voids: list[str]

    @classmethod
    def of(cls, columns: list[pd.Series]) -> "SharedLabels":
        """Match the labels as they are, then whatever their case, spacing and punctuation."""
        known = list(map(known_labels, columns))
        labels = [column.cat.remove_unused_categories() for column, _ in known]
        texts = [label_texts(column.cat.categories) for column in labels]
        if (count := min(map(len, texts))) > MAX_LABELS:
            raise ValueError(f"`label_key` must name classes of cells, but {columns[0].name!r} has {count:,} values.")
        keys = [pd.Series(None, index=range(len(own)), dtype=object) for own in texts]
        for form, merge in ((str, True), (spelling, True), (_singular, False), (_unsigned, False)):
            _match(texts, keys, form, merge=merge)
            for own, key in zip(texts, keys, strict=True):  # A side may spell a matched label in several ways.
                spellings = own.map(spelling)
                key.fillna(key.groupby(spellings).transform("first"), inplace=True)
        names = pd.Index(sorted(keys[1].dropna().unique()), dtype=object)
        codes = [np.append(names.get_indexer(key), -1)[own.cat.codes] for key, own in zip(keys, labels, strict=True)]
        unmatched = [own[key.isna()].tolist() for own, key in zip(texts, keys, strict=True)]
        return cls(names.tolist(), codes, unmatched, sorted({*known[0][1], *known[1][1]}))

    @classmethod
    def none(cls, sizes: list[int]) -> "SharedLabels":
        """Stand for modalities of these `sizes` without any label."""
        return cls([], [np.full(size, -1, np.int8) for size in sizes], [[], []], [])

    def leftovers(self, keys: tuple[str, str]) -> str:
        """Name the labels that were not matched, if there are any."""
        sides = zip(keys, self.unmatched, strict=True)
        return "; ".join(f"only {key!r} has {listing(own)}" for key, own in sides if own)
