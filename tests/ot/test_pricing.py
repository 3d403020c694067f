import numpy as np
import pytest

from scguide import ot
from scguide.ot import _exact


@pytest.mark.parametrize("transport", ["balanced", "partial"])
@pytest.mark.parametrize("seed", range(3))
def test_pricing_reaches_the_dense_optimum(monkeypatch, transport, seed):
    rng, results = np.random.default_rng(seed), []
    problem = rng.normal(size=(300, 3)), rng.normal(size=(410, 5)) + 1, [(0, 7), (150, 0), (299, 409)]
    options = {"p": rng.dirichlet(np.full(300, 5.0)), "transport": transport, "epsilon": 0, "mass": 0.7}
    dense, solve = ot.solve(*problem, **options), _exact.solve_by_pricing
    monkeypatch.setattr(_exact, "MIN_POINTS", 100)
    monkeypatch.setattr(_exact, "solve_by_pricing", lambda *args: results.append(solve(*args)) or results[-1])
    priced = ot.solve(*problem, **options)
    assert results[0] is not None
    assert priced.objective == pytest.approx(dense.objective, rel=1e-9)
    assert priced.marginal_error < 1e-9
