"""Flow matching on mini-batch plans: CFM, and SF2M with its Brownian bridges (Tong et al. 2024)."""

from collections.abc import Callable

import numpy as np
import torch
from torch import nn

from ._batches import Sampler
from ._training import Trainer

_SIGMA = 0.5
_EDGE = 0.02  # A bridge's velocity is unbounded at its ends.
_EULER_STEPS = 40

Noise = Callable[[tuple[int, ...]], torch.Tensor]


def _start(x: torch.Tensor, noise: torch.Tensor) -> torch.Tensor:
    """Start from a noisy copy of the source, or from noise alone if the target has another shape."""
    return (x + noise) / 2**0.5 if x.shape == noise.shape else noise


class FlowMatching(Trainer):
    """The network sees the source beside the state, so paths that cross do not swap their ends."""

    def __init__(self, network: nn.Module, sampler: Sampler, *, stochastic: bool) -> None:
        super().__init__(main=network)
        self.sampler, self.stochastic = sampler, stochastic

    def step(self, rng: np.random.Generator) -> None:
        """Regress on the velocity of a random point of each path, and for SF2M on its noise too."""
        batch = self.sampler(rng)
        end = batch.partners()
        first, second = torch.randn(2, *end.shape).to(end.device)
        start, t = _start(batch.x, first), torch.rand(len(end), *[1] * (end.ndim - 1)).to(end.device)
        if self.stochastic:
            t = t * (1 - 2 * _EDGE) + _EDGE
        state, wanted = start.lerp(end, t), end - start
        if self.stochastic:
            width = (t * (1 - t)).sqrt()
            state = state + _SIGMA * width * second
            wanted = torch.cat([wanted + _SIGMA * (1 - 2 * t) / (2 * width) * second, second], dim=1)
        self.descend("main", (self.networks["main"](batch.x, state, t.flatten()) - wanted).square().mean())


def integrate(
    network: nn.Module, x: torch.Tensor, shape: tuple[int, ...], noise: Noise, *, stochastic: bool
) -> torch.Tensor:
    """Follow the learnt ODE, or the SDE, from time 0 to 1."""
    state, step = _start(x, noise(shape)), 1 / _EULER_STEPS
    for index in range(_EULER_STEPS):
        t = min(max(index * step, _EDGE), 1 - _EDGE) if stochastic else index * step
        output = network(x, state, x.new_full((len(x),), t))
        if stochastic:
            velocity, blur = output.chunk(2, dim=1)
            output = velocity - _SIGMA / 2 * blur / (t * (1 - t)) ** 0.5
            if index + 1 < _EULER_STEPS:
                state = state + _SIGMA * step**0.5 * noise(shape)
        state = state + step * output
    return state
