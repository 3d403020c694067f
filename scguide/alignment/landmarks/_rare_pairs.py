"""Which rare population of the query is which of the reference. No map that is learnt from all cells can tell."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import torch

from ..._numeric.neighbors import nearest
from ._landmarks import Landmarks
from ._neighborhood import Neighborhood
from ._rare_groups import RareGroups

#: Where two random cells are about 1 apart: how far joined groups lie from all else, to be matched and when embedded.
_SOUGHT_APART, _EMBEDDED_APART = 2.0, 0.8
#: Links join two rare groups if at least this share of the so many matches of each lies in the other.
_MUTUAL, _MATCHES = 0.3, 10
#: A pair's end counts as in a rare group from the first depth on. Its other end makes up for the doubt. Only from
#: the second does it speak against a join.
_MIN_DEPTH, _SURE_DEPTH = -4, 10


def keypoint_rare_groups(
    rare_groups: Sequence[RareGroups | None], keypoints: Sequence[torch.Tensor]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rare groups of both ends of each keypoint, or -1, and how deep in them those lie."""
    ends, depths = np.full((2, len(keypoints[0]), 2), -1.0)
    for side, (own, points) in enumerate(zip(rare_groups, keypoints, strict=True)):
        if own is not None:
            codes, depths[:, side] = (part.cpu().numpy() for part in own.locate(points))
            ends[:, side] = np.where(depths[:, side] > _MIN_DEPTH, codes, -1)
    return ends.astype(np.int64), depths


def _one_hot(neighborhood: Neighborhood) -> torch.Tensor:
    """Return a column for each rare group, which is 1 for its landmarks."""
    groups, codes = neighborhood.islands, neighborhood.codes
    if groups is None or codes is None:
        return neighborhood.landmarks[:, :0]
    return (codes[:, None] == torch.arange(len(groups), device=codes.device)).float()


def _groups(joins: Iterable[Sequence[int]]) -> list[tuple[set[int], set[int]]]:
    """Return the rare groups of each side that hang together. Only one side may tell two subtypes apart."""
    groups: list[tuple[set[int], set[int]]] = []
    for one, other in joins:
        met = [own for own in groups if one in own[0] or other in own[1]]
        merged = ({one}.union(*(own[0] for own in met)), {other}.union(*(own[1] for own in met)))
        groups = [*(own for own in groups if own not in met), merged]
    return groups


def _paired(ends: np.ndarray, depths: np.ndarray) -> list[tuple[int, int]]:
    """Return the rare groups that pairs join, given the rare group at each of their ends and how deep in it that lies.

    A wrong pair hardly ever has a rare cell at both ends, so one such pair is believed, unless as many others of either
    rare group lead to the common types. Of those only the deeper count: among many pairs, some are strays.
    """
    joined, is_join = [], (ends >= 0).all(1)
    for group in _groups(np.unique(ends[is_join], axis=0).tolist()):
        inside = np.column_stack([np.isin(column, list(own)) for column, own in zip(ends.T, group, strict=True)])
        agree = inside.all(1)
        deep = inside & (depths >= np.median(depths[agree], axis=0).clip(min=_SURE_DEPTH))
        if agree.sum() > deep[~agree].sum(0).max():
            joined += [(one, other) for one, other in np.unique(ends[agree], axis=0).tolist()]
    return joined


def linked_rare_groups(landmarks: Landmarks, points: list[torch.Tensor]) -> list[tuple[int, int]]:
    """Return the rare groups whose landmarks are each other's nearest in a common space."""
    members = [[torch.nonzero(own)[:, 0] for own in _one_hot(side).T] for side in landmarks.neighborhoods]
    shares = []
    for side, (own, others) in enumerate(zip(members, members[::-1], strict=True)):
        matches = [nearest(points[side][rows], points[1 - side], _MATCHES)[1] for rows in own]
        shares.append(
            [[int(torch.isin(found, rows).sum()) / max(1, found.numel()) for rows in others] for found in matches]
        )
    mutual = np.minimum(shares[0], np.transpose(shares[1]))
    return [(one, other) for one, other in np.argwhere(mutual >= _MUTUAL).tolist()]


def join_rare_groups(
    query: RareGroups, reference: RareGroups, keypoints: list[torch.Tensor], linked: list[tuple[int, int]]
) -> tuple[RareGroups | None, RareGroups | None]:
    """Keep the rare groups that `keypoints` join or that are `linked`, in the same order on both sides.

    The others are mostly doublets and debris, which would weigh like types.
    """
    paired = _paired(*keypoint_rare_groups((query, reference), keypoints))
    taken = [{both[side] for both in paired} for side in (0, 1)]
    groups = _groups([*paired, *(both for both in linked if both[0] not in taken[0] or both[1] not in taken[1])])
    if not groups:
        return None, None
    return query.only([sorted(own) for own, _ in groups]), reference.only([sorted(own) for _, own in groups])


def beside_rare_groups(landmarks: Landmarks, points: list[torch.Tensor]) -> list[torch.Tensor]:
    """Add an axis for each two joined rare groups, along which they lie together and far from all else."""
    sides = zip(points, landmarks.neighborhoods, strict=True)
    return [torch.cat([own, _SOUGHT_APART * _one_hot(neighborhood)], dim=1) for own, neighborhood in sides]


def rare_offsets(landmarks: Landmarks) -> torch.Tensor:
    """Return up to two columns that move each rare group of the reference its own way, and no other landmark."""
    members = _one_hot(landmarks.neighborhoods[1])
    count = members.shape[1]
    angles = torch.arange(count, device=members.device).float() * (2 * math.pi / max(count, 1))
    return _EMBEDDED_APART * members @ torch.stack([angles.cos(), angles.sin()], 1)[:, : (count > 0) + (count > 2)]
