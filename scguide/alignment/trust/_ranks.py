"""How close cells come to their known partners."""

import numpy as np
import torch

from ..._numeric.distances import row_blocks, squared_distances


def share_closer(own: torch.Tensor, partner: torch.Tensor, strangers: torch.Tensor) -> np.ndarray:
    """Return the share of strangers that lie closer to each cell than its partner. Ties count one half."""
    true = (own - partner).square().sum(1, keepdim=True)
    shares = []
    for rows in row_blocks(len(own), len(strangers)):
        excess = squared_distances(own[rows], strangers) - true[rows]
        shares.append((1 - excess.sign() * (excess.abs() > 1e-5 * true[rows])).mean(1) / 2)
    return torch.cat(shares).cpu().numpy()
