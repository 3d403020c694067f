"""Alignment on arrays: the machinery behind :func:`scguide.tl.align`. It is internal, and may change."""

from ._align import Alignment, align, matched_share
from ._options import Options
from ._proposal import MAX_PROPOSALS, propose
from ._validation import HeldOut, Validator
from .evidence import MIN_PAIRS, REFUTED, Cells, Check, Findings, Links, Problem
from .fit import Encoded, encode, from_state, to_state
from .plan import DEFAULT_MASS, Shards, solve_shard
from .trust import Places, Trust, share_closer

__all__ = [
    "DEFAULT_MASS",
    "MAX_PROPOSALS",
    "MIN_PAIRS",
    "REFUTED",
    "Alignment",
    "Cells",
    "Check",
    "Encoded",
    "Findings",
    "HeldOut",
    "Links",
    "Options",
    "Places",
    "Problem",
    "Shards",
    "Trust",
    "Validator",
    "align",
    "encode",
    "from_state",
    "matched_share",
    "propose",
    "share_closer",
    "solve_shard",
    "to_state",
]
