"""What each step for separate experiments adds: the main suite, with that step removed."""

import argparse
import warnings
from collections.abc import Iterator

import pandas as pd

from scguide.alignment.evidence import _links
from scguide.alignment.fit import _guidance, _joint, _mixing, _refined
from scguide.prepare import _shift

from ..common import patched, print_table
from .aligners import with_scguide
from .draws import draw, has_evidence
from .scoring import score
from .tasks import SUITES

SCENARIOS = ("links", "bridge20", "skewed", "sorted")
CHANGES = {
    "nothing": [],
    "moving batches and the bridge": [(_shift, "_FEWEST", 10**9)],
    "contrasts under the plan's shares": [(_refined, "_LINK_ROUNDS", 1)],
    "levels": [(_links, "_FEWEST_FOR_LEVELS", 10**9)],
    "the learnt cost beside the links": [(_refined, "_LEARNT_SHARE", 0)],
    "the distance to the nearest keypoint": [(_guidance, "_REACH", 0)],
    "the favour for rare types": [(_joint, "_RARITY", 0)],
    "spreading single cells": [(_mixing, "_ROUNDS", 0)],
}


def summary(scenario: str, seeds: range) -> str:
    drawn = (draw(task, scenario, seed) for task in SUITES["main"] if has_evidence(task, scenario) for seed in seeds)
    means = pd.DataFrame(score(with_scguide(problem), problem, truth) for problem, truth in drawn).mean()
    return f"{means['accuracy']:.1f} / {means['balanced']:.1f} / {means['mixing']:.2f}"


def rows(seeds: range) -> Iterator[list[str]]:
    for name, changes in CHANGES.items():
        with patched(changes):
            yield [name, *(summary(scenario, seeds) for scenario in SCENARIOS)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(args.first_seed, args.first_seed + args.draws)
    print_table("Accuracy % / balanced % / mixing", ["Without", *SCENARIOS], rows(seeds))
