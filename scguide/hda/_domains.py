"""Check a labelled source and a partly labelled target."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.utils import check_array


def as_features(x: Any, name: str) -> np.ndarray:
    """Return a dense matrix of finite floats."""
    x = check_array(x, accept_sparse=True, dtype=[np.float32, np.float64], ensure_all_finite=False, input_name=name)
    x = x.toarray() if scipy.sparse.issparse(x) else x
    if not np.isfinite(x).all():
        raise ValueError(f"`{name}` has NaN or infinite values. Remove those samples, or fill the values in.")
    return x


def _as_labels(y: Any, name: str, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels, and where they are present."""
    labels = np.asarray(y, dtype=object)
    if labels.shape != (n_samples,):
        raise ValueError(f"`{name}` needs one label for each of {n_samples} samples, got shape {labels.shape}.")
    return labels, ~(pd.isna(labels) | pd.Series(labels).isin([-1, "-1", ""]).to_numpy())


@dataclass(frozen=True)
class Domains:
    """Both domains, with labels as positions in `classes`."""

    x: np.ndarray
    x_codes: np.ndarray
    y: np.ndarray
    #: -1 for an unlabelled sample.
    y_codes: np.ndarray
    classes: np.ndarray

    @classmethod
    def read(cls, x_source: Any, y_source: Any, x_target: Any, y_target: Any) -> "Domains":
        """Refuse labels that cannot guide transport."""
        x, y = as_features(x_source, "x_source"), as_features(x_target, "x_target")
        (own, present), (other, labelled) = (
            _as_labels(y_source, "y_source", len(x)),
            _as_labels(y_target, "y_target", len(y)),
        )
        if not present.all():
            raise ValueError(f"`y_source` has {(~present).sum()} samples without a label. Remove them.")
        classes, x_codes = np.unique(np.array(own.tolist()), return_inverse=True)
        y_codes = np.where(labelled, pd.Index(classes, dtype=object).get_indexer(other), -1)
        if len(strangers := pd.unique(other[labelled & (y_codes < 0)])):
            raise ValueError(
                f"`y_target` has labels that `y_source` lacks: {strangers[:5].tolist()}. Spell them alike, or mark "
                "those samples as unlabelled with -1."
            )
        if len(bare := np.delete(classes, y_codes[labelled])):
            raise ValueError(
                f"No target sample is labelled {bare[:5].tolist()}, so nothing guides those classes. Label one of "
                "each, or remove them from the source."
            )
        if len(classes) < 2:
            raise ValueError("`y_source` needs at least 2 classes.")
        return cls(x, x_codes, y, y_codes, classes)

    @property
    def labelled(self) -> np.ndarray:
        """The rows of the labelled target samples."""
        return np.flatnonzero(self.y_codes >= 0)

    @property
    def keypoints(self) -> np.ndarray:
        """Pairs of a class centre, appended to the source by `with_centres`, and a labelled target sample."""
        return np.column_stack([len(self.x) + np.arange(len(self.labelled)), self.labelled])

    def with_centres(self, x: np.ndarray) -> np.ndarray:
        """Append to source features the centre of each labelled target sample's class."""
        return np.concatenate([x, class_means(x, self.x_codes)[self.y_codes[self.labelled]]])


def class_means(points: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return the mean of each class."""
    return np.stack([points[codes == code].mean(0) for code in range(codes.max() + 1)])
