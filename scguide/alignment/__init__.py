"""Alignment on arrays: the machinery behind :func:`scguide.tl.align`. It is internal, and may change."""

from ._align import Alignment, align
from ._options import Options
from ._validation import held_out_ranks
from .evidence import NO_AGREEMENT, NO_SIGNAL, KeypointWarning, Links, Problem
from .fit import Encoded, encode, from_state, to_state
from .trust import share_closer

__all__ = [
    "NO_AGREEMENT",
    "NO_SIGNAL",
    "Alignment",
    "Encoded",
    "KeypointWarning",
    "Links",
    "Options",
    "Problem",
    "align",
    "encode",
    "from_state",
    "held_out_ranks",
    "share_closer",
    "to_state",
]
