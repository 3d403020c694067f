"""The scenarios, and the cells that a seed draws for each."""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from .tasks import TASKS

MAX_CELLS = 1500
#: A skewed query has four cells of one of its three commonest types for each other cell.
SKEW, SKEW_CANDIDATES = 4, 3
#: A type that the reference lacks makes up at least this share of the query.
MIN_NOVEL_SHARE = 0.05


@dataclass(frozen=True)
class Scenario:
    links: bool = True
    pairs: int = 0
    skewed: bool = False
    novel: bool = False
    #: The query is one of its commonest types and nothing else.
    sorted: bool = False
    #: The bridge has the type that the reference lacks.
    bridged: bool = False


SCENARIOS = {
    "links": Scenario(),
    "bridge20": Scenario(links=False, pairs=20),
    "bridge100": Scenario(links=False, pairs=100),
    "both": Scenario(pairs=100),
    "skewed": Scenario(pairs=50, skewed=True),
    "novel": Scenario(pairs=50, novel=True),
    "sorted": Scenario(sorted=True),
    "sorted-bridge": Scenario(links=False, pairs=100, sorted=True),
}
#: More ways for a type to be missing, which matter to the scores but hardly to the accuracy.
MISSING_TYPES = {
    "novel-links": Scenario(novel=True),
    "novel-bridge": Scenario(links=False, pairs=100, novel=True),
    "novel-in-bridge": Scenario(links=False, pairs=100, novel=True, bridged=True),
}


@dataclass(frozen=True)
class Problem:
    """All that an aligner sees: counts, each cell's `experiment`, the reference's `cell_type`, and the evidence."""

    modalities: tuple[str, str]
    query: AnnData
    reference: AnnData
    bridge: dict[str, AnnData] | None
    links: pd.DataFrame | None


def has_evidence(task: str, scenario: str) -> bool:
    return (SCENARIOS | MISSING_TYPES)[scenario].links or bool(TASKS[task].bridge)


def shuffled_types(adata: AnnData, experiments: tuple[str, ...], rng: np.random.Generator) -> pd.Series:
    types = adata.obs.loc[adata.obs["experiment"].isin(experiments), "cell_type"].astype(str)
    return types.take(rng.permutation(len(types)))


def mostly(kind: str, types: pd.Series) -> pd.Series:
    chosen = types[types == kind].head(MAX_CELLS * SKEW // (SKEW + 1))
    return pd.concat([chosen, types[types != kind].head(len(chosen) // SKEW)])


def renamed(adata: AnnData, cells: pd.Index, role: str) -> AnnData:
    """Copy some cells under names that give away neither their pairs nor their types."""
    obs = adata.obs.loc[cells, ["experiment", "cell_type"] if role == "reference" else ["experiment"]].astype(str)
    obs.index = [f"{role}_{row}" for row in range(len(obs))]
    return AnnData(adata[cells].X.copy(), obs=obs, var=adata.var[[]])


def draw(task_name: str, scenario_name: str, seed: int) -> tuple[Problem, np.ndarray]:
    """Return a problem and the query's true types. No cell is in more than one of query, reference and bridge."""
    task, scenario = TASKS[task_name], (SCENARIOS | MISSING_TYPES)[scenario_name]
    rng = np.random.default_rng([seed, zlib.crc32(f"{task_name}/{scenario_name}".encode())])
    mdata, links = task.load()
    source, target = (mdata[name] for name in task.modalities)

    query = shuffled_types(source, task.query, rng)
    reference = shuffled_types(target, task.reference, rng)
    bridge = shuffled_types(source, task.bridge, rng)
    query, bridge = query[query.isin(reference)], bridge[bridge.index.isin(target.obs_names)]

    shares = query.value_counts(normalize=True)
    if scenario.skewed:
        query = mostly(rng.choice(shares.index[:SKEW_CANDIDATES]), query)
    if scenario.sorted:
        query = query[query == shares.index[seed % SKEW_CANDIDATES]]
    if scenario.novel:
        absent = rng.choice(shares.index[shares >= MIN_NOVEL_SHARE])
        reference, bridge = reference[reference != absent], bridge[(bridge != absent) | scenario.bridged]

    pairs = bridge.index[: scenario.pairs]
    query = query.drop(pairs, errors="ignore").head(MAX_CELLS)
    query = query.take(rng.permutation(len(query)))
    reference = reference.drop(pairs.union(query.index), errors="ignore").head(MAX_CELLS)

    problem = Problem(
        task.modalities,
        renamed(source, query.index, "query"),
        renamed(target, reference.index, "reference"),
        {name: renamed(mdata[name], pairs, "bridge") for name in task.modalities} if len(pairs) else None,
        links[list(task.modalities)].astype(str) if scenario.links else None,
    )
    return problem, query.to_numpy(str)
