"""The default network, and where networks are."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import nn


def device_of(network: nn.Module) -> torch.device:
    """Return the device of a network's weights."""
    return next(network.parameters()).device


class Perceptron(nn.Module):
    """Flattens and joins its arguments, and maps them to `shape`."""

    def __init__(self, n_inputs: int, shape: Sequence[int], hidden: Sequence[int] = (256, 256, 256)) -> None:
        super().__init__()
        self.arguments = {"n_inputs": n_inputs, "shape": list(shape), "hidden": list(hidden)}
        self.shape, sizes = tuple(shape), [n_inputs, *hidden]
        layers = [layer for pair in pairwise(sizes) for layer in (nn.Linear(*pair), nn.LeakyReLU(0.2))]
        self.layers = nn.Sequential(*layers, nn.Linear(sizes[-1], math.prod(shape)))

    def forward(self, *inputs: torch.Tensor) -> torch.Tensor:
        """Return a batch of `shape`."""
        joined = torch.cat([part.reshape(len(part), -1) for part in inputs], dim=1)
        return self.layers(joined).reshape(len(joined), *self.shape)
