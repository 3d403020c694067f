import mudata
import numpy as np
import pytest

from scguide import get, tl
from tests.helpers import embeddings, round_trip
from tests.tissue import bridge, combined, fewer_features, links, two_runs


def untidy():
    """Two batches, and a bridge with fewer genes."""
    paired = bridge(effect=0.5)
    return combined(two_runs(), bridge=paired | {"rna": fewer_features(paired["rna"])})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*[zZ]arr")
@pytest.mark.parametrize("kind", ["h5mu", "zarr"])
@pytest.mark.parametrize("make", [untidy, combined])
def test_survives_saving(tmp_path, kind, make):
    mdata = tl.align(make(), links=links(), batch_key="run", copy=True)
    loaded = round_trip(mdata, tmp_path, kind)
    assert (get.plan(loaded) != get.plan(mdata)).nnz == 0
    for name, adata in mdata.mod.items():
        again = tl.project(loaded, adata[::7], name, copy=True)
        np.testing.assert_allclose(again.obsm["X_scguide"], adata.obsm["X_scguide"][::7], atol=1e-2)
    if make is untidy:
        assert tl.cross_validate(loaded, n_folds=2).foscttm < 0.15


def test_backed(tmp_path):
    mdata = untidy()
    mdata.write_h5mu(tmp_path / "counts.h5mu")
    backed = mudata.read_h5mu(tmp_path / "counts.h5mu", backed="r")
    for data in (mdata, backed):
        tl.align(data, links=links(), batch_key="run")
    np.testing.assert_allclose(embeddings(backed), embeddings(mdata), atol=1e-3)
