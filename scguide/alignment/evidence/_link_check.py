"""Whether linked features say the same of the cells in both modalities."""

from dataclasses import dataclass

import numpy as np
import torch
from torch.nn.functional import normalize

from ._chance import OF_LINKS, Check, odds_of, permutation_test

#: With fewer links, too many shuffles resemble the truth for it to stand out.
MIN_LINKS = 7

_FEWEST_TESTED, _MOST_TESTED = 4, 96
_QUERY_PROBES, _REFERENCE_PROBES = 30, 100
_LEVEL_WEIGHT = 0.6  # At most. Even a sorted query often holds a few other cells, and then contrasts tell more.


@dataclass(frozen=True)
class LinkedSide:
    """The smoothed linked features of one side's landmarks."""

    values: torch.Tensor
    masses: torch.Tensor
    #: For each group, a weight that owes nothing to the other side, so that it can be shuffled with its group.
    weights: torch.Tensor

    def restricted(self, groups: torch.Tensor) -> "LinkedSide":
        """Keep some groups."""
        return LinkedSide(self.values[:, groups], self.masses, self.weights[groups])

    def standardised(self) -> torch.Tensor:
        """Return the values with mean 0 and variance 1 under the masses."""
        centred = self.values - self.masses @ self.values
        return centred / (self.masses @ centred.square() + 1e-20).sqrt()

    def correlations(self) -> torch.Tensor:
        """Return those between the groups."""
        values = self.standardised()
        return values.T * self.masses @ values

    def probes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw some landmarks by their masses."""
        masses = self.masses.double().cpu().numpy()
        return rng.choice(len(masses), count, p=masses / masses.sum())


def _held_out_correlation(own: torch.Tensor, other: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """Return how well each query feature is predicted by its link, in reference cells matched on all other links.

    Matching is by inner products, so the prediction follows from the correlations within each side. `other` and
    `weights` have an entry for each order of the links.
    """
    slopes = other * weights[:, None] * (1 - torch.eye(len(own), dtype=own.dtype, device=own.device))
    correlations = (slopes * own).sum(2) / ((slopes @ own * slopes).sum(2).clamp(min=1e-12)).sqrt()
    return (correlations * weights).sum(1) / weights.sum(1)


def without_profiles(values: torch.Tensor, profiles: list[torch.Tensor]) -> torch.Tensor:
    """Return the values less their part along some profiles, which all cells share."""
    axes, strengths, _ = torch.linalg.svd(normalize(torch.stack(profiles)).T, full_matrices=False)
    axes = axes[:, strengths > 1e-3]
    return values - values @ axes @ axes.T


def check_links(sides: list[LinkedSide], sizes: torch.Tensor, level_share: float, rng: np.random.Generator) -> Check:
    """Test the links against shuffled ones: by contrasts, and by levels as far as the cost rests on those."""
    joint = sides[0].weights * sides[1].weights
    size = int(joint.count_nonzero())
    if size < _FEWEST_TESTED:
        return Check.untested(size)
    groups = joint.topk(min(size, _MOST_TESTED)).indices
    query, reference = (side.restricted(groups) for side in sides)
    own, other = query.correlations(), reference.correlations()
    levels = without_profiles(query.values[query.probes(_QUERY_PROBES, rng)], [torch.ones_like(own[0]), sizes[groups]])
    common = [reference.weights, reference.values.mean(0) * reference.weights]
    marks = normalize(
        without_profiles(reference.standardised()[reference.probes(_REFERENCE_PROBES, rng)] * reference.weights, common)
    )

    def statistics(orders: np.ndarray) -> np.ndarray:
        order = torch.from_numpy(orders).to(own.device)
        weights = query.weights * reference.weights[order]
        by_contrasts = _held_out_correlation(own, other[order[:, :, None], order[:, None]], weights)
        shuffled = without_profiles(levels[:, order.argsort(1)] * reference.weights, common)
        by_levels = (normalize(shuffled, dim=2) @ marks.T).amax(2).mean(0)
        return torch.stack([by_contrasts, by_levels], dim=1).double().cpu().numpy()

    share = _LEVEL_WEIGHT * level_share
    score, chance, p_value = permutation_test(statistics, len(groups), rng, (1 - share, share))
    return Check(size, score, chance, p_value, odds_of(p_value, size, OF_LINKS))
