"""Measure an alignment without labels, on pairs that it was not given."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from mudata import MuData

from .. import alignment
from .._data.keypoints import find_keypoints
from .._data.store import Stored
from .._numeric.arguments import Device, pick_device
from .._seeding import Seed
from ..prepare import Representation
from ._inputs import Modality, read_links


@dataclass(frozen=True, repr=False)
class CrossValidation:
    """How close held-out pairs came to each other.

    Attributes
    ----------
    foscttm
        The mean share of cells that lie closer to a held-out cell than its partner does. 0 is perfect.
    chance
        What random pairs score.
    p_value
        The probability that random pairs score as well, by a one-sided normal test on the ranks.
    pairs
        A row per pair: its cells, its own ``"foscttm"``, the ``"trust"`` that the other pairs put in it, and whether
        it is ``"suspect"``.
    """

    foscttm: float
    chance: float
    p_value: float
    pairs: pd.DataFrame

    @property
    def suspect(self) -> pd.DataFrame:
        """The pairs that disagree with the rest, worst first."""
        return self.pairs[self.pairs["suspect"]].sort_values("foscttm", ascending=False)

    def __repr__(self) -> str:
        return (
            f"CrossValidation(FOSCTTM {self.foscttm:.3f} on {len(self.pairs)} held-out pairs, chance {self.chance}, "
            f"p = {self.p_value:.2g}, {len(self.suspect)} suspect)"
        )


def cross_validate(
    mdata: MuData,
    *,
    source: str | None = None,
    n_folds: int = 5,
    key: str = "scguide",
    device: Device = None,
    rng: Seed = 0,
) -> CrossValidation:
    """Refit an alignment without each fold of its pairs, and see how close those pairs come.

    If each pair is the only one of its cell type, leaving it out removes that type's guidance, and the result is
    worse than that of the real alignment.

    Parameters
    ----------
    mdata
        The result of :func:`align`, whose settings are used again. It is not changed.
    source
        With several sources, the one whose pairs with the reference are tested. By default the first.
    n_folds
        The number of refits.
    key
        The `key_added` of the alignment.
    device
        Where to compute, such as ``"cuda"``.
    rng
        Seed or generator.

    Examples
    --------
    >>> import scguide
    >>> mdata = scguide.datasets.simulate(300, n_pairs=40)
    >>> scguide.tl.align(mdata)
    >>> result = scguide.tl.cross_validate(mdata)
    >>> result.foscttm < result.chance
    True
    """
    from scipy.special import ndtr

    stored = Stored.read(mdata, key)
    names = stored.direction(source, stored.keys[-1])
    if len(stored.record["given_arrays"]):
        raise ValueError(
            "The alignment used `cost`, `guide`, `p` or `q`, which are not stored, so it cannot be refitted."
        )
    if not isinstance(n_folds, int | np.integer) or n_folds < 2:
        raise ValueError(f"`n_folds` must be a whole number of at least 2, got {n_folds!r}.")
    table = stored.keypoints(*names)
    if len(table) < 4:
        raise ValueError(f"Cross-validation needs at least 4 paired cells, and the alignment has {len(table)}.")
    for name in names:
        stored.embedding(name)
    links = stored.links(names[0])
    pairs, labels, codes = find_keypoints(mdata, names, table, stored.record.get("label_key"), linked=links is not None)
    for side, rows in zip(codes, pairs.T, strict=True) if labels else ():
        others = np.setdiff1d(np.flatnonzero(side >= 0), rows)  # A held-out cell must not shape its class's centre.
        side[rows[np.isin(side[rows], side[others])]] = -1
    states = [stored.record["modalities"][name] for name in names]
    sides = [
        (Modality.from_state(mdata, name, state), Representation.from_state(state["representation"]))
        for name, state in zip(names, states, strict=True)
    ]
    x, y = (prepared.apply(mdata.mod[side.name], side.name, side.batches) for side, prepared in sides)
    problem = alignment.Problem.create((x, y), pairs, codes, len(labels), {}, read_links(mdata, sides, links))
    options = alignment.Options.create(**stored.record["params"])
    folds = min(n_folds, len(pairs))
    ranks = alignment.held_out_ranks(problem, options, folds, np.random.default_rng(rng), pick_device(device))
    table = table.rename(columns={"source": names[0], "target": names[1]}).assign(foscttm=ranks)
    table["suspect"] = (table["trust"] < 0.5) & (ranks > np.median(ranks))
    return CrossValidation(
        float(ranks.mean()), 0.5, float(ndtr((ranks.mean() - 0.5) * (12 * len(ranks)) ** 0.5)), table
    )
