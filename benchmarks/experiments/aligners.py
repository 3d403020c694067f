"""The aligners that run in this process: scguide, and a baseline."""

from typing import Any

import numpy as np
from mudata import MuData
from sklearn.decomposition import PCA
from sklearn.preprocessing import normalize

from .draws import Problem
from .scoring import Answer
from .sides import shared_features, sides_of

BASELINE_COMPONENTS = 20


def annotated(problem: Problem, **options: Any) -> MuData:
    """Align with all the evidence of the problem, and transfer the types. `options` go to `tl.align`."""
    from scguide import pp, tl

    query, reference = problem.modalities
    cells = {query: problem.query, reference: problem.reference}
    mdata = pp.combine(cells, bridge=problem.bridge) if problem.bridge else pp.combine(cells, keypoints=[])
    tl.align(mdata, keys=problem.modalities, **{"links": problem.links, "batch_key": "experiment", **options})
    tl.transfer_labels(mdata, "cell_type", source=reference, target=query)
    return mdata


def answer_of(mdata: MuData, problem: Problem) -> Answer:
    query, reference = problem.modalities
    x, y = mdata[query][problem.query.obs_names], mdata[reference][problem.reference.obs_names]
    labels, scores = x.obs["scguide_cell_type"].to_numpy(str), x.obs["scguide_cell_type_score"].to_numpy()
    return Answer(np.array(x.obsm["X_scguide"]), np.array(y.obsm["X_scguide"]), labels, scores)


def with_scguide(problem: Problem, **options: Any) -> Answer:
    return answer_of(annotated(problem, **options), problem)


def nearest_cell(problem: Problem) -> Answer:
    """Compare cells by cosine, in the reference's principal components of the linked features."""
    x, y = shared_features(*sides_of(problem))
    pca = PCA(min(BASELINE_COMPONENTS, y.shape[1]), random_state=0).fit(y)
    return Answer(*(normalize(pca.transform(values)) for values in (x, y)))
