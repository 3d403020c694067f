"""MaxFuse with the settings of its CITE-seq tutorial. It takes no batches.

As in its authors' ATAC analyses, peaks are summed by gene for the shared features, and LSI gives the active ones.
Its SVDs take no seed, so two runs on one draw can differ by a few points.
"""

import numpy as np
import scanpy as sc
from maxfuse.model import Fusor
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer

from ..sides import Side, linked_columns, log_normalized, standardized

MAX_GENES = 5000
LSI_COMPONENTS = 50


def active_features(side: Side) -> np.ndarray:
    if side.modality == "atac":
        weighted = (TfidfTransformer(norm="l1").fit_transform(side.counts) * 1e4).log1p()
        return standardized(TruncatedSVD(LSI_COMPONENTS, random_state=0).fit_transform(weighted)[:, 1:])
    values = log_normalized(side.counts.toarray())
    if values.shape[1] > MAX_GENES:
        genes = sc.pp.highly_variable_genes(sc.AnnData(values), n_top_genes=MAX_GENES, inplace=False)
        values = values[:, genes["highly_variable"].to_numpy()]
    return standardized(values[:, np.ptp(values, axis=0) > 0])


def rank(wanted: int, values: np.ndarray) -> int | None:
    """Return the tutorial's number of components, or None, which leaves a panel that is no larger as it is."""
    return wanted if wanted < values.shape[1] else None


def align(query: Side, reference: Side, seed: int) -> tuple[np.ndarray, np.ndarray]:
    counts = linked_columns(query, reference, query.counts.toarray(), reference.counts.toarray())
    depth = np.mean([np.median(values.sum(1)) for values in counts])
    # As in the tutorial, RNA is the first side, which is pooled into metacells.
    shared2, shared1 = (standardized(log_normalized(values, depth)) for values in counts)
    active1, active2 = active_features(reference), active_features(query)
    components = {"svd_components1": rank(30, active1), "svd_components2": rank(30, active2)}
    canonical = min(20, active1.shape[1], active2.shape[1])

    fusor = Fusor(shared1, shared2, active1, active2)
    fusor.split_into_batches(max_outward_size=5000, matching_ratio=3, metacell_size=2, seed=seed)
    fusor.construct_graphs(**components, resolution1=2, resolution2=2, leiden_seed=seed)
    fusor.find_initial_pivots(wt1=0.7, wt2=0.7, svd_components1=rank(25, shared1), svd_components2=rank(20, shared2))
    fusor.refine_pivots(wt1=0.7, wt2=0.7, **components, cca_components=canonical, n_iters=3)
    fusor.filter_bad_matches(target="pivot", filter_prop=0.3)
    return fusor.get_embedding(active1, active2)[::-1]
