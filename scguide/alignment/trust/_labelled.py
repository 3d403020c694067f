"""Which landmarks are of a type that has a label, where a column is filled for only some cells."""

import torch
from torch.nn.functional import normalize

from ..._numeric.neighbors import average, nearest
from ._matches import Matches

_NEIGHBORS, _GAP_NEIGHBORS = 5, 3
#: An unlabelled landmark has a labelled type unless it is this many times as far from such cells as they are apart.
_STRAY, _LEAST_GAP = 2.5, 0.1
#: Neighbours may have labels this much less often than the average. A few neighbours never show a share of quite 0.
_SPARSE, _LEAST_SHARE = 0.5, 0.03


def filled(side: Matches, codes: torch.Tensor, is_bridge: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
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
