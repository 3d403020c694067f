"""The decoding half of a small autoencoder for photographs of 64 pixels.

A loss on pixels alone blurs away fur and stripes, so a critic of patches is trained with it.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import nn

from scguide._seeding import seeded_torch
from scguide.neural._training import Schedule, Trainer, digest

_BATCH = 16


def _decoder(n_inputs: int) -> nn.Module:
    layers = [nn.Linear(n_inputs, 256), nn.ReLU(), nn.Linear(256, 96 * 16), nn.Unflatten(1, (96, 4, 4)), nn.ReLU()]
    for before, after in pairwise((96, 64, 48, 24)):
        layers += [nn.ConvTranspose2d(before, after, 4, 2, 1), nn.GroupNorm(8, after), nn.SiLU()]
    return nn.Sequential(*layers, nn.Conv2d(24, 12, 3, 1, 1), nn.PixelShuffle(2), nn.Sigmoid())


class _PatchCritic(nn.Module):
    def __init__(self, n_inputs: int) -> None:
        super().__init__()
        pairs = pairwise((3, 24, 48, 64))
        self.body = nn.Sequential(*(m for pair in pairs for m in (nn.Conv2d(*pair, 4, 2, 1), nn.LeakyReLU(0.2))))
        self.direction = nn.Linear(n_inputs, 64)

    def forward(self, pictures: torch.Tensor, codes: torch.Tensor) -> torch.Tensor:
        return torch.einsum("bchw,bc->bhw", self.body(4 * pictures - 2), self.direction(codes))


class _Decoding(Trainer):
    betas = (0.5, 0.99)

    def __init__(self, codes: torch.Tensor, pictures: torch.Tensor, device: str) -> None:
        super().__init__(main=_decoder(codes.shape[1]).to(device), critic=_PatchCritic(codes.shape[1]).to(device))
        self.codes, self.pictures = codes.to(device), pictures.to(device)
        self.pixel_weight, self.jitter = 40, 0.0

    def step(self, rng: np.random.Generator) -> None:
        rows, critic = rng.integers(len(self.codes), size=_BATCH), self.networks["critic"]
        codes, real = self.codes[rows], self.pictures[rows]
        codes = codes + self.jitter * torch.randn(codes.shape).to(codes.device)
        fake = self.networks["main"](codes)
        self.descend("critic", ((1 - critic(real, codes)).relu() + (1 + critic(fake.detach(), codes)).relu()).mean())
        self.descend("main", self.pixel_weight * (fake - real).abs().mean() - critic(fake, codes).mean())


def fit_decoder(codes: torch.Tensor, pictures: torch.Tensor, n_steps: int, folder: Path, device: str) -> nn.Module:
    with seeded_torch(0):
        trainer = _Decoding(codes, pictures, device)
    trainer.train(Schedule(n_steps, 2e-3, 0, folder), "decoder", digest(pictures))
    # So far it knows only the training codes. Jittered ones teach it those in between, which a map produces.
    trainer.pixel_weight, trainer.jitter = 25, 0.15
    return trainer.train(Schedule(max(1, n_steps // 4), 7e-4, 1, folder), "smooth decoder", digest(pictures))
