"""How a figure compares with chance, and what that makes of the evidence behind it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

#: Evidence is confirmed if chance would do as well at most this often.
CONFIRMED = 0.002
#: If chance would do as well more often than this, the evidence has not shown itself true.
UNPROVEN_P = 0.01
#: From this probability on, a pair, a kind of evidence, a counterpart or a label is likelier true than not.
TRUSTED = 0.5

#: Most tests are settled by the first permutations: by many that do as well, or by none that comes near.
_FIRST, _MORE = 99, 1900
_AS_GOOD, _FAR_ABOVE = 10, 6.0
_SPAN, _FAINT = 4, 3.0


class Effect(NamedTuple):
    """How far true evidence of some kind lies above chance, in standard deviations."""

    #: At least this many for each item after the second, and up to `_SPAN` times as many.
    least: float
    #: The share of runs in which it is at most `_FAINT` whatever its size.
    faint: float


#: A link is measured in many cells, and so counts for more than one cell does. But in a sorted query it hardly varies.
OF_CELLS, OF_LINKS = Effect(0.12, 0.01), Effect(0.3, 0.1)


@dataclass(frozen=True)
class Check:
    """What one kind of evidence predicts of its own held-out parts."""

    #: The number of pairs, labels or groups of links.
    size: int
    #: The figure, and its value under chance. NaN if there is too little to hold any out.
    score: float
    chance: float
    p_value: float
    #: How many times likelier the figure is if the evidence is true than if it is random.
    odds: float

    @classmethod
    def untested(cls, size: int) -> "Check":
        """Stand for evidence that is too scarce for any test."""
        return cls(size, np.nan, np.nan, np.nan, 1.0)


def odds_of(p_value: float, size: int, effect: Effect = OF_CELLS) -> float:
    """Return the Bayes factor for true evidence of that many items, given its permutation test."""
    z = -ndtri(np.clip(p_value, 1e-4, 0.999))
    least = effect.least * max(size - 2, 1)
    low, high = min(least, _FAINT), min(_SPAN * least, 2 * _FAINT)  # The test stops counting beyond that.
    usual, faint = ((ndtr(b - z) - ndtr(a - z)) / (b - a) for a, b in ((low, high), (0, min(high, _FAINT))))
    return float(((1 - effect.faint) * usual + effect.faint * faint) * np.sqrt(2 * np.pi) * np.exp(z**2 / 2))


def permutation_test(
    statistics: Callable[[np.ndarray], np.ndarray],
    size: int,
    rng: np.random.Generator,
    weights: tuple[float, ...] = (1,),
) -> tuple[float, float, float]:
    """Return the first statistic, its mean under chance, and the p-value of all, summed in units of their spread.

    `statistics` gives a row for each order of the items, and a column for each of the `weights`. Larger is better.
    """
    values = statistics(np.arange(size)[None])
    for count in (_FIRST, _MORE):
        orders = rng.permuted(np.tile(np.arange(size), (count, 1)), axis=1)
        values = np.concatenate([values, *map(statistics, np.array_split(orders, -(-count // _FIRST)))])
        scores = (values - values[1:].mean(0)) / (values[1:].std(0) + 1e-12) @ weights
        as_good = int((scores[1:] >= scores[0] - 1e-4).sum())
        p_value = (1 + as_good) / len(scores)
        if not as_good and scores[0] > _FAR_ABOVE * scores[1:].std():
            p_value = 1 / (1 + _FIRST + _MORE)
            break
        if as_good >= _AS_GOOD:
            break
    return float(values[0, 0]), float(values[1:, 0].mean()), p_value
