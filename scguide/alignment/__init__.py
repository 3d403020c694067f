"""Alignment on arrays: the machinery behind :func:`scguide.tl.align`. It is internal, and may change."""

from ._align import Alignment, Problem, align
from ._model import Encoded, encode, from_state, to_state
from ._options import Options
from ._signal import NO_SIGNAL, KeypointWarning
from ._validation import held_out_ranks, share_closer

__all__ = [
    "NO_SIGNAL",
    "Alignment",
    "Encoded",
    "KeypointWarning",
    "Options",
    "Problem",
    "align",
    "encode",
    "from_state",
    "held_out_ranks",
    "share_closer",
    "to_state",
]
