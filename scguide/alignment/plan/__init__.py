"""Stage 4: landmarks, their neighbourhoods, and the dense and the sparse plan."""

from ._landmarks import Landmarks
from ._metric import TypeMetric, cluster
from ._neighborhood import Located, Neighborhood
from ._sample import MAX_KEYPOINTS, Sample, class_centres, draw_sample, load, spread_keypoints
from ._shards import Shards, solve_shard
from ._solve import DEFAULT_MASS, capped, compress, mass_to_move, solve_plan, solve_scaled

__all__ = [
    "DEFAULT_MASS",
    "MAX_KEYPOINTS",
    "Landmarks",
    "Located",
    "Neighborhood",
    "Sample",
    "Shards",
    "TypeMetric",
    "capped",
    "class_centres",
    "cluster",
    "compress",
    "draw_sample",
    "load",
    "mass_to_move",
    "solve_plan",
    "solve_scaled",
    "solve_shard",
    "spread_keypoints",
]
