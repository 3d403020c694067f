"""SingleR, with markers by AUC: its default ones are for bulk references. Its scores are no probabilities."""

import numpy as np
import singler

from . import Values


def label(query: Values, reference: Values, types: np.ndarray) -> list[np.ndarray]:
    features = [str(column) for column in range(query.logs.shape[1])]
    result = singler.annotate_single(
        query.logs.T.toarray(),
        reference.logs.T.toarray(),
        types.tolist(),
        test_features=features,
        ref_features=features,
        train_args={"marker_method": "auc"},
    )
    return [np.array(list(result["best"]), int)]
