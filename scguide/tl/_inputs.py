"""From the arguments of `tl.align`, or from their stored form, to problems on arrays."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from mudata import MuData

from .. import alignment, prepare
from .._data.checks import has_column, listing, obs_column
from .._data.links import Groups
from .._numeric.arguments import check_choice

logger = logging.getLogger("scguide")

PerModality = str | Sequence[str | None] | Mapping[str, str | None] | None


def _for_each(value: PerModality, names: list[str], argument: str) -> dict[str, str | None]:
    if value is None or isinstance(value, str):
        return dict.fromkeys(names, value)
    if isinstance(value, Mapping):
        if unknown := [name for name in value if name not in names]:
            raise ValueError(f"`{argument}` has an entry for {listing(unknown)}, but `keys` are {listing(names)}.")
        return {name: value.get(name) for name in names}
    if not isinstance(value, Sequence | np.ndarray | pd.Index) or len(value) != len(names):
        raise ValueError(f"`{argument}` needs one value, or one for each of {listing(names)}; got {value!r}.")
    return dict(zip(names, value, strict=True))


def _where_present(
    value: PerModality, names: list[str], argument: str, has: Callable[[str, str], bool]
) -> dict[str, str | None]:
    """Do as `_for_each`, but let one name for all pass over the modalities that lack it, if not all do."""
    chosen = _for_each(value, names, argument)
    if wrong := [own for own in chosen.values() if not isinstance(own, str | None)]:
        raise ValueError(f"`{argument}` takes one name for each modality, got {wrong[0]!r}.")
    lacking = [name for name in names if isinstance(value, str) and not has(name, value)]
    if 0 < len(lacking) < len(names):
        logger.warning("`%s` %r is not in %s, and is used for the other modalities", argument, value, listing(lacking))
        chosen |= dict.fromkeys(lacking)
    return chosen


def read_batches(mdata: MuData, name: str, column: str | None) -> pd.Categorical | None:
    """Return the batch of each cell of a modality."""
    return None if column is None else prepare.batch_names(obs_column(mdata, name, column, "batch_key"))


@dataclass(frozen=True)
class Modality:
    """How one modality is to be read."""

    name: str
    choice: prepare.Choice
    batch_key: str | None
    batches: pd.Categorical | None

    @classmethod
    def from_arguments(
        cls,
        mdata: MuData,
        names: list[str],
        use_rep: PerModality,
        assay: PerModality,
        layer: PerModality,
        batch_key: PerModality,
    ) -> dict[str, "Modality"]:
        """Check the arguments that may differ between modalities."""
        reps, assays = _for_each(use_rep, names, "use_rep"), _for_each(assay, names, "assay")
        layers = _where_present(layer, names, "layer", lambda name, own: own in prepare.layers_of(mdata.mod[name]))
        columns = _where_present(batch_key, names, "batch_key", lambda name, own: has_column(mdata, name, own))
        modalities = {}
        for name in names:
            adata, column = mdata.mod[name], columns[name]
            if assays[name]:
                check_choice("assay", assays[name], prepare.ASSAYS)
            prepare.check_layer(adata, name, layers[name])
            batches = read_batches(mdata, name, column)
            if batches is not None and column is not None:
                prepare.check_batches(batches[prepare.main_rows(adata)], column, name)
            modalities[name] = cls(name, prepare.Choice(reps[name], assays[name], layers[name]), column, batches)
        return modalities

    @classmethod
    def from_state(cls, mdata: MuData, name: str, state: Any) -> "Modality":
        """Undo `to_state`. Format 1 has none of it."""
        choice, column = state.get("choice", {}), state.get("batch_key")
        asked = prepare.Choice(*(choice.get(field) for field in ("use_rep", "assay", "layer")))
        return cls(name, asked, column, read_batches(mdata, name, column))

    def to_state(self) -> dict[str, Any]:
        """Return the arguments."""
        return {"choice": vars(self.choice).copy(), "batch_key": self.batch_key}


def read_links(
    mdata: MuData, sides: list[tuple[Modality, prepare.Representation]], table: pd.DataFrame | None
) -> alignment.Links | None:
    """Turn a checked table of links into what the alignment reads them from."""
    if table is None:
        return None
    groups, values, batches = Groups.of(table), [], []
    for (side, prepared), members in zip(sides, groups.members, strict=True):
        adata = mdata.mod[side.name]
        values.append(prepare.LinkedValues.create(adata, side.name, side.choice, members, len(groups.weights)))
        codes, main = np.full(adata.n_obs, -1, np.int16), prepare.main_rows(adata)
        codes[main] = (
            0 if side.batches is None or prepared.correction is None else prepared.correction.codes(side.batches[main])
        )
        batches.append(codes)
    return alignment.Links((values[0], values[1]), (batches[0], batches[1]), groups.weights, groups.sizes)
