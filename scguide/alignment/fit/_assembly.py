"""Complete the refined method's embedding with what its kind of evidence adds, and keep the matches behind it."""

import torch
from torch.nn.functional import normalize

from .._cca import Affine
from ..evidence import LinkedCells
from ..landmarks import Landmarks, Located, TypeMetric, beside_rare_groups
from ..trust import Matches
from ._joint import WIDTH, JointEncoder, LevelCost, Part, View, build_encoders

#: With the fewest keypoints. In full, the metric blurs the types that its clusters did not find.
METRIC_STRENGTH = 0.7

#: Beyond this share of noise, a cell's distance from the centre is mostly its depth, and only its direction is kept.
_DIRECTIONS_NOISE = 0.42
#: How far a reference type without a keypoint is set apart, or it would draw in the query cells of the type beside it.
_APART = 1.5
#: Up to the first gap from a keypoint, a cell is of its type. From the second, it is surely not.
_SAME_TYPE, _OTHER_TYPE = 0.6, 0.95
#: The weight of the reference's own space with the fewest keypoints, and the ridge of the regression into it.
_REFERENCE_WEIGHT, _REFERENCE_RIDGE = 1.1, 0.1
_KEYPOINT_NEED = 0.5  # Beside links, a type without a keypoint is only this suspect.
_LINK_WEIGHT = 0.7  # Beside the learnt space.


def _link_part(contrasts: list[torch.Tensor], views: list[View], located: list[Located]) -> Part:
    """Return the leading components of the linked features, with maps that predict them for cells that lack them."""
    covariance = torch.cat(contrasts).T.cov().double()
    covariance.diagonal().add_(1e-6 * covariance.diagonal().mean())  # LAPACK can fail on many columns of zeros.
    axes = torch.linalg.eigh(covariance).eigenvectors[:, -WIDTH:].float()
    images = [side @ axes for side in contrasts]
    denoised = [view.denoise(at.points, at.neighbors) for view, at in zip(views, located, strict=True)]
    return Part(list(map(Affine.fit, denoised, images)), _LINK_WEIGHT, images)


def _reference_part(keypoints: list[Located], metric: torch.Tensor, weight: float) -> Part:
    """Return the reference's own space. A few keypoints span so little of it that their projections merge its types."""
    x, y = (at.points for at in keypoints)
    centring = Affine(metric, -y.mean(0) @ metric)
    return Part([Affine.fit(x, y, _REFERENCE_RIDGE).then(centring), centring], weight)


def _directions(part: Part, views: list[View], located: list[Located]) -> list[torch.Tensor]:
    """Return the landmarks in one part alone, as far apart on average as in the embedding."""
    cells = (view.denoise(at.points, at.neighbors) for view, at in zip(views, located, strict=True))
    images = part.images or [own(points) for own, points in zip(part.maps, cells, strict=True)]
    return [0.5**0.5 * normalize(side) for side in images]


def embed_by_keypoints(
    landmarks: Landmarks, views: list[View], keypoints: list[Located], parts: list[Part], coverage: float, noise: float
) -> tuple[list[JointEncoder], list[Matches]]:
    """Finish a fit without links. The last of the `parts` is from the keypoints alone.

    `coverage`, from 0 to 1, is how well their number covers the types.
    """
    located, scarcity = landmarks.located, 1 - coverage
    gaps = list(map(TypeMetric.gaps, landmarks.types, located, keypoints))
    encoders, sought = build_encoders(
        landmarks,
        views,
        [*parts, _reference_part(keypoints, landmarks.types[1].matrix(METRIC_STRENGTH), _REFERENCE_WEIGHT * scarcity)],
        directions=noise > _DIRECTIONS_NOISE,
        mixing=coverage,
        apart=_APART * scarcity * (gaps[1] - _OTHER_TYPE).clamp(min=0),
    )
    # A projection from the pairs is blind to what sets a type without pairs apart, so that is added as an axis.
    strange = [(gap - _SAME_TYPE).clamp(min=0) for gap in gaps]
    direct = [torch.cat(both, dim=1) for both in zip(_directions(parts[-1], views, located), strange, strict=True)]
    return encoders, Matches.both(landmarks, sought, beside_rare_groups(landmarks, direct))


def embed_by_links(
    landmarks: Landmarks,
    views: list[View],
    linked: LinkedCells,
    parts: list[Part],
    contrasts: list[torch.Tensor],
    keypoint_share: float,
) -> tuple[list[JointEncoder], list[Matches]]:
    """Finish a fit with links, given their `contrasts` under the last plan."""
    located = landmarks.located
    parts = [*parts, part := _link_part(contrasts, views, located)]
    level_cost = LevelCost(linked.levels, linked.level_share * (1 - keypoint_share))
    encoders, sought = build_encoders(landmarks, views, parts, directions=True, mixing=1.0, level_cost=level_cost)
    direct = beside_rare_groups(landmarks, level_cost.beside(_directions(part, views, located)))
    return encoders, Matches.both(landmarks, sought, direct, _KEYPOINT_NEED)
