"""The cells that stages 2 and 3 work on: the sample, its rare groups, and the landmarks' neighbourhoods."""

from ._island_pairs import beside_islands, island_offsets, join_islands, keypoint_islands, linked_islands
from ._islands import Islands, RoundIslands
from ._landmarks import Landmarks
from ._metric import TypeMetric
from ._neighborhood import Located, Neighborhood
from ._sample import MAX_KEYPOINTS, Sample, class_centres, draw_pools, draw_sample, load, spread_keypoints

__all__ = [
    "MAX_KEYPOINTS",
    "Islands",
    "Landmarks",
    "Located",
    "Neighborhood",
    "RoundIslands",
    "Sample",
    "TypeMetric",
    "beside_islands",
    "class_centres",
    "draw_pools",
    "draw_sample",
    "island_offsets",
    "join_islands",
    "keypoint_islands",
    "linked_islands",
    "load",
    "spread_keypoints",
]
