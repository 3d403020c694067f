"""Stage 4: landmarks, their neighbourhoods, and the dense and the sparse plan."""

from ._island_pairs import beside_islands, island_offsets, join_islands, keypoint_islands, linked_islands
from ._islands import Islands, RoundIslands
from ._landmarks import Landmarks
from ._metric import TypeMetric
from ._neighborhood import Located, Neighborhood
from ._sample import MAX_KEYPOINTS, Sample, class_centres, draw_pools, draw_sample, load, spread_keypoints
from ._shards import Shards, solve_shard
from ._solve import DEFAULT_MASS, capped, compress, mass_to_move, solve_plan, solve_scaled

__all__ = [
    "DEFAULT_MASS",
    "MAX_KEYPOINTS",
    "Islands",
    "Landmarks",
    "Located",
    "Neighborhood",
    "RoundIslands",
    "Sample",
    "Shards",
    "TypeMetric",
    "beside_islands",
    "capped",
    "class_centres",
    "compress",
    "draw_pools",
    "draw_sample",
    "island_offsets",
    "join_islands",
    "keypoint_islands",
    "linked_islands",
    "load",
    "mass_to_move",
    "solve_plan",
    "solve_scaled",
    "solve_shard",
    "spread_keypoints",
]
