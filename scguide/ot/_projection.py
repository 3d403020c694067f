"""Moving points along a plan."""

from typing import Any

import numpy as np
import scipy.sparse
import torch

from .._numeric.arguments import Array, as_matrix, like_input, pick_device


def barycentric_projection(plan: Any, y: Array, *, fill: float | None = None) -> np.ndarray | torch.Tensor:
    """Send each source point to the mean of its targets, weighted by the plan.

    Parameters
    ----------
    plan
        An ``(m, n)`` array, tensor or scipy sparse matrix. Transpose it to project the targets.
    y
        The target points, or any values on them, shape ``(n, d)``.
    fill
        The value for points that the plan leaves out, as exact partial transport does. By default they are an error.

    Returns
    -------
    Shape ``(m, d)``: a tensor if `y` is one, else an array.
    """
    points = as_matrix(y, "y", pick_device(None, y))
    if len(np.shape(plan)) != 2 or np.shape(plan)[1] != len(points):
        raise ValueError(f"`plan` needs a column for each of the {len(points)} rows of `y`, got {np.shape(plan)}.")
    if scipy.sparse.issparse(plan):
        sums = torch.from_numpy(plan @ points.detach().cpu().numpy()).to(points)
        sent = torch.from_numpy(np.asarray(plan.sum(1)).reshape(-1, 1)).to(points)
    else:
        weights = as_matrix(plan, "plan", points.device, points.dtype)
        sums, sent = weights @ points, weights.sum(1, keepdim=True)
    empty = sent <= 0
    if fill is None and empty.any():
        raise ValueError(
            f"{int(empty.sum())} rows of `plan` send no mass, so they have no image. Drop them, or pass `fill=np.nan`."
        )
    return like_input((sums / sent.masked_fill(empty, 1)).masked_fill(empty, fill or 0.0), y)
