"""The aligners that run in this process: scguide, and a baseline."""

from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.preprocessing import normalize

from .draws import Problem
from .scoring import Answer
from .sides import shared_features, sides_of

BASELINE_COMPONENTS = 20


def with_scguide(problem: Problem, **options: Any) -> Answer:
    """Align with all the evidence of the problem. `options` go to `tl.align`."""
    from scguide import pp, tl

    query, reference = problem.modalities
    cells = {query: problem.query, reference: problem.reference}
    mdata = pp.combine(cells, bridge=problem.bridge) if problem.bridge else pp.combine(cells, keypoints=[])
    tl.align(mdata, keys=problem.modalities, **{"links": problem.links, "batch_key": "experiment", **options})
    tl.transfer_labels(mdata, "cell_type", source=reference, target=query)
    x, y = (mdata[name][adata.obs_names] for name, adata in cells.items())
    return Answer(
        np.array(x.obsm["X_scguide"]), np.array(y.obsm["X_scguide"]), x.obs["scguide_cell_type"].to_numpy(str)
    )


def nearest_cell(problem: Problem) -> Answer:
    """Compare cells by cosine, in the reference's principal components of the linked features."""
    x, y = shared_features(*sides_of(problem))
    pca = PCA(min(BASELINE_COMPONENTS, y.shape[1]), random_state=0).fit(y)
    return Answer(*(normalize(pca.transform(values)) for values in (x, y)))
