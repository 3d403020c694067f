"""Maps of one pass: barycentric projection, its manifold variant, and manifold sampling."""

from collections.abc import Callable

import numpy as np
import torch
from torch import nn

from ._batches import Batch, Sampler
from ._training import Trainer

NOISE_SIZE = 128

_CRITIC_STEPS = 3
_PENALTY = 10  # The paper's beta.

Encoder = Callable[[torch.Tensor], torch.Tensor]


def _projection_loss(images: torch.Tensor, batch: Batch, encoder: Encoder | None) -> torch.Tensor:
    """Return the plan's mean squared distance from images to targets, up to a constant."""
    gap = images - batch.barycentres() if encoder is None else encoder(images) - encoder(batch.partners()).detach()
    return gap.flatten(1).square().sum(1).mean()


def _critic_loss(critic: Encoder, real: torch.Tensor, fake: torch.Tensor) -> torch.Tensor:
    """Return WGAN-GP's loss, for a critic that is to score fakes high."""
    shares = torch.rand(len(real), *[1] * (real.ndim - 1)).to(real.device)
    between = real.lerp(fake, shares).requires_grad_()
    (slope,) = torch.autograd.grad(critic(between).sum(), between, create_graph=True)
    return critic(real).mean() - critic(fake).mean() + _PENALTY * (slope.flatten(1).norm(dim=1) - 1).square().mean()


class Projection(Trainer):
    """BP."""

    def __init__(self, network: nn.Module, sampler: Sampler, encoder: Encoder | None) -> None:
        super().__init__(main=network)
        self.sampler, self.encoder = sampler, encoder

    def step(self, rng: np.random.Generator) -> None:
        """Regress on the barycentres."""
        batch = self.sampler(rng)
        self.descend("main", _projection_loss(self.networks["main"](batch.x), batch, self.encoder))


class ManifoldProjection(Trainer):
    """MBP."""

    betas = (0.5, 0.9)

    def __init__(
        self, network: nn.Module, critic: nn.Module, sampler: Sampler, encoder: Encoder | None, weight: float
    ) -> None:
        super().__init__(main=network, critic=critic)
        self.sampler, self.encoder, self.weight = sampler, encoder, weight

    def step(self, rng: np.random.Generator) -> None:
        """Train the critic against the whole target, then the map against both losses."""
        batch, critic = self.sampler(rng), self.networks["critic"]
        images = self.networks["main"](batch.x)
        for _ in range(_CRITIC_STEPS):
            self.descend("critic", _critic_loss(critic, self.sampler.targets(len(images), rng), images.detach()))
        self.descend("main", self.weight * _projection_loss(images, batch, self.encoder) + critic(images).mean())


class ManifoldSampling(Trainer):
    """MSP."""

    betas = (0.5, 0.9)

    def __init__(self, network: nn.Module, critic: nn.Module, sampler: Sampler) -> None:
        super().__init__(main=network, critic=critic)
        self.sampler = sampler

    def step(self, rng: np.random.Generator) -> None:
        """Train a critic that sees the source against the plan's conditional, then the map against it."""
        batch = self.sampler(rng)

        def critic(y: torch.Tensor) -> torch.Tensor:
            return self.networks["critic"](batch.x, y)

        images = self.networks["main"](batch.x, torch.randn(len(batch.x), NOISE_SIZE).to(batch.x.device))
        for _ in range(_CRITIC_STEPS):
            self.descend("critic", _critic_loss(critic, batch.partners(), images.detach()))
        self.descend("main", critic(images).mean())
