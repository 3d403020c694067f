"""Alignment quality on pairs that the model was not given."""

from dataclasses import replace

import numpy as np
import torch

from .._progress import progress
from .._rows import take
from ._options import Options
from .evidence import Problem
from .fit import fit
from .plan import load
from .trust import share_closer


@torch.no_grad()
def held_out_ranks(
    problem: Problem, options: Options, n_folds: int, rng: np.random.Generator, device: torch.device
) -> np.ndarray:
    """Return each pair's FOSCTTM among the landmarks, under a model fitted without its fold."""
    ranks = np.empty(len(problem.pairs))
    for fold in progress(np.array_split(rng.permutation(len(ranks)), n_folds), "Cross-validating"):
        model = fit(replace(problem, pairs=np.delete(problem.pairs, fold, axis=0)), options, rng, device)
        (u, all_u), (v, all_v) = (
            [encoder(points)[:, :-2] for points in (load(take(matrix, rows), device), side.points)]
            for encoder, matrix, rows, side in zip(
                model.encoders, problem.matrices, problem.pairs[fold].T, model.sample.sides, strict=True
            )
        )
        ranks[fold] = (share_closer(u, v, all_v) + share_closer(v, u, all_u)) / 2
    return ranks
