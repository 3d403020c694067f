"""The probability that a transferred label is right.

The share of a cell's neighbours whose matches have a label is by itself close to that probability, since noise that
misleads the matches also mixes the neighbours. It fails where a whole type is matched wrongly: one that the other side
lacks, or one whose learnt matches the evidence alone does not bear out.
"""

import torch
from torch.nn.functional import normalize, one_hot

from ..._numeric.neighbors import average, nearest
from ._calibration import Calibration
from ._counterparts import counterpart_odds
from ._matches import Matches

_NEIGHBORS, _GAP_NEIGHBORS = 5, 3
#: An unlabelled landmark has a labelled type unless it is this many times as far from such cells as they are apart.
_STRAY, _LEAST_GAP = 2.5, 0.1
#: Neighbours may have labels this much less often than the average. A few neighbours never show a share of quite 0.
_SPARSE, _LEAST_SHARE = 0.5, 0.03
#: Whatever its share of the reference, a label that rests on false evidence gets at most this probability.
_LUCK = 0.25


def _filled(side: Matches, codes: torch.Tensor, is_bridge: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Give each unlabelled landmark the nearest label in its own modality, and the probability that it has one.

    It has none if it is far from all labelled cells, or if its neighbours lack labels far more often than others do.
    """
    known = codes >= 0
    codes, weights = codes.clone(), known.float()
    if not known.all():
        profiles = normalize(average(side.points, side.neighbors[:, :_NEIGHBORS]))
        labelled = profiles[known]
        distances, rows = (part[:, 0] for part in nearest(profiles[~known], labelled, 1))
        gap = nearest(labelled, labelled, _GAP_NEIGHBORS + 1)[0].sum(1).median() / _GAP_NEIGHBORS
        members = torch.stack([known, ~is_bridge], dim=1).float()
        around = average(members, side.neighbors[:, : 2 * _NEIGHBORS])[~known]
        share = (around[:, 0] + _LEAST_SHARE) / (around[:, 1] + _LEAST_SHARE) / (known.sum() / (~is_bridge).sum())
        weights[~known] = (share / _SPARSE).clamp(max=1) / (1 + (distances / (gap + _LEAST_GAP) / _STRAY) ** 4)
        codes[~known] = codes[known][rows]
    return codes, weights


def label_probabilities(
    own: Matches, other: Matches, codes: torch.Tensor, is_bridge: torch.Tensor, reliability: float, fitted: Calibration
) -> torch.Tensor:
    """Return the probability of each label at each landmark. What a row lacks of 1 goes to types without a label.

    `codes` has a label, or -1, for each landmark of the `other` side. Where `is_bridge`, it stands for no type.
    `reliability` is the probability that the evidence is true.
    """
    codes, weights = _filled(other, codes, is_bridge)
    members = one_hot(codes).float()
    votes, assent = (own.smooth(average(members, matches)) for matches in (own.learnt, own.direct))
    odds = counterpart_odds(own, other, weights, is_bridge, fitted.weights)
    odds = odds + fitted.dissent + (fitted.assent - fitted.dissent) * assent
    return (votes**fitted.vote_power * odds.sigmoid()).lerp(members.mean(0).clamp(max=_LUCK), 1 - reliability)
