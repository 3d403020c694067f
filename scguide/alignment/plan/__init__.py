"""Stage 4: the dense and the sparse plan."""

from ._shards import Shards, solve_shard
from ._solve import DEFAULT_MASS, capped, compress, mass_to_move, solve_plan, solve_scaled

__all__ = ["DEFAULT_MASS", "Shards", "capped", "compress", "mass_to_move", "solve_plan", "solve_scaled", "solve_shard"]
