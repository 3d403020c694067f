"""Whether label scores are probabilities, whether the verdict tells true evidence from shuffled, and what both cost."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from scguide import get, tl
from scguide.alignment import Trust
from scguide.alignment.evidence import _links, _weighing
from scguide.alignment.trust import Matches
from scguide.prepare import Choice

from . import cells
from .common import OUTPUT, parse_tables, patched, print_table
from .experiments.aligners import annotated, answer_of
from .experiments.draws import MISSING_TYPES, SCENARIOS, Problem, draw, has_evidence
from .experiments.tasks import SUITES

GROUPS = 5
CO_ASSAYS = {"misstype": "one pair a type, a type missing", "subsample": "one pair a type", "bridge20": "20 pairs"}
PLOTTED = {
    "Separate experiments": ("links", "bridge20", "bridge100", "both"),
    "80% one type": ("skewed",),
    "A type that the reference lacks": ("novel", *MISSING_TYPES),
}


@dataclass(frozen=True)
class Outcome:
    """For each query cell its score, whether its label is right, and whether the reference has its type."""

    scores: np.ndarray
    right: np.ndarray
    possible: np.ndarray
    status: str

    def groups(self) -> np.ndarray:
        """Return the claimed and the observed accuracy of equal groups of cells, from the lowest scores up."""
        parts = np.array_split(np.argsort(self.scores, kind="stable"), GROUPS)
        return np.array([[self.scores[part].mean(), self.right[part].mean()] for part in parts])

    @property
    def error(self) -> float:
        return float(np.abs(np.diff(self.groups())).mean())


def shuffled(problem: Problem, rng: np.random.Generator) -> Problem:
    """Deal the links' genes and the bridge's partners at random."""
    links, bridge, reference = problem.links, problem.bridge, problem.modalities[1]
    if links is not None:
        genes = links[reference].unique()
        links = links.assign(**{reference: links[reference].map(dict(zip(genes, rng.permutation(genes), strict=True)))})
    if bridge is not None:
        partners = bridge[reference].copy()
        partners.obs_names = rng.permutation(partners.obs_names.to_numpy())
        bridge = bridge | {reference: partners}
    return replace(problem, links=links, bridge=bridge)


@cache
def experiment(task: str, scenario: str, seed: int, shuffle: bool = False) -> Outcome:
    problem, truth = draw(task, scenario, seed)
    problem = shuffled(problem, np.random.default_rng(seed)) if shuffle else problem
    mdata = annotated(problem)
    answer, known = answer_of(mdata, problem), problem.reference.obs["cell_type"].to_numpy(str)
    return Outcome(answer.scores, answer.labels == truth, np.isin(truth, known), get.verdict(mdata).status)


def experiments(suite: str, scenario: str, seeds: range, shuffle: bool = False) -> list[Outcome]:
    tasks = [task for task in SUITES[suite] if has_evidence(task, scenario)]
    return [experiment(task, scenario, seed, shuffle) for task in tasks for seed in seeds]


def co_assay(name: str, scenario: str, seed: int) -> Outcome:
    mdata = cells.scenario(cells.load(name), scenario, seed)
    tl.align(mdata, use_rep="X")
    tl.transfer_labels(mdata, "cell_type", source="target")
    obs = mdata["source"].obs[~mdata["source"].obs_names.isin(mdata["target"].obs_names)]
    truth = obs["cell_type"].to_numpy(str)
    right, possible = obs["scguide_cell_type"].to_numpy(str) == truth, np.isin(truth, mdata["target"].obs["cell_type"])
    return Outcome(obs["scguide_cell_type_score"].to_numpy(), right, possible, get.verdict(mdata).status)


def summary(outcomes: list[Outcome]) -> str:
    bias = np.mean([own.scores.mean() - own.right.mean() for own in outcomes])
    aurocs = [roc_auc_score(own.possible, own.scores) for own in outcomes if own.possible.mean() < 0.97]
    auroc = f" / {np.mean(aurocs):.2f}" if len(aurocs) > len(outcomes) / 2 else ""
    return f"{np.mean([own.error for own in outcomes]):.3f} / {bias:+.2f}{auroc}"


def calibration(seeds: range) -> None:
    title = "Calibration error / claimed less observed accuracy / AUROC for a missing type"
    scenarios = SCENARIOS | MISSING_TYPES
    rows = ([name, *(summary(experiments(suite, name, seeds)) for suite in ("main", "unseen"))] for name in scenarios)
    print_table(title, ["Scenario", "Main tasks", "Other pairings"], rows)
    names = cells.PAPER_SETS + cells.LARGER_SETS
    rows = (
        [label, summary([co_assay(name, scenario, seed) for name in names for seed in seeds])]
        for scenario, label in CO_ASSAYS.items()
    )
    print_table(title, ["Evidence", "Six co-assays"], rows)


def plot(seeds: range, path: Path = OUTPUT / "reliability.png") -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, len(PLOTTED), figsize=(11, 4), sharey=True, layout="constrained")
    for ax, (title, scenarios) in zip(axes, PLOTTED.items(), strict=True):
        outcomes = [
            own for name in scenarios for suite in ("main", "unseen") for own in experiments(suite, name, seeds)
        ]
        scores, right = (np.concatenate([getattr(own, part) for own in outcomes]) for part in ("scores", "right"))
        bins = [members for k in range(10) if (members := np.minimum(scores // 0.1, 9) == k).any()]
        ax.plot([0, 1], [0, 1], color="grey", linestyle="--", label="claimed = observed")
        points = np.concatenate([own.groups() for own in outcomes]).T
        ax.scatter(*points, s=9, alpha=0.35, linewidths=0, label="a fifth of one run's cells")
        ax.plot(
            *([part[members].mean() for members in bins] for part in (scores, right)), "o-k", ms=4, label="all cells"
        )
        ax.set(title=title, xlabel="label score", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect=1)
    axes[0].set_ylabel("share of labels that are right")
    axes[0].legend(frameon=False, loc="lower right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"Wrote {path}")


def verdicts(seeds: range) -> None:
    def row(scenario: str, shuffle: bool) -> list[Any]:
        outcomes = [own for suite in ("main", "unseen") for own in experiments(suite, scenario, seeds, shuffle)]
        counts, scores = Counter(own.status for own in outcomes), [own.scores.mean() for own in outcomes]
        accuracy = np.mean([own.right.mean() for own in outcomes])
        statuses = [counts[status] for status in ("good", "doubtful", "failed")]
        return [
            scenario + ", shuffled" * shuffle,
            *statuses,
            f"{np.mean(scores):.2f} ({max(scores):.2f})",
            f"{accuracy:.2f}",
        ]

    kinds = [(name, shuffle) for name in ("links", "bridge20", "bridge100") for shuffle in (False, True)]
    header = ["Evidence", "good", "doubtful", "failed", "Mean score (highest run)", "Share right"]
    print_table(
        "Runs by verdict", header, (row(*kind) for kind in [*kinds, ("sorted", False), ("sorted-bridge", False)])
    )


def cost(seeds: range) -> None:
    """Time the checks and the scores within whole runs, from counts to labels."""
    steps = [
        (Choice, "empty_rows"),
        (_weighing, "check_evidence"),
        (_links, "check_links"),
        (Matches, "both"),
        (Trust, "of"),
        (Trust, "facing"),
    ]
    spent: list[float] = []

    def clocked(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            start = time.perf_counter()
            result = function(*args, **kwargs)
            spent.append(time.perf_counter() - start)
            return result

        return call

    def rows() -> Iterator[list[Any]]:
        for scenario in ("links", "bridge100", "both"):
            tasks = [task for task in SUITES["main"] if has_evidence(task, scenario)]
            problems = [draw(task, scenario, seed)[0] for task in tasks for seed in seeds]
            annotated(problems[0])  # Some libraries load at their first use.
            spent.clear()
            start = time.perf_counter()
            for problem in problems:
                annotated(problem)
            yield [scenario, 100 * sum(spent) / (time.perf_counter() - start - sum(spent))]

    with patched([(owner, name, clocked(getattr(owner, name))) for owner, name in steps]):
        print_table("Time that checks and scores add", ["Scenario", "Percent"], rows())


TABLES = {table.__name__: table for table in (calibration, plot, verdicts, cost)}

if __name__ == "__main__":
    tables, seeds = parse_tables(__doc__, TABLES)
    warnings.simplefilter("ignore")
    for table in tables:
        TABLES[table](seeds)
