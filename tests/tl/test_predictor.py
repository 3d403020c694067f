import pickle

import numpy as np
import pandas as pd

from scguide import tl
from scguide.store import Stored
from scguide.tl.predict import Predictor


def test_blocks_of_any_size_get_the_labels_of_the_aligned_cells(aligned):
    stored, adata = Stored.read(aligned, "scguide"), aligned["atac"]
    asked = stored.preparation("atac")
    rules = asked.representation.empty_rules(adata, "atac", asked.choice, None, stored.empty("atac"), adata.n_obs)
    predictor = pickle.loads(pickle.dumps(Predictor.of(stored, "atac", {"cell_type": "rna"})))
    blocks = (adata[rows] for rows in np.split(np.arange(adata.n_obs), [1, 30]))
    found = pd.concat(
        pd.DataFrame(predictor.label(predictor.embed(own, "atac", None, rules)[0]), own.obs_names) for own in blocks
    )
    tl.transfer_labels(aligned, "cell_type", source="rna")
    unpaired = adata.obs_names.difference(aligned["rna"].obs_names)
    pd.testing.assert_frame_equal(found.loc[unpaired], adata.obs.loc[unpaired, found.columns], atol=1e-4)
