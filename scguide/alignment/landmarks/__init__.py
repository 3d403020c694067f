"""The cells that stages 2 and 3 work on: the sample, its rare groups, and the landmarks' neighbourhoods."""

from ._landmarks import Landmarks
from ._metric import TypeMetric
from ._neighborhood import Located, Neighborhood
from ._rare_groups import RareGroups
from ._rare_pairs import beside_rare_groups, join_rare_groups, keypoint_rare_groups, linked_rare_groups, rare_offsets
from ._sample import MAX_KEYPOINTS, Sample, class_centres, draw_pools, draw_sample, load, spread_keypoints

__all__ = [
    "MAX_KEYPOINTS",
    "Landmarks",
    "Located",
    "Neighborhood",
    "RareGroups",
    "Sample",
    "TypeMetric",
    "beside_rare_groups",
    "class_centres",
    "draw_pools",
    "draw_sample",
    "join_rare_groups",
    "keypoint_rare_groups",
    "linked_rare_groups",
    "load",
    "rare_offsets",
    "spread_keypoints",
]
