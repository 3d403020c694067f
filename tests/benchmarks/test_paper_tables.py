from importlib import import_module

import joblib
import numpy as np
import pytest
from sklearn.preprocessing import normalize

from benchmarks import cells, common, toy
from benchmarks.hda import printed, study, tables, tasks
from benchmarks.paper import __main__ as command
from benchmarks.paper import convergence, rivals, single_cells
from scguide import datasets, ot, pp

pytestmark = pytest.mark.filterwarnings("ignore:The number of unique classes")


@pytest.fixture(autouse=True)
def _own_output(tmp_path, monkeypatch):
    monkeypatch.setattr(common, "OUTPUT", tmp_path)
    monkeypatch.setattr(common, "_memory", lambda: joblib.Memory(tmp_path, verbose=0))


def features(width, n_classes=4):
    rng, labels = np.random.default_rng(width), np.arange(24 * n_classes) % n_classes
    centres = rng.normal(size=(n_classes, width))
    return {name: (centres[labels] + rng.normal(size=(len(labels), width)) / 3, labels) for name in tasks.DOMAINS}


@pytest.fixture
def small_study():
    return study.Study(features(8), features(12), range(1), "cpu", "made-up features")


def printed_rows(capsys):
    lines = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("| ")]
    return {line[0]: line[1:] for line in lines}


@pytest.mark.parametrize("part", command.PARTS)
def test_every_part_refuses_a_device_that_is_not_there(part, capsys):
    with pytest.raises(SystemExit):
        command.main([part, "--device", "cuda:99"])
    assert "`device` is 'cuda:99'" in capsys.readouterr().err


def test_all_runs_each_part_on_the_device(monkeypatch):
    calls = []
    for module, *_ in command.PARTS.values():
        monkeypatch.setattr(import_module(module, "benchmarks.paper"), "main", calls.append)
    command.main(["all"])
    assert [call[-2:] for call in calls] == [["--device", "cpu"]] * len(command.PARTS)


def test_a_table_has_each_task_beside_the_paper(small_study, capsys):
    tables.guided(small_study)
    row = printed_rows(capsys)["KPG-RL, Sinkhorn"]
    assert [cell.split()[1] for cell in row] == [f"({v:.1f})" for v in (*printed.CLOSED["KPG-RL, Sinkhorn"], 79.9)]
    assert float(row[-1].split()[0]) > 95


@pytest.mark.slow
def test_only_the_pairs_tell_hierarchical_transport_which_class_is_which(small_study, capsys):
    tables.unguided(small_study)
    means = {name: float(row[-1].split()[0]) for name, row in printed_rows(capsys).items() if row[-1] != "Mean"}
    assert means["HOT"] < 70 < 95 < means["HOT with mask, turned by the pairs"]


def test_an_interrupted_table_goes_on_where_it_stopped(small_study, monkeypatch):
    fits, plain = [], study.SVC

    def interrupted():
        fits.append(None)
        if len(fits) == 5:
            raise KeyboardInterrupt
        return plain()

    monkeypatch.setattr(study, "SVC", interrupted)
    with pytest.raises(KeyboardInterrupt):
        small_study.scores(None)
    assert small_study.scores(None).shape == (9, 1)
    assert len(fits) == 9 + 1


def test_typical_pairs_are_twins_nearer_to_their_types_centre():
    whole = datasets.simulate(240, n_pairs=240, n_types=4)
    random = pp.miss_type(whole, "cell_type")
    typical, closeness = single_cells.with_typical_pairs(random), []
    for draw in (random, typical):
        x, _, i, j = cells.arrays(draw)
        source, target = (adata.obs for adata in draw.mod.values())
        assert source["cell_id"].iloc[i].tolist() == target["cell_id"].iloc[j].tolist()
        types, x = source["cell_type"].to_numpy(), normalize(x)
        closeness.append({types[row]: x[row] @ x[types == types[row]].mean(0) for row in i})
    assert closeness[0].keys() == closeness[1].keys()
    assert sum(closeness[1].values()) > sum(closeness[0].values())


def test_a_baseline_that_was_run_is_only_scored():
    draw = pp.subsample(datasets.simulate(120, n_pairs=120, n_types=4), "cell_type")
    u, v = (np.eye(4)[adata.obs["cell_type"].cat.codes] for adata in draw.mod.values())
    np.savez(rivals._stage("pamona", draw, "cpu").with_suffix(".out.npz"), u=u, v=v)
    assert rivals.accuracies("pamona", [draw]).tolist() == [100]


@pytest.mark.parametrize("case", convergence.PRINTED)
def test_the_printed_iteration_under_the_mask_gives_our_plan(case):
    problem = convergence.Problem.draw(*case, seed=0)
    own = ot.solve_linear(problem.cost, problem.pairs, p=problem.p, q=problem.q, epsilon=0.1, tol=1e-9).plan
    assert np.abs(problem.iterate()[2] - own).sum() < 1e-7


def test_the_opening_figure_needs_the_keypoints(tmp_path):
    kantorovich, gromov, guided = (accuracy for _, accuracy in toy.opening("cpu"))
    assert gromov < kantorovich < 70 < 99 < guided
    assert (tmp_path / "opening.png").exists()
