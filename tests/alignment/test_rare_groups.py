import numpy as np
import pytest
import torch

from benchmarks.atlas import rare
from scguide.alignment.landmarks import join_rare_groups
from scguide.alignment.landmarks._rare_search import find_rare_groups

WIDTH = 20


def cells(*groups, n_common=8000):
    """Return four common types of different shapes, then each group: its size, its centre by axis, and its spread."""
    rng = np.random.default_rng(0)
    kinds = rng.integers(4, size=n_common)
    parts = [12 * np.eye(WIDTH)[kinds] + rng.normal(size=(n_common, WIDTH)) * rng.uniform(0.6, 1.4, (4, WIDTH))[kinds]]
    for size, centre, spread in groups:
        parts.append(
            sum(far * np.eye(WIDTH)[axis] for axis, far in centre.items()) + spread * rng.normal(size=(size, WIDTH))
        )
    truth = np.repeat(np.arange(-1, len(groups)), list(map(len, parts)))
    order = rng.permutation(len(truth))
    return torch.from_numpy(np.concatenate(parts, dtype=np.float32)[order]), truth[order]


def search(points):
    return find_rare_groups(points, points[:0], np.random.default_rng(0))


def test_the_tails_of_common_types_are_no_rare_groups():
    assert search(cells()[0]) is None


def test_copies_of_one_cell_are_no_rare_group():
    assert search(cells((12, {0: 12, 10: 9}, 0.2))[0]) is None


@pytest.mark.parametrize("spread", [0.65, 1, 1.3])
def test_a_rare_type_is_found_whatever_its_spread(spread):
    points, truth = cells((10, {0: 12, 10: 10}, spread))
    np.testing.assert_array_equal(search(points)(points), truth)


def test_two_rare_types_side_by_side_stay_apart():
    points, truth = cells((20, {0: 12, 10: 14, 11: 4}, 0.9), (20, {0: 12, 10: 14, 11: -4}, 0.9))
    rare_groups = search(points)
    own = int(rare_groups(points)[truth == 0][0])
    np.testing.assert_array_equal(rare_groups(points) == own, truth == 0)
    np.testing.assert_array_equal(rare_groups.only([[own]])(points) == 0, truth == 0)


@pytest.mark.parametrize("evidence", ["pairs", "links"])
def test_subtypes_that_one_side_tells_apart_are_joined_as_one(evidence):
    one = {0: 12, 10: 14}
    x, truth = cells((20, one, 0.9), (20, one, 0.9))
    y = cells((20, one | {11: 4}, 0.9), (20, one | {11: -4}, 0.9))[0]
    found, rows = [search(x), search(y)], [np.argmax(truth == code) for code in (0, 1)] if evidence == "pairs" else []
    assert list(map(len, found)) == [1, 2]
    joined = join_rare_groups(*found, [x[rows], y[rows]], [] if rows else [(0, 0), (0, 1)])
    for rare_groups, points in zip(joined, (x, y), strict=True):
        np.testing.assert_array_equal(rare_groups(points), np.minimum(truth, 0))


@pytest.mark.parametrize("points", [torch.ones(4000, 5), torch.eye(5).repeat(800, 1), torch.rand(4000, 1)])
def test_degenerate_cells_have_no_rare_groups(points):
    assert search(points) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("evidence", "n_cells"), [("100 pairs", 30_000), ("5,000 pairs", 10_000), ("simulated links", 30_000)]
)
def test_a_type_of_one_cell_in_a_thousand_is_matched_in_most_runs(evidence, n_cells):
    matched, _, labelled, accuracy = np.median([rare.run(evidence, n_cells, seed) for seed in range(5)], axis=0)
    assert min(matched, labelled) > 90
    assert accuracy > 97
