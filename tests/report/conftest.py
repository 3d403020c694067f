import pytest
from sklearn.manifold import TSNE

from scguide import tl
from scguide.pl import layout
from tests.tissue import bridge, combined, links, measure


@pytest.fixture(autouse=True)
def _quick_layout(monkeypatch):
    """The plots' tests cover the t-SNE, which would take most of the time here."""
    monkeypatch.setattr(layout, "_tsnes", {})
    monkeypatch.setattr(TSNE, "fit_transform", lambda _, cells: cells[:, :2])


@pytest.fixture(scope="session")
def _linked():
    query = measure("adt", "query", 301)
    query.X = query.X.multiply((query.obs_names != "query-300")[:, None]).tocsr()
    mdata = combined(query, bridge=bridge())
    tl.align(mdata, links=links()[:27])
    tl.transfer_labels(mdata, "cell_type", source="rna")
    return mdata


@pytest.fixture
def linked(_linked):
    """300 cells of five types and an empty row, with 27 of 30 antibodies linked, a bridge, and transferred labels."""
    return _linked.copy()
