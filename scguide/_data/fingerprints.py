"""Tell whether a cell still has the embedding that was computed for its name.

MuData keeps arrays by position, so renaming, adding or concatenating cells can leave one with another's row.
"""

import numpy as np
import pandas as pd

from .._numeric.distances import row_blocks

# These constants and the hash below are part of the stored format.
_HASH_KEY = "scguide-cellname"
_MULTIPLIER = 0x9E3779B97F4A7C15


def _hashes(names: pd.Index, embedding: np.ndarray) -> np.ndarray:
    hashes = pd.util.hash_array(names.to_numpy(object), hash_key=_HASH_KEY, categorize=False)
    powers = np.full(embedding.shape[1], _MULTIPLIER, np.uint64).cumprod()
    for rows in row_blocks(*embedding.shape):
        block = np.nan_to_num(np.asarray(embedding[rows], np.float32), nan=0.0)
        hashes[rows] += (block.view(np.uint32) * powers).sum(1, dtype=np.uint64)
    return hashes.view(np.int64)


def fingerprint(names: pd.Index, embedding: np.ndarray) -> np.ndarray:
    """Return a sorted hash of each name together with its row."""
    return np.sort(_hashes(names, embedding))


def positions(names: pd.Index, embedding: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return where the `known` fingerprints have each row, given that they have them all."""
    return np.searchsorted(known, _hashes(names, embedding))


def unrecognised(names: pd.Index, embedding: np.ndarray, known: np.ndarray) -> pd.Index:
    """Return the names whose rows are not among the `known` fingerprints."""
    hashes = _hashes(names, embedding)
    return names[known[np.searchsorted(known, hashes).clip(max=len(known) - 1)] != hashes]
