"""The labeller: from a query's cells and the profiles of types to each type's probability. It is internal.

`fit` reads a sample, and returns a `Labeller`, whose `predict` is a pure function of a block of cells.
"""

from ._cells import Cells, means, one_hot
from ._checks import Agreement, agreement, disputed_by_model, disputed_by_profiles, twins
from ._fit import fit
from ._keypoints import Keypoints
from ._labeller import Labeller
from ._matches import match_odds, tempered
from ._profiles import Profiles
from ._taxonomy import Taxonomy

__all__ = [
    "Agreement",
    "Cells",
    "Keypoints",
    "Labeller",
    "Profiles",
    "Taxonomy",
    "agreement",
    "disputed_by_model",
    "disputed_by_profiles",
    "fit",
    "match_odds",
    "means",
    "one_hot",
    "tempered",
    "twins",
]
