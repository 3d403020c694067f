"""A stored alignment, ready for any block of one modality's cells."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._data.checks import is_numeric, obs_column
from ..._data.copies import Transfer
from ..._data.labels import known_labels, void_remark
from ..._data.space import Space
from ..._numeric.arguments import Device, pick_device
from ..._warn import warn
from ...alignment import ISOLATED, Encoded, Encoder, Trust, encode
from ...prepare import EmptyRules, Representation
from ...store import Stored, confidence_key
from ._transfer import Cells, Voter

logger = logging.getLogger("scguide")

LABEL_NEIGHBORS = 10


def _values(stored: Stored, transfer: Transfer, *, quiet: bool) -> pd.Series:
    """Return the column to transfer, without the values that stand for no label and those of empty rows."""
    if transfer.name == confidence_key(stored.key):
        raise ValueError(
            f"Transferring {transfer.column!r} would overwrite {transfer.name!r}. Rename the column first."
        )
    values = obs_column(stored.mdata, transfer.source, transfer.column, "column")
    if not is_numeric(values):
        values, voids = known_labels(values)
        if voids and not quiet:
            warn(void_remark(voids, transfer.column))
        if not stored.is_checked:
            logger.warning("An earlier release made this alignment, so the scores are no probabilities. Align again.")
    return values.mask(stored.empty(transfer.source))


@dataclass(frozen=True)
class _View:
    """One side of one source's alignment."""

    side: int
    encoder: Encoder
    trust: Trust | None
    limit: float

    @classmethod
    def of(cls, stored: Stored, source: str, side: int, limit: float | None, device: Device) -> "_View":
        trust = stored.trust(source) if stored.is_checked else None
        if limit is None:
            limit = ISOLATED if trust is None else (trust.source, trust.target)[side].limit
        return cls(side, stored.encoder(source, side, pick_device(device)), trust, limit)

    def __call__(self, matrix: Any, empty: np.ndarray) -> Encoded:
        cells = encode(self.encoder, matrix, empty, self.limit)
        if self.trust is not None:
            cells.confidence[:] *= self.trust.discount(self.side, cells.places)
        return cells


@dataclass(frozen=True)
class Predictor:
    """Embeds and labels cells. It holds no MuData and no call changes it, so workers can share it."""

    name: str
    sources: list[str]
    representation: Representation
    #: By source, the alignments that the modality has a part in.
    views: dict[str, _View]
    space: Space
    voters: dict[Transfer, Voter]
    min_score: float | None

    @classmethod
    def of(
        cls,
        stored: Stored,
        name: str,
        columns: Mapping[str, str],
        *,
        n_neighbors: int = LABEL_NEIGHBORS,
        min_score: float | None = None,
        limit: float | None = ISOLATED,
        device: Device = "cpu",
        quiet: bool = False,
    ) -> "Predictor":
        """Prepare for the modality `name`, and for some `columns`, each with the modality that has it.

        A cell whose isolation is beyond the `limit` is unfamiliar. `None` takes the stricter one that was fitted for
        cells that may be of a type that was not aligned. If `quiet`, values that are no labels get no warning.
        """
        if columns and min_score is not None and not 0 <= min_score <= 1:
            raise ValueError(f"`min_score` must lie between 0 and 1, got {min_score}.")
        sources, side = stored.keys[:-1], int(name == stored.keys[-1])
        views = {source: _View.of(stored, source, side, limit, device) for source in (sources if side else [name])}
        voters = {
            own: Voter.fit(stored, _values(stored, own, quiet=quiet), own.source, name, n_neighbors)
            for own in (stored.transfer(column, source, name) for column, source in columns.items())
        }
        return cls(name, sources, stored.preparation(name).representation, views, stored.space, voters, min_score)

    def embed(
        self, block: AnnData, where: str, batches: pd.Categorical | None, rules: EmptyRules | None = None
    ) -> tuple[Cells, dict[str, Encoded], np.ndarray]:
        """Return the cells, their view in each source's alignment, and whether each row is empty.

        With `rules`, the block is more of the data that were aligned, and no row bears on another. Without, it is
        from elsewhere: its empty rows, its scale and the moves of its new batches are judged on all of its rows.
        """
        empty = self.representation.empty_rows(block, where, batches, rules)
        matrix = self.representation.apply(block, where, batches, empty, new=rules is None)
        views = {source: view(matrix, empty) for source, view in self.views.items()}
        places = {source: view.places for source, view in views.items()}
        return Cells(*self.space.place(self.sources, self.name, views), places), views, empty

    def label(self, cells: Cells) -> dict[str, Any]:
        """Return each prediction and its score, by the names of their columns. No cell bears on another."""
        columns: dict[str, Any] = {}
        for transfer, voter in self.voters.items():
            predicted, score = voter(cells)
            score = score.clip(0, 1).astype(np.float32)
            if self.min_score is not None:
                predicted[score < self.min_score] = np.nan
            columns |= {transfer.name: predicted, transfer.score: score}
        return columns
