"""The refined method's embedding: a linear map of denoised cells, with local corrections."""

from dataclasses import dataclass

import torch

from ..._numeric.neighbors import average, nearest
from ..plan import Located, Neighborhood
from ..trust import support
from ._cca import Affine

_WIDTH = 32
_MASS_DECAY = 0.35
_MATCHES = 10
_SHIFT_ROUNDS, _SHIFT_CELLS = 2, 800
_SHIFT_POWER = 8  # A remote population may have no counterpart, so it must hardly move.
_AMBIGUITY_WEIGHT = 0.5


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


@dataclass(frozen=True)
class JointEncoder:
    """Embeds the cells of one modality."""

    view: View
    linear: Affine
    #: For each landmark, what is added to the linear map around it.
    shift: torch.Tensor
    #: For each landmark, from 0 to 1: how widely its matches are spread over the other modality.
    ambiguity: torch.Tensor

    @property
    def home(self) -> Neighborhood:
        """The landmarks."""
        return self.view.home

    @property
    def width(self) -> int:
        """The dimension of the embedding."""
        return len(self.linear.offset)

    def __call__(self, points: torch.Tensor) -> torch.Tensor:
        """Return the embedding of unit vectors, then their confidence and their weight in transport."""
        at = self.home.locate(points)
        # Noise alone spreads any cell's matches somewhat, so only a wide spread counts.
        clarity = 1 - _AMBIGUITY_WEIGHT * average(self.ambiguity, at.neighbors[:, :3]) ** 4
        confidence = support(average(self.view.remoteness, at.neighbors)) * clarity
        embedding = self.linear(self.view.denoise(at.points, at.neighbors)) + average(self.shift, at.neighbors)
        return torch.cat([embedding, confidence, self.view.weight(at.neighbors)], dim=1)


def _spread(maps: list[Affine], cells: list[torch.Tensor]) -> float:
    """Return the root mean squared distance between a random cell of each side."""
    return float(sum(own(points).var(0).sum() for own, points in zip(maps, cells, strict=True))) ** 0.5 + 1e-9


def _ambiguity(own: torch.Tensor, other: torch.Tensor, profiles: torch.Tensor) -> torch.Tensor:
    """Return the variance of each cell's matches in their own modality, as a share of that modality's variance."""
    matches = nearest(own, other, _MATCHES)[1]
    squares = average(profiles.square().sum(1, keepdim=True), matches)
    scatter = squares - average(profiles, matches).square().sum(1, keepdim=True)
    return (scatter / (profiles.var(0).sum() + 1e-12)).clamp(0, 1)


def _shifts(placed: list[torch.Tensor], views: list[View], cells: list[Located]) -> list[torch.Tensor]:
    """Move each neighbourhood halfway to its matches, a few times. Remote cells move little and attract little.

    A linear map leaves the two views of a type side by side, and UMAP or Leiden would then split it by modality.
    """
    shifts = [torch.zeros_like(points) for points in placed]
    weights = [view.weight(at.neighbors) for view, at in zip(views, cells, strict=True)]
    for _ in range(_SHIFT_ROUNDS):
        moved = [points + average(shift, at.neighbors) for points, shift, at in zip(placed, shifts, cells, strict=True)]
        for side, own in enumerate(moved):
            some = slice(None, None, -(-len(moved[1 - side]) // _SHIFT_CELLS))
            other, k = moved[1 - side][some], min(_MATCHES, views[1 - side].home.n_neighbors)
            matches = nearest(own, other, k, weights[1 - side][some, 0].log())[1]
            shifts[side] += (
                weights[side] ** _SHIFT_POWER / 2 * average(average(other, matches) - own, cells[side].neighbors)
            )
    return shifts


def build_encoders(
    views: list[View], located: list[Located], learnt: list[Affine], pairs_only: list[Affine], weight: float
) -> list[JointEncoder]:
    """Join two canonical projections of the denoised landmarks, and keep the leading principal components.

    The projection from the pairs alone, which has this `weight`, guards against a plan that went wrong. In the
    result, two random cells are a squared distance of about 1 apart.
    """
    cells = [view.denoise(at.points, at.neighbors) for view, at in zip(views, located, strict=True)]
    a, b = 1 / _spread(learnt, cells), weight / _spread(pairs_only, cells)
    maps = [
        Affine(torch.cat([a * one.weights, b * two.weights], dim=1), torch.cat([a * one.offset, b * two.offset]))
        for one, two in zip(learnt, pairs_only, strict=True)
    ]
    everyone = torch.cat([own(points) for own, points in zip(maps, cells, strict=True)])
    axes = torch.linalg.eigh(everyone.double().T.cov()).eigenvectors.flip(1)[:, :_WIDTH].float()
    axes = axes / (1 + weight**2) ** 0.5
    maps = [Affine(own.weights @ axes, (own.offset - everyone.mean(0)) @ axes) for own in maps]
    placed = [own(points) for own, points in zip(maps, cells, strict=True)]
    ambiguities = [_ambiguity(placed[side], placed[1 - side], views[1 - side].smoothed) for side in (0, 1)]
    return list(map(JointEncoder, views, maps, _shifts(placed, views, located), ambiguities))
