"""The probability that a transferred label is right, from what an alignment stored."""

from dataclasses import dataclass

import numpy as np

from ..alignment import Places
from ..store import Stored


@dataclass(frozen=True)
class Teachers:
    """The cells of one modality that a label is taken from."""

    name: str
    #: Each one's label as a number, or -1.
    labels: np.ndarray
    #: Whether each belongs to a bridge. Without a label, such a cell does not show that the modality has its type.
    bridge: np.ndarray


def label_scores(
    stored: Stored, teachers: Teachers, name: str, places: dict[str, Places], predicted: np.ndarray
) -> np.ndarray:
    """Score the labels `predicted` for cells of the modality `name`, which have `places` in each of its alignments.

    One of the two modalities is the reference, or both are the same.
    """
    reference = stored.keys[-1]
    source = next((own for own in (name, teachers.name) if own != reference), stored.keys[0])
    sides = (int(teachers.name == reference), int(name == reference))
    return stored.trust(source).label_scores(
        sides, stored.places(teachers.name)[source], teachers.labels, teachers.bridge, places[source], predicted
    )
