"""The scenarios, and the cells that a seed draws for each."""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from .tasks import TASKS, Side

MAX_CELLS = 4000
KEYPOINTS_PER_TYPE = 5
#: Successive seeds remove each of this many of the largest shared types in turn, and keep pairs of this many.
REMOVABLE, KEEPABLE = 3, 5

SCENARIOS = {
    "whole": "nothing is removed",
    "absent": "a large type is removed from the query",
    "novel": "a large type is removed from the reference",
    "narrow": "only two large types are left in the query",
    "guided": f"the query comes with {KEYPOINTS_PER_TYPE} labelled cells of each type, which the accuracy leaves out",
}


@dataclass(frozen=True)
class Problem:
    """All that a method sees: values, each cell's `experiment`, the reference's `cell_type`, and the links.

    A guided query also has `obs["known"]`, with the labels of a few cells.
    """

    modalities: tuple[str, str]
    query: AnnData
    reference: AnnData
    #: Its columns are "query" and "reference".
    links: pd.DataFrame


@dataclass(frozen=True)
class Truth:
    #: The type of each cell of the query, missing where the cell is not to be scored.
    types: pd.Series
    #: The type that was removed from the query while the reference kept it.
    absent: str | None = None


def sample(side: Side, rng: np.random.Generator) -> pd.DataFrame:
    """Return the `experiment`, the source's `label` and the common `cell_type` of some cells, in random order."""
    obs = side.load().obs.iloc[:: side.step]
    cells = pd.DataFrame({"label": obs[side.label_key].astype(object)})
    cells["experiment"] = obs[side.experiment_key].astype(str) if side.experiment_key in obs else "all"
    cells["cell_type"] = cells["label"].map(str if side.names is None else side.names.get, na_action="ignore")
    if side.experiments is not None:
        if unknown := set(side.experiments).difference(cells["experiment"]):
            raise ValueError(f"{side.modality} of {side.file} has no experiment {sorted(unknown)}.")
        cells = cells[cells["experiment"].isin(side.experiments)]
    return cells.take(rng.permutation(len(cells))).head(MAX_CELLS)


def anonymous(side: Side, obs: pd.DataFrame, role: str) -> AnnData:
    """Copy the cells of `obs`, with no other columns and under names that tell nothing."""
    source = side.load()
    rows = source.obs_names.get_indexer(obs.index)
    adata = AnnData(
        source.X[rows], obs=obs.set_axis([f"{role}_{row}" for row in range(len(obs))]), var=source.var.copy()
    )
    if "spatial" in source.obsm:
        adata.obsm["spatial"] = np.asarray(source.obsm["spatial"])[rows]
    return adata


def draw(task_name: str, scenario: str, seed: int) -> tuple[Problem, Truth]:
    """Draw a problem. For one seed, every scenario starts from the same cells."""
    task, rng = TASKS[task_name], np.random.default_rng([seed, zlib.crc32(task_name.encode())])
    query, reference = sample(task.query, rng), sample(task.reference, rng)
    if task.query.file == task.reference.file:  # A cell measured in both modalities must not label itself.
        reference = reference.drop(query.index, errors="ignore")
    reference = reference.dropna(subset="label")
    reference = reference.fillna({"cell_type": reference["label"].astype(str) + " (unmapped)"})

    by_size = query.loc[query["cell_type"].isin(reference["cell_type"]), "cell_type"].value_counts().index
    if by_size.empty:
        raise ValueError(f"The sides of {task_name} have no type in common. Give them `names`, or other cells.")
    removed = by_size[seed % REMOVABLE % len(by_size)]
    if scenario == "absent":
        query = query[query["cell_type"] != removed]
    elif scenario == "novel":
        reference = reference[reference["cell_type"] != removed]
    elif scenario == "narrow":
        ranks = np.array([seed, seed + 2]) % KEEPABLE % len(by_size)
        query = query[query["cell_type"].isin(by_size[ranks])]

    shown = query[["experiment"]]
    if scenario == "guided":
        types = query["cell_type"].dropna()
        shown = shown.assign(known=types.groupby(types).head(KEYPOINTS_PER_TYPE))
    x = anonymous(task.query, shown, "query")
    y = anonymous(task.reference, reference[["experiment", "cell_type"]], "reference")
    links = task.links(x, y).astype(str).set_axis(["query", "reference"], axis=1)
    links = links[links["query"].isin(x.var_names) & links["reference"].isin(y.var_names)]
    problem = Problem((task.query.modality, task.reference.modality), x, y, links)
    return problem, Truth(query["cell_type"].set_axis(x.obs_names), removed if scenario == "absent" else None)
