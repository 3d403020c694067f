"""Harmony with its defaults, on principal components of the linked features, with neighbours by cosine."""

import harmonypy
import numpy as np

from ..sides import Side, shared_features, unit_length

COMPONENTS = 20


def align(query: Side, reference: Side, seed: int, threads: int) -> list[np.ndarray]:
    values = np.vstack(shared_features(query, reference)).astype(float)
    left, singular, _ = np.linalg.svd(values - values.mean(0), full_matrices=False)
    batches = np.array([f"{side.modality}/{batch}" for side in (query, reference) for batch in side.batches])
    harmony = harmonypy.run_harmony(
        (left * singular)[:, :COMPONENTS], {"batch": batches}, "batch", random_state=seed, ncores=threads, verbose=False
    )
    return np.split(unit_length(harmony.Z_corr), [len(query.batches)])
