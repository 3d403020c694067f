"""A convolutional autoencoder, for features that guide transport and for a space to transport in."""

import math
import os
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import nn

from ..._numeric.arguments import Array, Device
from ..._seeding import Seed, draw_seed, seeded_torch
from .._guide import as_points
from .._networks import device_of
from .._training import Schedule, Trainer, digest, training_device


def _block(layer: nn.Module, channels: int) -> list[nn.Module]:
    return [layer, nn.GroupNorm(math.gcd(channels, 32 if channels > 32 else 4), channels), nn.ReLU()]


class Autoencoder(nn.Module):
    """Encodes images as unit vectors, and decodes those.

    It computes where its weights are, and returns each result on the device of the argument.

    Parameters
    ----------
    shape
        Channels, height and width of an image.
    widths
        The channels of each layer. Every layer but the first halves the image. The default is the paper's.
    n_latent
        The length of the code. With `None` it is the whole last feature map, as in the paper.
    first_stride
        2 halves the image in the first layer too, which is several times faster.
    padding
        Pixels added around each layer's input, 1 or 0. The paper's code of 1,024 numbers for 28 pixels needs 0.
    """

    def __init__(
        self,
        shape: Sequence[int],
        *,
        widths: Sequence[int] = (32, 64, 128, 256),
        n_latent: int | None = None,
        first_stride: int = 1,
        padding: int = 1,
    ) -> None:
        super().__init__()
        if padding not in (0, 1):
            raise ValueError(f"`padding` must be 0 or 1, got {padding!r}.")
        size, down = list(shape[1:]), []
        up: list[nn.Module] = []
        for depth, (before, after) in enumerate(pairwise([shape[0], *widths])):
            stride = 2 if depth else first_stride
            spans = [side + 2 * padding - 3 for side in size]
            if min(spans) < 0:
                raise ValueError(
                    f"Images of {shape[1]} by {shape[2]} pixels are too small for {len(widths)} layers without "
                    "padding. Pass fewer `widths`, or `padding=1`."
                )
            down += _block(nn.Conv2d(before, after, 3, stride, padding), after)
            back = nn.ConvTranspose2d(after, before, 3, stride, padding, (spans[0] % stride, spans[1] % stride))
            up = (_block(back, before) if depth else [back, nn.Sigmoid()]) + up
            size = [span // stride + 1 for span in spans]
        flat = widths[-1] * math.prod(size)
        narrow, widen = (
            ([], []) if n_latent is None else ([nn.Linear(flat, n_latent)], [nn.Linear(n_latent, flat), nn.ReLU()])
        )
        self._encoder = nn.Sequential(*(down if narrow else down[:-1]), nn.Flatten(), *narrow)
        self._decoder = nn.Sequential(*widen, nn.Unflatten(1, (widths[-1], *size)), *up)

    def encode(self, images: torch.Tensor) -> torch.Tensor:
        """Return a unit vector for each image."""
        return nn.functional.normalize(self._encoder(images.to(device_of(self))), dim=1).to(images.device)

    def decode(self, codes: torch.Tensor) -> torch.Tensor:
        """Return an image for each vector."""
        return self._decoder(codes.to(device_of(self)) * codes.shape[1] ** 0.5).to(codes.device)

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        """Reconstruct images."""
        return self.decode(self.encode(images))


class _Reconstruction(Trainer):
    def __init__(self, network: nn.Module, images: torch.Tensor, batch_size: int, device: torch.device) -> None:
        super().__init__(main=network.to(device))
        self.images, self.batch_size, self.device = images, batch_size, device

    def step(self, rng: np.random.Generator) -> None:
        batch = self.images[rng.integers(len(self.images), size=self.batch_size)].to(self.device)
        self.descend("main", (self.networks["main"](batch) - batch).square().mean())


def fit_autoencoder(
    images: Array,
    *,
    widths: Sequence[int] = (32, 64, 128, 256),
    n_latent: int | None = None,
    first_stride: int = 1,
    padding: int = 1,
    n_steps: int = 2000,
    batch_size: int = 64,
    learning_rate: float = 2e-3,
    checkpoint: str | os.PathLike[str] | None = None,
    device: Device = None,
    rng: Seed = 0,
) -> Autoencoder:
    """Train an :class:`Autoencoder` on squared error.

    The other parameters are as in :func:`~scguide.neural.fit_dual`.
    """
    data = as_points(images, "images")
    if data.ndim != 4 or data.min() < 0 or data.max() > 1:
        raise ValueError(
            f"`images` needs shape (N, channels, height, width) and values from 0 to 1; got {tuple(data.shape)} and "
            f"values up to {data.max():g}."
        )
    folder = None if checkpoint is None else Path(checkpoint)
    schedule = Schedule(n_steps, learning_rate, draw_seed(np.random.default_rng(rng)), folder)
    with seeded_torch(schedule.seed):
        network = Autoencoder(
            data.shape[1:], widths=widths, n_latent=n_latent, first_stride=first_stride, padding=padding
        )
    trainer = _Reconstruction(network, data, batch_size, training_device(device))
    # The weights' shapes need not show the padding. Released checkpoints are all padded, and say nothing of it.
    problem = digest(data, batch_size, *([] if padding else ["unpadded"])) if folder else ""
    trained = trainer.train(schedule, "autoencoder", problem)
    assert isinstance(trained, Autoencoder)
    return trained
