"""Heterogeneous domain adaptation: classify a target domain from a few labels and a source with other features."""

from ._closed import KeypointClassifier
from ._open import OpenSetClassifier
from ._scores import OpenSetScores, open_set_scores

__all__ = ["KeypointClassifier", "OpenSetClassifier", "OpenSetScores", "open_set_scores"]
