"""The fitted model. A cell's probabilities depend on its own values and its batch alone."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.special import softmax

from ._cells import Cells, Smoothing, unit

#: The share of a cell's answer that is its anchors'.
NEIGHBOURS = 0.5
#: The discriminants are sure of whole clusters. This share of the answer is left to the plain likeness of the cell
#: and each profile, at this temperature, so that types with similar profiles keep some doubt.
DOUBT, DOUBT_TEMPERATURE = 0.3, 0.16
#: Cells that are less like their type's profile than this quantile of all cells may be of a type that the reference
#: lacks. Their answer counts only by this power of the ratio, but by at least the third number.
_GOOD_FIT, _FIT_POWER, _LEAST_TRUST = 0.75, 0.6, 0.3


def likeness(linked: np.ndarray, profiles: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted correlation, across features, of each cell with each profile."""
    first, second = (
        unit((own - own @ weights[:, None] / (weights.sum() + 1e-12)) * np.sqrt(weights)) for own in (linked, profiles)
    )
    return first @ second.T


@dataclass(frozen=True)
class Types:
    """The types as they appear in the query. Each matrix has a row for each type, unless it says otherwise."""

    #: The linked values that a cell of each type should have, and how much each feature counts.
    profiles: np.ndarray
    feature_weights: np.ndarray
    #: The weights of the linked values and of the components in the log-odds, and what is added to those.
    on_linked: np.ndarray
    on_components: np.ndarray
    intercepts: np.ndarray
    #: For each batch, the log-odds of the types before a cell is seen.
    priors: np.ndarray
    #: For each anchor, the log-odds that follow from its relation to the keypoints.
    relations: np.ndarray
    #: For each batch, how its linked values and its components differ from what its types account for.
    offsets: tuple[np.ndarray, np.ndarray]
    #: The share of the differences between the types' centres that the profiles account for.
    explained: float

    def corrected(self, cells: Cells) -> Cells:
        """Take the offsets of their batches from smoothed cells."""
        if len(self.priors) == 1:
            return cells
        linked, components = (own - offset[cells.batches] for own, offset in zip(cells, self.offsets, strict=False))
        return cells._replace(linked=linked, components=components)

    def expected(self, cells: Cells, nearness: scipy.sparse.csr_matrix) -> np.ndarray:
        """Return the log-odds that follow from the batch, the keypoints and the matches."""
        return self.priors[cells.batches] + nearness @ self.relations + cells.odds

    def posterior(self, cells: Cells, nearness: scipy.sparse.csr_matrix) -> np.ndarray:
        """Return each type's probability for corrected cells, by the discriminants."""
        odds = cells.linked @ self.on_linked.T + cells.components @ self.on_components.T + self.intercepts
        return softmax(odds + self.expected(cells, nearness), axis=1)


@dataclass(frozen=True)
class Labeller:
    """Gives any cell of the query the probability of each type."""

    smoothing: Smoothing
    types: Types
    #: The probabilities of each anchor's cells.
    at_anchors: np.ndarray
    #: How well each anchor fits each type's profile, where 1 is a good fit.
    fits: np.ndarray
    #: The probabilities of a cell of which nothing is known.
    ignorance: np.ndarray

    @classmethod
    def of(
        cls, smoothing: Smoothing, types: Types, at_anchors: np.ndarray, is_named: np.ndarray, ignorance: np.ndarray
    ) -> "Labeller":
        """Rate the fits. A type that keypoints have named needs no likeness to its profile."""
        fits = likeness(smoothing.values / smoothing.spreads, types.profiles, types.feature_weights)
        good = max(float(np.quantile(fits[np.arange(len(fits)), at_anchors.argmax(1)], _GOOD_FIT)), 1e-3)
        return cls(
            smoothing, types, at_anchors, np.where(is_named | (types.profiles.size == 0), 1, fits / good), ignorance
        )

    def predict(self, cells: Cells) -> np.ndarray:
        """Return a row of probabilities for each cell."""
        cells, nearness = self.smoothing(cells)
        cells, types = self.types.corrected(cells), self.types
        sure = (1 - NEIGHBOURS) * types.posterior(cells, nearness) + NEIGHBOURS * (nearness @ self.at_anchors)
        alike = likeness(cells.linked, types.profiles, types.feature_weights) / DOUBT_TEMPERATURE
        answer = (1 - DOUBT) * sure + DOUBT * softmax(alike + types.expected(cells, nearness), axis=1)
        fits = np.take_along_axis(nearness @ self.fits, answer.argmax(1)[:, None], axis=1)
        trust = np.maximum(fits.clip(0, 1) ** _FIT_POWER, _LEAST_TRUST)
        return trust * answer + (1 - trust) * self.ignorance
