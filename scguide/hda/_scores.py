"""Open-set metrics."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class OpenSetScores(NamedTuple):
    """The metrics of Bucci et al. 2020, from 0 to 1."""

    #: OS*: the mean accuracy of the known classes.
    known: float
    #: UNK: the share of unknown samples that are marked so.
    unknown: float
    #: HOS: the harmonic mean of the two.
    harmonic: float


def open_set_scores(y_true: ArrayLike, y_pred: ArrayLike, *, unknown_label: int | str = -1) -> OpenSetScores:
    """Score predictions. In both arrays, a sample of an unknown class has `unknown_label`.

    Examples
    --------
    >>> open_set_scores([0, 1, -1, -1], [0, -1, -1, 1])
    OpenSetScores(known=0.5, unknown=0.5, harmonic=0.5)
    """
    truth, predicted = np.asarray(y_true, dtype=object), np.asarray(y_pred, dtype=object)
    if truth.ndim != 1 or truth.shape != predicted.shape:
        raise ValueError(f"`y_true` and `y_pred` must be equally long, got shapes {truth.shape} and {predicted.shape}.")
    is_unknown, marked = ((labels == unknown_label) | (labels == str(unknown_label)) for labels in (truth, predicted))
    if is_unknown.all() or not is_unknown.any():
        raise ValueError(f"`y_true` needs known samples, and unknown ones marked {unknown_label!r}.")
    known = float(np.mean([np.mean(predicted[truth == label] == label) for label in set(truth[~is_unknown])]))
    unknown = float(marked[is_unknown].mean())
    return OpenSetScores(known, unknown, 2 * known * unknown / (known + unknown) if known + unknown else 0.0)
