"""Ridge canonical correlation between two modalities, from pairs and a transport plan."""

from dataclasses import dataclass

import torch


@dataclass(frozen=True)
class Affine:
    """The map ``points @ weights + offset``."""

    weights: torch.Tensor
    offset: torch.Tensor

    def __call__(self, points: torch.Tensor) -> torch.Tensor:
        """Apply the map."""
        return torch.addmm(self.offset, points, self.weights)

    @classmethod
    def fit(cls, points: torch.Tensor, images: torch.Tensor, ridge: float = 0.0) -> "Affine":
        """Return the map that takes the points closest to their images. `ridge` is a share of their mean variance."""
        centred = (points - points.mean(0)).double()
        gram = centred.T @ centred
        gram.diagonal().add_(1e-4 * len(points) + ridge * gram.diagonal().mean())
        weights = torch.linalg.solve(gram, centred.T @ images.double()).float()
        return cls(weights, images.mean(0) - points.mean(0) @ weights)

    def then(self, other: "Affine") -> "Affine":
        """Return this map followed by the other."""
        return Affine(self.weights @ other.weights, other(self.offset[None])[0])

    def scaled(self, factor: float) -> "Affine":
        """Return this map times a number."""
        return Affine(self.weights * factor, self.offset * factor)


@dataclass(frozen=True)
class Moments:
    """The mean and the second moment of both modalities' features, side by side, under some coupling."""

    mean: torch.Tensor
    square: torch.Tensor
    n_query_features: int

    @classmethod
    def of_pairs(cls, x: torch.Tensor, y: torch.Tensor, weights: torch.Tensor) -> "Moments":
        """Couple row to row, with weights of any sum."""
        both, shares = torch.cat([x, y], dim=1).double(), weights.double() / weights.sum()
        return cls(shares @ both, both.T * shares @ both, x.shape[1])

    def mix(self, other: "Moments", share: float) -> "Moments":
        """Give `other` that share of the mass."""
        return Moments(self.mean.lerp(other.mean, share), self.square.lerp(other.square, share), self.n_query_features)

    def canonical(self, ridge: float, power: float, metrics: list[torch.Tensor] | None = None) -> list[Affine]:
        """Return each side's projection.

        `ridge` is a share of the largest variance, after each side is mapped by its matrix in `metrics`. Components
        are scaled by their correlation to the `power`.
        """
        covariance, split = self.square - self.mean.outer(self.mean), self.n_query_features
        sides, whiteners = (slice(split), slice(split, None)), []
        for rank, side in enumerate(sides):
            own = covariance[side, side]
            metric = (
                torch.eye(len(own), dtype=own.dtype, device=own.device) if metrics is None else metrics[rank].double()
            )
            values, vectors = torch.linalg.eigh(metric.T @ own @ metric)
            whiteners.append(metric @ vectors / (values.clamp(min=0) + ridge * values[-1].clamp(min=1e-9)).sqrt())
        whitened = whiteners[0].T @ covariance[sides] @ whiteners[1]
        left, strength, right = torch.linalg.svd(whitened, full_matrices=False)
        strength = strength / strength[0].clamp(min=1e-12)
        strength = (strength * (strength > 1e-4)) ** power
        weights = (whiteners[0] @ left * strength, whiteners[1] @ right.T * strength)
        return [Affine(w.float(), (-self.mean[side] @ w).float()) for w, side in zip(weights, sides, strict=True)]
