"""The refined method's embedding: canonical components, beside each cell's expected profile in the other modality."""

from dataclasses import dataclass

import torch

from ._cca import Affine
from ._neighborhood import Neighborhood, support
from ._neighbors import average

_WIDTH = 32
_BANDWIDTH = 0.03
_PROFILE_WEIGHT = 0.6
_PAIRS_ONLY_WEIGHT = 0.9
_MASS_DECAY = 0.35
_AMBIGUITY_WEIGHT = 0.25


@dataclass(frozen=True)
class View:
    """One modality's landmarks, smoothed, and what is known about them."""

    home: Neighborhood
    #: Each landmark averaged over its neighbours. Averaging these again smooths any cell twice.
    smoothed: torch.Tensor
    remoteness: torch.Tensor
    #: How far a cell moves towards its twice smoothed self before it is embedded.
    smoothing: float

    def denoise(self, points: torch.Tensor, neighbors: torch.Tensor) -> torch.Tensor:
        """Return the profile that is embedded."""
        return points.lerp(average(self.smoothed, neighbors), self.smoothing)

    def weight(self, neighbors: torch.Tensor) -> torch.Tensor:
        """Return a mass that falls as a cell gets more remote than the average landmark."""
        excess = (average(self.remoteness, neighbors) - self.remoteness.mean()) / (self.remoteness.std() + 1e-6)
        return (-_MASS_DECAY * excess.clamp(0, 10)).exp()


def _attend(logits: torch.Tensor) -> torch.Tensor:
    weights = logits.sub_(logits.amax(1, keepdim=True)).clamp_(min=-30).exp_()
    return weights.div_(weights.sum(1, keepdim=True))


@dataclass(frozen=True)
class JointEncoder:
    """Embeds a denoised cell ``h`` at ``linear(h) + softmax(affinity(h)) @ values``."""

    view: View
    linear: Affine
    #: The log affinity to each of some cells of the other modality, and their share of the embedding.
    affinity: Affine
    values: torch.Tensor

    @property
    def home(self) -> Neighborhood:
        """The landmarks."""
        return self.view.home

    @property
    def width(self) -> int:
        """The dimension of the embedding."""
        return self.values.shape[1]

    def __call__(self, points: torch.Tensor) -> torch.Tensor:
        """Return the embedding of unit vectors, then their confidence and their weight in transport."""
        at = self.home.locate(points)
        profile = self.view.denoise(at.points, at.neighbors)
        attention = _attend(self.affinity(profile))
        expected = attention @ self.values
        scatter = attention @ self.values.square().sum(1, keepdim=True) - expected.square().sum(1, keepdim=True)
        ambiguity = (scatter / (self.values.var(0).sum() + 1e-12)).clamp(0, 1)
        confidence = support(average(self.view.remoteness, at.neighbors)) * (1 - _AMBIGUITY_WEIGHT * ambiguity.square())
        return torch.cat([self.linear(profile) + expected, confidence, self.view.weight(at.neighbors)], dim=1)


def _spread(x: torch.Tensor, y: torch.Tensor) -> float:
    return float(x.var(0).sum() + y.var(0).sum()) ** 0.5 + 1e-9


def _side_by_side(blocks: list[list[Affine]], weights: list[float], cells: list[torch.Tensor]) -> list[Affine]:
    """Join spaces, each with a total variance in proportion to its squared weight, and together of 1."""
    norm = sum(weight**2 for weight in weights) ** 0.5
    scales = [w / norm / _spread(a(cells[0]), b(cells[1])) for (a, b), w in zip(blocks, weights, strict=True)]
    return [
        Affine(
            torch.cat([block[side].weights * scale for block, scale in zip(blocks, scales, strict=True)], dim=1),
            torch.cat([block[side].offset * scale for block, scale in zip(blocks, scales, strict=True)]),
        )
        for side in (0, 1)
    ]


def build_encoders(
    views: list[View], cells: list[torch.Tensor], learnt: list[Affine], pairs_only: list[Affine]
) -> list[JointEncoder]:
    """Combine two canonical projections. `cells` are denoised samples of each side, which the other attends to.

    A cell's full description is its canonical components, its profile in the source and its profile in the target,
    of which one is measured and one expected. The embedding is the leading principal components of that, scaled so
    that two random cells are a squared distance of 1 apart.
    """
    maps = _side_by_side([learnt, pairs_only], [1, _PAIRS_ONLY_WEIGHT], cells)
    shared = [project(points) for project, points in zip(maps, cells, strict=True)]
    affinities = [
        Affine(2 * own.weights @ other.T / _BANDWIDTH, (2 * other @ own.offset - other.square().sum(1)) / _BANDWIDTH)
        for own, other in zip(maps, shared[::-1], strict=True)
    ]
    x, y = cells
    expected_y, expected_x = _attend(affinities[0](x)) @ y, _attend(affinities[1](y)) @ x
    scales = [_PROFILE_WEIGHT / _spread(*block) for block in ((x, expected_x), (expected_y, y))]
    full = [
        torch.cat([shared[0], x * scales[0], expected_y * scales[1]], dim=1),
        torch.cat([shared[1], expected_x * scales[0], y * scales[1]], dim=1),
    ]
    centre = torch.cat(full).mean(0)
    axes = torch.linalg.eigh(torch.cat(full).double().T.cov()).eigenvectors.flip(1)[:, :_WIDTH].float()
    axes = axes / _spread(full[0] @ axes, full[1] @ axes)
    on_shared, *on_profiles = axes.split([shared[0].shape[1], x.shape[1], y.shape[1]])
    on_profiles = [part * scale for part, scale in zip(on_profiles, scales, strict=True)]
    return [
        JointEncoder(
            views[side],
            Affine(maps[side].weights @ on_shared + on_profiles[side], maps[side].offset @ on_shared - centre @ axes),
            affinities[side],
            cells[1 - side] @ on_profiles[1 - side],
        )
        for side in (0, 1)
    ]
