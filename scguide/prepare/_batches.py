"""Remove the differences between the batches of one modality."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from .._data.checks import as_labels, label_texts, listing
from .._numeric.density import even_masses, variances
from .._progress import progress
from .._warn import warn
from ._matrices import thinned
from ._shift import FIXED, MOVING, Shift, fit_shift

#: The name of the batch of the cells that have none.
MISSING = "(missing)"
MAX_BATCHES = 1000

#: If this share of the batches look sorted, the others probably are too, and are moved only on stronger evidence.
_SORTED_SHARE = 0.25

#: Gives the reduced cells of some rows.
Reader = Callable[[np.ndarray], np.ndarray]


def batch_names(column: pd.Series) -> pd.Categorical:
    """Return each cell's batch as text."""
    labels = as_labels(column).cat.remove_unused_categories()
    codes, names = pd.factorize(label_texts(labels.cat.categories).append(pd.Index([MISSING])))
    return pd.Categorical.from_codes(codes[labels.cat.codes], names).remove_unused_categories()


def check_batch_count(batches: pd.Categorical, column: str, name: str) -> None:
    """Refuse a column with too many values to name batches."""
    if (count := np.count_nonzero(batches.value_counts())) > MAX_BATCHES:
        raise ValueError(
            f"`batch_key` {column!r} has {count:,} values in {name!r}, and the limit is {MAX_BATCHES:,} batches. "
            "Name a column of samples or runs."
        )


def check_batches(batches: pd.Categorical, column: str, name: str) -> None:
    """Refuse a column that does not name batches which can be corrected."""
    check_batch_count(batches, column, name)
    sizes = batches.value_counts()
    if len(single := sizes.index[sizes == 1]):
        note = " Cells without a value form a batch too." if MISSING in single else ""
        raise ValueError(
            f"`batch_key` {column!r} has batches of only one cell in {name!r} ({listing(single, 5)}), whose batch "
            f"effect cannot be told from the cell's type.{note} Remove those cells, or merge them into another batch."
        )


def _samples(batches: pd.Categorical, rows: np.ndarray, read: Reader, size: int) -> dict[str, np.ndarray]:
    """Read some cells of each batch among `rows`, in one pass."""
    groups = pd.Series(rows).groupby(batches[rows], observed=True)
    chosen = {str(name): thinned(members.to_numpy(), size) for name, members in groups}
    ends = np.cumsum([len(members) for members in chosen.values()])
    return dict(zip(chosen, np.split(read(np.concatenate(list(chosen.values()))), ends[:-1]), strict=True))


def _breadth(cells: np.ndarray) -> float:
    """Rate a batch as the one that others are moved to: it should hold many types, and enough cells of each."""
    points = torch.tensor(cells, device="cpu")
    return float(variances(points, even_masses(points)).sum()) * min(len(cells), MOVING) ** 0.5


def _pooled(parts: list[np.ndarray]) -> np.ndarray:
    return thinned(np.concatenate(parts), FIXED)


def _merge(samples: dict[str, np.ndarray], *, strict: bool) -> tuple[dict[str, Shift | None], np.ndarray]:
    """Return each batch's shift onto the broader ones, and some of the corrected cells."""
    first, *others = sorted(samples, key=lambda name: -_breadth(samples[name]))
    shifts: dict[str, Shift | None] = {first: Shift.none(samples[first].shape[1])}
    parts = [samples[first]]
    for name in progress(others, "Correcting batches"):
        cells = samples[name]
        shifts[name] = shift = fit_shift(thinned(cells, MOVING), _pooled(parts), strict=strict)
        parts.append(cells if shift is None else shift(cells))
    return shifts, _pooled(parts)


def _settled(found: dict[str, Shift | None], width: int, modality: str) -> dict[str, Shift]:
    """Leave the batches without a shift where they are, and say so."""
    if unmoved := [name for name, shift in found.items() if shift is None]:
        which = "The cells" if list(found) == [MISSING] else f"The batches {listing(unmoved, 5)}"
        warn(
            f"{which} of {modality!r} differ from the others, but were not corrected: they seem to be one sorted type, "
            "or to share no types with them, so a batch effect cannot be told from a cell type. If they were run "
            "together with other cells, give them that batch's name."
        )
    return {name: shift or Shift.none(width) for name, shift in found.items()}


@dataclass(frozen=True)
class Correction:
    """A shift for each batch, and some corrected cells that a later batch can be moved onto."""

    shifts: dict[str, Shift]
    cells: np.ndarray
    #: The batches whose bias could not be told from their types.
    unmoved: list[str]

    @classmethod
    def fit(cls, batches: pd.Categorical, rows: np.ndarray, read: Reader, modality: str) -> "Correction":
        """Leave the broadest batch where it is, and move each of the others onto those before it."""
        samples = _samples(batches, rows, read, FIXED)
        shifts, cells = _merge(samples, strict=False)
        if sum(shift is None for shift in shifts.values()) >= max(2, _SORTED_SHARE * len(shifts)):
            shifts, cells = _merge(samples, strict=True)
        unmoved = [name for name, shift in shifts.items() if shift is None]
        return cls(_settled(shifts, cells.shape[1], modality), cells, unmoved)

    def extended(self, batches: pd.Categorical, rows: np.ndarray, read: Reader, modality: str) -> "Correction":
        """Add a shift for each batch among `rows` that has none yet."""
        rows = rows[~batches.isin(list(self.shifts))[rows]]
        new = _samples(batches, rows, read, MOVING) if len(rows) else {}
        kind = type(next(iter(self.shifts.values())))
        shifts = {name: fit_shift(cells, self.cells, kind=kind) for name, cells in new.items()}
        return Correction(self.shifts | _settled(shifts, self.cells.shape[1], modality), self.cells, self.unmoved)

    def codes(self, batches: pd.Categorical) -> np.ndarray:
        """Return a number for each batch. One that was not moved counts as part of the first."""
        ranks = {name: rank for rank, name in enumerate(self.shifts) if name not in self.unmoved}
        return np.array([ranks.get(name, 0) for name in batches.categories])[batches.codes]

    def __call__(self, points: np.ndarray, batches: pd.Categorical) -> np.ndarray:
        """Correct some cells, given the batch of each."""
        corrected = np.empty(points.shape, np.float32)
        for code in np.unique(batches.codes):
            members = batches.codes == code
            shift = self.shifts.get(batches.categories[code])  # A batch of only empty rows has none.
            corrected[members] = points[members] if shift is None else shift(points[members])
        return corrected
