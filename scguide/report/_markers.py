"""The features by which a biologist checks groups of cells."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.links import Groups
from .._data.store import Stored
from .._features import is_control
from ._contrasts import Contrast
from ._evidence import joined
from ._sides import Side

#: Fewer cells cannot show that a marker is absent.
FEWEST_CELLS = 10

_SHOWN = 5
#: The least effect and z-score of a marker. One that is picked from a whole genome must stand out further from chance.
_MARKER, _TOP_FEATURE = (0.3, 3.0), (0.2, 4.0)
#: A marker that was named beforehand is higher from this z-score. From this effect, a plot would plainly show it.
_CONFIRMING_Z, _CLEAR_EFFECT = 2.0, 0.5
_GRID_COLUMNS, _GRID_MARKERS = 36, 3  # So many columns fit a printed page.


@dataclass(frozen=True)
class Marker:
    """A feature, as it was measured in one group of cells."""

    name: str
    #: The linked features of the other modality, if they have other names.
    partner: str
    effect: float
    z_score: float

    @property
    def level(self) -> str:
        """Whether it is "high", "raised" or "flat", compared with the other cells."""
        if self.z_score < _CONFIRMING_Z:
            return "flat"
        return "high" if self.effect >= _CLEAR_EFFECT else "raised"


@dataclass(frozen=True)
class Grid:
    """The best markers of all types, with their effects in the source's types and in the predicted ones."""

    markers: list[Marker]
    effects: tuple[np.ndarray, np.ndarray]


def links_between(stored: Stored, own: Side, other: Side) -> pd.DataFrame | None:
    """Return the links of two modalities, with `own` as the "source"."""
    if other.name == stored.keys[-1]:
        return stored.links(own.name)
    links = stored.links(other.name) if own.name == stored.keys[-1] else None
    return None if links is None else links.rename(columns={"source": "target", "target": "source"})


def _partner(name: str, partners: str) -> str:
    return "" if partners.casefold() == name.casefold() else partners


def top_features(side: Side, groups: np.ndarray, n_groups: int, links: pd.DataFrame | None) -> list[list[Marker]]:
    """Return the side's own features that set each group apart, whether they are linked or not."""
    names = side.adata.var_names.unique()
    names = names[~is_control(names)]
    if names.empty:
        raise ValueError(f"{side.name!r} has no features.")
    members = pd.DataFrame({"feature": names, "group": np.arange(len(names)), "weight": 1.0})
    contrast = Contrast.measure(side, members, groups, n_groups)

    def marker(group: int, at: int) -> Marker:
        partners = "" if links is None else joined(links["target"][links["source"] == names[at]])
        return Marker(
            names[at], _partner(names[at], partners), contrast.effects[group, at], contrast.z_scores[group, at]
        )

    return [[marker(group, at) for at in contrast.top(group, _SHOWN, *_TOP_FEATURE)] for group in range(n_groups)]


def linked_markers(
    links: pd.DataFrame, sides: tuple[Side, Side], groups: tuple[np.ndarray, np.ndarray], n_groups: int
) -> tuple[list[list[Marker]], Grid | None]:
    """Choose each type's markers in the second side, which has the labels, and measure them in the first."""
    gathered = Groups.of(links)
    predicted, known = (Contrast.measure(*own, n_groups) for own in zip(sides, gathered.members, groups, strict=True))

    def marker(group: int, at: int) -> Marker:
        own, other = (members[members["group"] == at] for members in gathered.members)
        name, partner = joined(own["feature"]), joined(other["feature"])
        if len(own) > 1 and name != ", ".join(own["feature"]):  # The peaks of a gene are best known by the gene.
            name, partner = partner, name
        is_inverse = min(own["weight"].min(), other["weight"].min()) < 0
        note = ", ".join(filter(None, [_partner(name, partner), "inverse link" * bool(is_inverse)]))
        return Marker(name, note, predicted.effects[group, at], predicted.z_scores[group, at])

    best = [known.top(group, _SHOWN, *_MARKER) for group in range(n_groups)]
    each = min(_GRID_MARKERS, _GRID_COLUMNS // n_groups)
    columns = list(dict.fromkeys(at for own in best for at in own[:each]))
    grid = Grid([marker(0, at) for at in columns], (known.effects[:, columns], predicted.effects[:, columns]))
    return [[marker(group, at) for at in own] for group, own in enumerate(best)], grid if columns else None
