"""Which rare population of the source is which of the target. No map that is learnt from all cells can tell."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import torch

from ..._numeric.neighbors import nearest
from ._islands import Islands
from ._landmarks import Landmarks
from ._neighborhood import Neighborhood

#: Where two random cells are about 1 apart: how far joined islands lie from all else, to be matched and when embedded.
_SOUGHT_APART, _EMBEDDED_APART = 2.0, 0.8
#: Links join two islands if at least this share of the so many matches of each lies in the other.
_MUTUAL, _MATCHES = 0.3, 10
#: A pair's end counts as on an island from the first depth on. Its other end makes up for the doubt. Only from
#: the second does it speak against a join.
_SHORE, _INLAND = -4, 10


def keypoint_islands(
    islands: Sequence[Islands | None], keypoints: Sequence[torch.Tensor]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the islands of both ends of each keypoint, or -1, and how deep in them those lie."""
    ends, depths = np.full((2, len(keypoints[0]), 2), -1.0)
    for side, (own, points) in enumerate(zip(islands, keypoints, strict=True)):
        if own is not None:
            codes, depths[:, side] = (part.cpu().numpy() for part in own.locate(points))
            ends[:, side] = np.where(depths[:, side] > _SHORE, codes, -1)
    return ends.astype(np.int64), depths


def _one_hot(home: Neighborhood) -> torch.Tensor:
    """Return a column for each island, which is 1 for its landmarks."""
    if home.islands is None or home.codes is None:
        return home.landmarks[:, :0]
    return (home.codes[:, None] == torch.arange(len(home.islands), device=home.codes.device)).float()


def _groups(joins: Iterable[Sequence[int]]) -> list[tuple[set[int], set[int]]]:
    """Return the islands of each side that hang together. Only one side may tell two subtypes apart."""
    groups: list[tuple[set[int], set[int]]] = []
    for one, other in joins:
        met = [own for own in groups if one in own[0] or other in own[1]]
        merged = ({one}.union(*(own[0] for own in met)), {other}.union(*(own[1] for own in met)))
        groups = [*(own for own in groups if own not in met), merged]
    return groups


def _paired(ends: np.ndarray, depths: np.ndarray) -> list[tuple[int, int]]:
    """Return the islands that pairs join, given the island at each of their ends and how deep in it that lies.

    A wrong pair hardly ever has a rare cell at both ends, so one such pair is believed, unless as many others of either
    island lead to the common types. Of those only the deeper count: among many pairs, some are strays.
    """
    joined, is_join = [], (ends >= 0).all(1)
    for group in _groups(np.unique(ends[is_join], axis=0).tolist()):
        inside = np.column_stack([np.isin(column, list(own)) for column, own in zip(ends.T, group, strict=True)])
        agree = inside.all(1)
        if agree.sum() > (inside & (depths >= np.median(depths[agree], axis=0).clip(min=_INLAND)))[~agree].sum(0).max():
            joined += [(one, other) for one, other in np.unique(ends[agree], axis=0).tolist()]
    return joined


def linked_islands(landmarks: Landmarks, points: list[torch.Tensor]) -> list[tuple[int, int]]:
    """Return the islands whose landmarks are each other's nearest in a common space."""
    members = [[torch.nonzero(own)[:, 0] for own in _one_hot(home).T] for home in landmarks.homes]
    shares = []
    for side, (own, others) in enumerate(zip(members, members[::-1], strict=True)):
        matches = [nearest(points[side][rows], points[1 - side], _MATCHES)[1] for rows in own]
        shares.append(
            [[int(torch.isin(found, rows).sum()) / max(1, found.numel()) for rows in others] for found in matches]
        )
    mutual = np.minimum(shares[0], np.transpose(shares[1]))
    return [(one, other) for one, other in np.argwhere(mutual >= _MUTUAL).tolist()]


def join_islands(
    source: Islands, target: Islands, keypoints: list[torch.Tensor], linked: list[tuple[int, int]]
) -> tuple[Islands | None, Islands | None]:
    """Keep the islands that `keypoints` join or that are `linked`, in the same order on both sides.

    The others are mostly doublets and debris, which would weigh like types.
    """
    paired = _paired(*keypoint_islands((source, target), keypoints))
    taken = [{both[side] for both in paired} for side in (0, 1)]
    groups = _groups([*paired, *(both for both in linked if both[0] not in taken[0] or both[1] not in taken[1])])
    if not groups:
        return None, None
    return source.only([sorted(own) for own, _ in groups]), target.only([sorted(own) for _, own in groups])


def beside_islands(landmarks: Landmarks, points: list[torch.Tensor]) -> list[torch.Tensor]:
    """Add an axis for each two joined islands, along which they lie together and far from all else."""
    sides = zip(points, landmarks.homes, strict=True)
    return [torch.cat([own, _SOUGHT_APART * _one_hot(home)], dim=1) for own, home in sides]


def island_offsets(landmarks: Landmarks) -> torch.Tensor:
    """Return up to two columns that move each island of the target its own way, and no other landmark."""
    members = _one_hot(landmarks.homes[1])
    count = members.shape[1]
    angles = torch.arange(count, device=members.device).float() * (2 * math.pi / max(count, 1))
    return _EMBEDDED_APART * members @ torch.stack([angles.cos(), angles.sin()], 1)[:, : (count > 0) + (count > 2)]
