"""One file for each peer, which runs in that peer's environment.

A module has `label(query, reference, types)`, which returns a type for each cell, and a score if the peer has one.
"""

from typing import NamedTuple

from scipy import sparse


class Values(NamedTuple):
    """Cells by linked features, as they were published and as logarithms."""

    amounts: sparse.csr_matrix
    logs: sparse.csr_matrix
