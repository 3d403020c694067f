"""A trained map, and its file."""

import os
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from .._numeric.arguments import Array, Device, like_input
from .._progress import progress
from .._seeding import Seed, seeded_torch
from ._flows import integrate
from ._guide import as_points
from ._networks import Perceptron, device_of
from ._projections import NOISE_SIZE
from ._storage import load_state, save_state
from ._training import training_device

_BLOCK = 512


class Scaling(NamedTuple):
    """What the network sees of a point: ``(point - centre) / unit``."""

    centre: torch.Tensor
    unit: float

    @classmethod
    def fit(cls, points: torch.Tensor, *, standardise: bool) -> "Scaling":
        """Give the features a mean of 0 and a mean variance of 1, or leave them alone."""
        if not standardise:
            return cls(torch.zeros_like(points[0]), 1.0)
        return cls(points.mean(0), float(points.var(0).mean().sqrt()) or 1.0)

    def apply(self, points: torch.Tensor) -> torch.Tensor:
        """Scale points."""
        return (points - self.centre) / self.unit


class TransportMap:
    """Sends source points to the target domain. :func:`fit_map` and :func:`load_map` make it.

    Attributes
    ----------
    method
        How it was trained.
    network
        The trained network.
    """

    def __init__(self, method: str, network: nn.Module, source: Scaling, target: Scaling) -> None:
        self.method, self.network, self._source, self._target = method, network, source, target

    def _apply(self, x: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
        def noise(shape: tuple[int, ...]) -> torch.Tensor:
            return torch.from_numpy(rng.standard_normal((len(x), *shape), np.float32)).to(x.device)

        if self.method in ("bp", "mbp"):
            return self.network(x)
        if self.method == "msp":
            return self.network(x, noise((NOISE_SIZE,)))
        return integrate(self.network, x, self._target.centre.shape, noise, stochastic=self.method.endswith("sf2m"))

    @torch.no_grad()
    def transform(self, x: Array, *, rng: Seed = 0) -> Any:
        """Return the images of source points, seen in training or not: a tensor if `x` is one, else an array.

        BP and MBP are functions. The other methods draw one of many images, according to `rng`.
        """
        points, generator = as_points(x, "x"), np.random.default_rng(rng)
        if points.shape[1:] != self._source.centre.shape:
            raise ValueError(
                f"`x` needs points of shape {tuple(self._source.centre.shape)}, got {tuple(points.shape[1:])}."
            )
        device = device_of(self.network)
        blocks = progress(points.split(_BLOCK), "Transporting")
        images = torch.cat([self._apply(self._source.apply(block).to(device), generator).cpu() for block in blocks])
        return like_input(images * self._target.unit + self._target.centre, x)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the map to a file of tensors and plain values. An existing file is replaced in one step."""
        state = {
            "method": self.method,
            "weights": self.network.state_dict(),
            "arguments": self.network.arguments if type(self.network) is Perceptron else None,
            "scalings": [tuple(self._source), tuple(self._target)],
        }
        save_state(state, "map", Path(path))


def load_map(path: str | os.PathLike[str], *, network: nn.Module | None = None, device: Device = None) -> TransportMap:
    """Read a file of :meth:`TransportMap.save`, without running any code from it.

    Parameters
    ----------
    path
        The file.
    network
        If the map was trained with your own network, one of the same form. It is copied.
    device
        Where the map computes. By default CUDA if it is there.
    """
    state = load_state("map", Path(path))
    if network is None and state["arguments"] is None:
        raise ValueError(f"{path} was trained with its own network, whose code is not stored. Pass one as `network`.")
    with seeded_torch(0):
        network = Perceptron(**state["arguments"]) if network is None else deepcopy(network)
    try:
        network.load_state_dict(state["weights"])
    except RuntimeError as error:
        raise ValueError(
            f"`network` does not have the layers of the one in {path}. Build it as for training."
        ) from error
    source, target = (Scaling(*parts) for parts in state["scalings"])
    return TransportMap(state["method"], network.to(training_device(device)).eval(), source, target)
