"""Print the paper's domain-adaptation tables: accuracy in percent, over nine tasks and five seeds."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import euclidean_distances
from sklearn.svm import SVC

from scguide.hda import KeypointClassifier, OpenSetClassifier, open_set_scores

from ..common import data_path, print_table, timed
from . import tasks, variants

Tasks = Callable[..., Iterator[list[tasks.Task]]]

TASK_NAMES = [f"{a[0].upper()}→{b[0].upper()}" for a in tasks.DOMAINS for b in tasks.DOMAINS]
QUOTED = {"STN": 76.1, "SSAN": 75.8, "DDACL": 60.1, "CDSPP": 70.0, "SGW": 67.3}
OPEN_SET = {"per_class": 11, "n_known": 10}
TRUE_SHARE = 21 / 31


def accuracy(model: Any, task: tasks.Task) -> float:
    """Score a model, or with `None` the SVM on the labelled target samples alone."""
    fitted = SVC().fit(*task.labelled) if model is None else model.fit(*task.training)
    return 100 * float(np.mean(fitted.predict(task.x_test) == task.truth))


def by_task(model: Any, draws: Iterator[list[tasks.Task]]) -> np.ndarray:
    return np.array([np.mean([accuracy(model, task) for task in seeds]) for seeds in draws])


def _rows(models: dict[str, tuple[Any, Any]], draw: Tasks) -> Iterator[list[Any]]:
    for name, (model, paper) in models.items():
        scores, seconds = timed(partial(by_task, model, draw()))
        yield [name, *scores, scores.mean(), paper, f"{seconds:.0f}"]


def closed(draw: Tasks) -> None:
    models: dict[str, tuple[Any, Any]] = {"Labelled target only": (None, 60.6)}
    for name, function, papers in (
        ("GW", variants.gromov, (35.6, 60.8)),
        ("Hierarchical OT", variants.hierarchical, (44.3, 55.9)),
        ("TLB", variants.third_lower_bound, (35.7, 58.3)),
    ):
        models[name] = variants.OtherPlan(function, masked=False), papers[0]
        models[f"{name} with mask"] = variants.OtherPlan(function, masked=True), papers[1]
    models |= {
        "KPG (w/ dist)": (KeypointClassifier(divergence="distance"), 64.9),
        "KPG-RL-GW": (KeypointClassifier(method="kpg-rl-gw", epsilon=0), 79.6),
        "KPG-RL, exact": (KeypointClassifier(epsilon=0), 79.3),
        "KPG-RL, Sinkhorn": (KeypointClassifier(), 79.9),
        "`refine=True`": (KeypointClassifier(refine=True), ""),
    }
    print_table("Closed set", ["Method", *TASK_NAMES, "Mean", "Paper", "Seconds"], _rows(models, draw))
    print("\nQuoted from the paper, not run here:", ", ".join(f"{name} {value}" for name, value in QUOTED.items()))


def _sweep(title: str, models: dict[Any, Any], draw: Tasks, paper: list[Any] | None = None) -> None:
    rows = [["Here", *(by_task(model, draw()).mean() for model in models.values())]]
    print_table(title, ["", *map(str, models)], rows + ([["Paper", *paper]] if paper else []))


def shots(draw: Tasks) -> None:
    models = {
        "Labelled target only": None,
        "KPG-RL": KeypointClassifier(),
        "`refine=True`": KeypointClassifier(refine=True),
    }
    for count, paper in ((1, [60.6, 79.9, ""]), (2, [76.3, 85.4, ""]), (3, [80.9, 87.7, ""])):
        _sweep(f"{count} labelled target samples a class", models, partial(draw, shots=count), paper)


def keypoints(draw: Tasks) -> None:
    _sweep(
        "Source samples in each centre", {n or "all": variants.OtherKeypoints(n) for n in (1, 3, 5, 7, 9, None)}, draw
    )
    shares = (1, 2, 3, 5, 10, 15, 20, 30, 40, 50)
    models = {f"{share}%": variants.OtherKeypoints(mismatched=share / 100) for share in shares}
    paper = [87.6, 87.7, 87.2, 87.1, 87.2, 86.8, 86.2, 84.4, 79.3, 69.2]
    _sweep("Mismatched pairs, three shots", models, partial(draw, shots=3), paper)


def divergences(draw: Tasks) -> None:
    paper = {"js": 79.9, "kl": 79.2, "reverse-kl": 78.0, "l1": 75.9, "chi2": 74.7, "hellinger": ""}
    _sweep("Divergence", {name: KeypointClassifier(divergence=name) for name in paper}, draw, list(paper.values()))


def gromov_divergence(draw: Tasks) -> None:
    _sweep("Divergence", {name: KeypointClassifier(divergence=name) for name in ("js", "gromov")}, draw, [79.9, 61.0])


def sensitivity(draw: Tasks) -> None:
    def amazon_to_webcam() -> Iterator[list[tasks.Task]]:
        yield list(draw())[2]

    for name, values, fixed in (
        ("temperature", (0.02, 0.05, 0.1, 0.2, 0.5), {}),
        ("epsilon", (0.0001, 0.001, 0.005, 0.01, 0.05), {}),
        ("alpha", (0.1, 0.2, 0.4, 0.5, 0.7, 0.9), {"method": "kpg-rl-gw", "epsilon": 0}),
    ):
        _sweep(f"`{name}` on A→W", {v: KeypointClassifier(**fixed, **{name: v}) for v in values}, amazon_to_webcam)


def _reject_farthest(task: tasks.Task, share: float) -> np.ndarray:
    """Mark the samples farthest from any labelled one as unknown, and classify the rest by the labelled ones."""
    predicted = SVC().fit(*task.labelled).predict(task.x_test)
    distance = euclidean_distances(task.x_test, task.labelled[0]).min(1)
    predicted[np.argsort(-distance)[: round(share * len(distance))]] = -1
    return predicted


def _open_row(share: float | None, draw: Tasks, *, baseline: bool = False, refine: bool = False) -> list[Any]:
    results = []
    for task in (task for seeds in draw(**OPEN_SET) for task in seeds):
        model = OpenSetClassifier(share, refine=refine).fit(*task.training)
        predicted = _reject_farthest(task, model.unknown_share_) if baseline else model.predict(task.x_test)
        results.append([model.unknown_share_, *open_set_scores(task.truth, predicted)])
    used, *scores = np.mean(results, axis=0)
    return [f"{used:.2f}", *(100 * score for score in scores)]


def open_set(draw: Tasks) -> None:
    cases = (("Baseline", {"baseline": True}), ("Partial KPG-RL", {}), ("`refine=True`", {"refine": True}))
    rows = (
        [name, how, *_open_row(share, draw, **options), paper]
        for how, share, papers in (("given", TRUE_SHARE, (48.7, 69.1, "")), ("estimated", None, (40.0, 69.5, "")))
        for (name, options), paper in zip(cases, papers, strict=True)
    )
    print_table("Open set", ["Method", "Share", "Share used", "OS*", "UNK", "HOS", "Paper's HOS"], rows)
    paper = {0.5: 67.2, 0.55: 69.2, 0.6: 69.9, 0.65: 68.7, 0.7: 69.2, 0.75: 68.5, 0.8: 65.5}
    varied = [["Here", *(_open_row(share, draw)[-1] for share in paper)], ["Paper", *paper.values()]]
    print_table("HOS of partial KPG-RL by assumed share", ["", *map(str, paper)], varied)


def caltech(seeds: range) -> None:
    draw = partial(tasks.draw_all, *tasks.load_office_caltech(data_path("hda/office_caltech10.npz")), seeds)
    models = {
        "Labelled target only": None,
        "KPG-RL": KeypointClassifier(),
        "`refine=True`": KeypointClassifier(refine=True),
    }
    _sweep("Office-Caltech-10, SURF to GoogleNet", models, draw)


TABLES = {table.__name__: table for table in (closed, shots, keypoints, divergences, sensitivity, open_set)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--tables", nargs="+", choices=[*TABLES, "caltech", "gromov_divergence"], default=[*TABLES, "caltech"]
    )
    parser.add_argument("--features", type=Path, help="an .npz from datasets/office31.py")
    parser.add_argument(
        "--mat", nargs=2, type=Path, metavar=("DECAF6", "RESNET50"), help="folders of a .mat per domain"
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    warnings.filterwarnings("ignore", message="The number of unique classes")  # One shot a class is intended.
    chosen_seeds = range(args.first_seed, args.first_seed + args.seeds)
    if args.mat:
        features = tuple(map(tasks.load_mat_folder, args.mat))
    else:
        features = tasks.load_office31(args.features or data_path("hda/office31_features.npz"))
    for table in args.tables:
        if table == "caltech":
            caltech(chosen_seeds)
        else:
            (TABLES | {"gromov_divergence": gromov_divergence})[table](partial(tasks.draw_all, *features, chosen_seeds))
