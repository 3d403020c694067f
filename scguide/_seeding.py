"""Seeds for libraries that cannot take a numpy generator."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
import torch

Seed: TypeAlias = int | np.random.Generator | None


def draw_seed(rng: np.random.Generator) -> int:
    """Return an integer that any library accepts as a seed."""
    return int(rng.integers(2**31 - 1))


@contextmanager
def seeded_torch(seed: int) -> Iterator[None]:
    """Seed torch's CPU generator, from which layers draw their first weights, and restore it afterwards."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
