"""Keypoints for the paper's models where there are only links: the matches that the refined method is surest of."""

import torch

from ..._numeric.neighbors import average, nearest
from ..landmarks import Sample
from ._encoders import Encoder

_PROMOTED = 32
_MEMBERS = 10  # Each keypoint is the mean of this many cells a side, since one cell's match is noisy.
_LEAST_CONFIDENCE = 0.5


def _farthest(points: torch.Tensor, count: int) -> list[int]:
    """Pick points that cover the others, from the most central one outwards."""
    chosen = [int((points - points.mean(0)).square().sum(1).argmin())]
    gaps = (points - points[chosen[0]]).square().sum(1)
    while len(chosen) < min(count, len(points)):
        chosen.append(int(gaps.argmax()))
        gaps = torch.minimum(gaps, (points - points[chosen[-1]]).square().sum(1))
    return chosen


def promote_matches(sample: Sample, encoders: list[Encoder]) -> list[torch.Tensor]:
    """Return each side's centres of matched neighbourhoods, spread over all types that both hold."""
    query, reference = (encoder(side.points) for encoder, side in zip(encoders, sample.sides, strict=True))
    x, y, confidence = query[:, :-2], reference[:, :-2], query[:, -2]
    k = max(1, min(_MEMBERS, min(len(x), len(y)) // 10))
    sure = x[confidence >= confidence.median().clamp(max=_LEAST_CONFIDENCE)]
    smoothed = average(x, nearest(sure, x, k)[1])
    seeds = smoothed[_farthest(smoothed, max(2, min(_PROMOTED, len(x) // 10)))]
    return [average(side.points, nearest(seeds, z, k)[1]) for side, z in zip(sample.sides, (x, y), strict=True)]
