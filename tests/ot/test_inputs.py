import numpy as np
import pytest
import torch

from scguide import ot

from . import oracles

X, Y, PAIRS = oracles.problem()
MODELS = [
    {"method": method, "transport": transport, "epsilon": epsilon, "scale_costs": True}
    for method in ("kpg-rl", "kpg-rl-kp", "kpg-rl-gw")
    for transport, epsilon in [
        ("balanced", 0),
        ("partial", 0),
        ("balanced", 0.01),
        ("partial", 0.01),
        ("unbalanced", 1),
    ]
]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": X[:, 0]}, "`x` must be a non-empty matrix"),
        ({"y": np.where(Y > 1, np.nan, Y)}, "`y` has .* NaN or infinite"),
        ({"x": np.ones_like(X)}, "points of `x` are identical"),
        ({"keypoints": PAIRS[:1]}, "at least 2 pairs"),
        ({"keypoints": PAIRS * 0.5}, "integer row numbers"),
        ({"keypoints": [(0, 0), (1, 11)]}, "target row 11, but rows run from 0 to 10"),
        ({"keypoints": [(0, 0), (0, 1)]}, "source row 0 more than once"),
        ({"method": "gw"}, "`method` must be one of 'kpg-rl'"),
        ({"transport": "unbalanced", "epsilon": 0}, "'unbalanced' has no exact solver"),
        ({"method": "kpg-rl-kp"}, "3 features and `y` has 4"),
        ({"cost": np.ones((14, 11))}, "`cost` has no part"),
        ({"guide": np.ones((11, 14))}, r"`guide` needs .*\(14, 11\)"),
        ({"p": np.ones(14), "q": np.ones(11)}, "equal total masses"),
        ({"p": -np.ones(14)}, "non-negative"),
        ({"transport": "partial", "mass": 0.99}, "lighter side holds 0.94"),
        ({"metric": "precomputed"}, "must be square"),
        ({"epsilon": -1}, "`epsilon`"),
        ({"temperature": 0}, "`temperature`"),
        ({"alpha": 2}, "`alpha`"),
        ({"device": "abacus"}, "`device`"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        ot.solve(**{"x": X, "y": Y, "keypoints": PAIRS, **change})


def test_unbalanced_keypoints_that_cannot_shed_their_mass():
    with pytest.raises(ValueError, match="source keypoints outweigh"):
        ot.solve(X[:3], Y[:2], [(0, 0), (1, 1)], p=[2, 1, 1], q=[1, 1], transport="unbalanced")


def test_a_problem_too_large_for_memory_is_refused_with_its_size():
    x = np.arange(2_000_000.0)[:, None]
    with pytest.raises(MemoryError, match=r"2,000,000 x 2,000,000 .* GB.*tl\.align"):
        ot.solve(x, x, [(0, 0), (1, 1)])


def test_integer_reversed_and_read_only_arrays():
    x = np.round(X * 10).astype(int)[:, ::-1]
    y = Y.copy()
    y.flags.writeable = False
    np.testing.assert_allclose(ot.solve(x, y, PAIRS).plan, ot.solve(np.round(X * 10), Y, PAIRS).plan, atol=1e-7)


def tensors(device):
    x, y, pairs = oracles.problem(30, 30, dims=(3, 3))
    return *(torch.tensor(z, dtype=torch.float32, device=device) for z in (x, y)), pairs


@pytest.mark.parametrize(
    "model", MODELS + [{"divergence": name} for name in (*oracles.DIVERGENCES, "gromov", "distance")], ids=str
)
def test_nothing_is_allocated_on_the_default_device(model):
    arguments = tensors("cpu")
    expected = ot.solve(*arguments, **model).plan
    with torch.device("meta"):
        plan = ot.solve(*arguments, **model).plan
    assert (plan.device.type, plan.dtype) == ("cpu", torch.float32)
    torch.testing.assert_close(plan, expected)


def test_large_guide_and_losses_allocate_nothing_on_the_default_device():
    x, y, pairs = oracles.problem(400, 300, n_pairs=40)
    small = tensors("cpu")
    with torch.device("meta"):
        assert np.isfinite(ot.guiding_matrix(x, y, pairs)).all()
        assert ot.keypoint_wasserstein(*small) > 0
        assert ot.keypoint_gromov(*small) > 0


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_cuda_agrees_with_the_cpu(model):
    plan = ot.solve(*tensors("cuda"), **model).plan
    assert plan.is_cuda
    torch.testing.assert_close(plan.cpu(), ot.solve(*tensors("cpu"), **model).plan, atol=1e-4, rtol=0)
