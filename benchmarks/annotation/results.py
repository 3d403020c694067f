"""The result of one run. A peer's answers are stored, and scored anew whenever they are read."""

import traceback
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..experiments.peers import PeerError
from ..experiments.results import digest
from .draws import Problem, Truth
from .methods import OWN, ceiling, with_scguide
from .peers import PEERS, run_peer
from .scoring import Answer, score
from .values import totals_of

METHODS = (*OWN, *PEERS, "ceiling")


class Run(NamedTuple):
    task: str
    scenario: str
    seed: int
    method: str


def stored_at(run: Run, problem: Problem, args: Namespace) -> Path:
    """Name a peer's answer. With a digest of what it was given, a task or a version that changes is run again."""
    sides = problem.query, problem.reference
    texts = [*PEERS[run.method], str(args.threads), *problem.modalities]
    texts += [*problem.reference.obs["cell_type"], *problem.links.to_numpy(str).ravel()]
    key = digest("\n".join(texts).encode(), *(totals_of(adata).tobytes() for adata in sides))
    return args.results / f"{'-'.join(map(str, run))}-{key}.npz"


def peer_answer(run: Run, problem: Problem, args: Namespace) -> Answer:
    path = stored_at(run, problem, args)
    if path.exists() and not args.fresh:
        with np.load(path) as stored:
            return Answer(stored["labels"], stored.get("scores"), float(stored["seconds"]), str(stored["version"]))
    if args.cached:
        raise PeerError("not run")
    answer = run_peer(run.method, problem, args.environments, args.limit)
    path.parent.mkdir(parents=True, exist_ok=True)
    # An interrupt must not leave half a file under the final name.
    with path.with_suffix(".part").open("wb") as file:
        np.savez_compressed(file, **{name: value for name, value in answer._asdict().items() if value is not None})
    path.with_suffix(".part").replace(path)
    return answer


def result_of(run: Run, problem: Problem, truth: Truth, args: Namespace) -> dict[str, Any]:
    """Return the run, with either its figures and the method's `version`, or a `failure`."""
    try:
        if run.method in PEERS:
            answer = peer_answer(run, problem, args)
        elif run.method in OWN:
            answer = with_scguide(run.method, problem, args.given_links, **args.options)
        else:
            answer = ceiling(problem, truth)
    except PeerError as error:
        return run._asdict() | {"failure": str(error)}
    except Exception as error:
        traceback.print_exc()
        return run._asdict() | {"failure": f"{type(error).__name__}: {error}"}
    return run._asdict() | score(answer, problem, truth) | {"version": answer.version}
