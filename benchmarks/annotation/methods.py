"""The methods that run in this process: scguide's two, and a ceiling."""

from importlib.metadata import version
from typing import Any

import pandas as pd
from anndata import AnnData
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold

from ..common import timed
from .draws import Problem, Truth
from .scoring import Answer
from .values import query_components

CEILING_COMPONENTS, CEILING_FOLDS = 50, 5


def annotate(query: AnnData, reference: AnnData, **options: Any) -> AnnData:
    from scguide import tl

    tl.annotate(query, reference, "cell_type", **options)
    return query


def align(query: AnnData, reference: AnnData, **options: Any) -> AnnData:
    from scguide import pp, tl

    reference.obs["known"] = reference.obs["cell_type"]
    mdata = pp.combine({"query": query, "reference": reference}, keypoints=[])
    tl.align(mdata, **options)
    tl.transfer_labels(mdata, "cell_type", source="reference")
    return mdata["query"]


OWN = {"annotate": annotate, "align": align}


def with_scguide(name: str, problem: Problem, given_links: bool = False, **options: Any) -> Answer:
    """Label the query. scguide finds its own links unless told otherwise, or unless that would take a GTF file."""
    import scguide.tl  # As for the peers, importing is not timed.

    options = {
        "links": problem.links if given_links or "atac" in problem.modalities else "auto",
        "batch_key": "experiment",
        "label_key": "known" if "known" in problem.query.obs else None,
    } | options
    query, reference = problem.query.copy(), problem.reference.copy()
    obs, seconds = timed(lambda: OWN[name](query, reference, **options).obs)
    labels, scores = obs["scguide_cell_type"].to_numpy(str), obs["scguide_cell_type_score"].to_numpy(float)
    return Answer(labels, scores, seconds, scguide.__version__)


def ceiling(problem: Problem, truth: Truth) -> Answer:
    """Label each fold of the query by a logistic regression on the true labels of the others, without the reference."""

    def predicted() -> pd.DataFrame:
        points, types = query_components(problem, CEILING_COMPONENTS), truth.types.to_numpy(object)
        folds = []
        for train, test in KFold(CEILING_FOLDS, shuffle=True, random_state=0).split(points):
            train = train[pd.notna(types[train])]
            if len(set(types[train])) == 1:
                folds.append(pd.DataFrame({types[train[0]]: 1.0}, test))
                continue
            model = LogisticRegression(max_iter=1000).fit(points[train], types[train])
            folds.append(pd.DataFrame(model.predict_proba(points[test]), test, model.classes_))
        return pd.concat(folds).sort_index()

    shares, seconds = timed(predicted)
    return Answer(shares.idxmax(axis=1).to_numpy(str), shares.max(axis=1).to_numpy(), seconds, version("scikit-learn"))
