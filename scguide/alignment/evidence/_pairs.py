"""Whether keypoints agree with each other, judged from each modality's own geometry."""

import numpy as np
import torch
from torch.nn.functional import normalize

from ..._numeric.distances import squared_distances
from .._cca import Moments
from ..landmarks import MAX_KEYPOINTS
from ._chance import Check, odds_of, permutation_test

#: With fewer pairs, true ones often fail the test, and each may be the only one of its type.
MIN_PAIRS = 15

_FEWEST_TESTED, _MOST_TESTED = 4, 128
_FOLDS, _CANONICAL = 5, (0.3, 2.0)
_WRONG_ODDS = 0.15  # Prior odds that a pair is wrong.
#: This many pairs show their own odds. Else one of hundreds of right ones would be doubted for its noise alone.
_MANY, _ESTIMATES, _LEAST_WRONG_ODDS = 150, 10, 0.005
#: Typical ranks of true partners among strangers, from clean data to shallow ATAC.
_RANK_SCALES = np.array([0.06, 0.09, 0.13, 0.2, 0.3])
#: A space from fewer pairs confuses similar types, so that right pairs of the rarer one rank poorly. They must stay.
_TEACH_ALL_TYPES, _LENIENT_SCALE = 50, 0.13


def _mantel(x: torch.Tensor, y: torch.Tensor, rng: np.random.Generator) -> float:
    """Return the p-value of the hypothesis that keypoints alike in one modality are no more alike in the other."""
    if len(x) < _FEWEST_TESTED:
        return np.nan
    # Many keypoints give a centre of their own, which holds even if the landmarks are all of one type.
    x, y = (normalize(z - z.mean(0) if len(z) >= MIN_PAIRS else z) for z in (x, y))
    tested = rng.permutation(len(x))[:_MOST_TESTED]
    i, j = np.triu_indices(len(tested), 1)
    a, b = (squared_distances(z[tested], z[tested]).double().cpu().numpy() for z in (x, y))

    def statistics(orders: np.ndarray) -> np.ndarray:
        return b.ravel().take(orders[:, i] * len(b) + orders[:, j]) @ a[i, j, None]

    return permutation_test(statistics, len(tested), rng)[2]


def partner_ranks(pairs: list[torch.Tensor], strangers: list[torch.Tensor]) -> np.ndarray:
    """Return the share of `strangers` that lie closer to a cell than its partner, as the mean of both directions."""
    x, y = pairs
    own = (x - y).square().sum(1, keepdim=True)
    closer = [
        (squared_distances(z, others) < 0.999 * own).float().mean(1)
        for z, others in zip(pairs, strangers[::-1], strict=True)
    ]
    return ((closer[0] + closer[1]) / 2).cpu().numpy()


def projected(
    training: list[torch.Tensor], weights: torch.Tensor, *cells: list[torch.Tensor]
) -> list[list[torch.Tensor]]:
    """Put some `cells` of both sides into a space that is learnt from other keypoints, those for `training`."""
    maps = Moments.of_pairs(training[0], training[1], weights).canonical(*_CANONICAL)
    return [[normalize(own(z)) for own, z in zip(maps, sides, strict=True)] for sides in cells]


def _likelihoods(ranks: np.ndarray, *, lenient: bool) -> np.ndarray:
    """Return how many times likelier each rank is of a right pair than of a wrong one, under several distributions.

    A wrong pair's rank is uniform. A right one's is exponential or, where types are distinct, half-normal.
    """
    scales, powers = (_RANK_SCALES[_RANK_SCALES >= _LENIENT_SCALE], (1,)) if lenient else (_RANK_SCALES, (1, 2))
    scaled, grid = (values[:, None] / scales for values in (ranks, np.linspace(0, 1, 201)))
    return np.hstack([np.exp(-(scaled**power)) / np.exp(-(grid**power)).mean(0) for power in powers])


def judge_ranks(ranks: np.ndarray, *, lenient: bool = False, odds: float = _WRONG_ODDS) -> tuple[float, np.ndarray]:
    """Return the log odds that keypoints with these ranks are not all random, and if so, the trust in each.

    `odds` are those of a wrong one, before its rank is seen.
    """
    ratios = _likelihoods(ranks, lenient=lenient)
    logs = np.log((ratios + odds) / (1 + odds)).sum(0)
    shares = np.exp(logs - logs.max())
    shares, most = shares / shares.sum(), odds
    for _ in range(_ESTIMATES * (len(ranks) >= _MANY)):
        wrong = 1 - (ratios / (ratios + odds) @ shares).mean()
        odds = float(np.clip(wrong / (1 - wrong + 1e-9), _LEAST_WRONG_ODDS, most))
    return float(np.logaddexp.reduce(logs) - np.log(len(logs))), ratios / (ratios + odds) @ shares


def _held_out_ranks(pairs: list[torch.Tensor], trust: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Rank each pair among the others, in a space that is learnt without its fold."""
    ranks, strangers = np.empty(len(order), np.float32), [side[order[:MAX_KEYPOINTS]] for side in pairs]
    for fold in np.array_split(order, _FOLDS):
        weights = torch.from_numpy(trust + 1e-6).to(pairs[0].device)
        weights[fold] = 0
        ranks[fold] = partner_ranks(*projected(pairs, weights, [side[fold] for side in pairs], strangers))
    return ranks


def check_pairs(
    pairs: list[torch.Tensor], compared: list[torch.Tensor], rng: np.random.Generator
) -> tuple[Check, np.ndarray]:
    """Return the check of paired cells as a whole, and the probability that each is right given the others.

    `compared` holds the same cells under the metric that sets each side's types apart.
    """
    size, p_value = len(pairs[0]), _mantel(compared[0], compared[1], rng)
    trust, score = np.ones(size, np.float32), np.nan
    if np.isnan(p_value):
        return Check.untested(size), trust
    order = rng.permutation(size)
    for _ in range(2 * (size >= MIN_PAIRS)):  # The second time, wrong pairs no longer blur the space.
        ranks = _held_out_ranks(pairs, trust, order)
        score = float(ranks.mean()) if np.isnan(score) else score
        trust = judge_ranks(ranks, lenient=size < _TEACH_ALL_TYPES)[1].astype(np.float32)
    return Check(size, score, 0.5, p_value, odds_of(p_value, size)), trust
