"""The result of one run: measured, or for a peer read from an earlier measurement."""

import hashlib
import json
import subprocess
import time
import traceback
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common import OUTPUT, timed
from .aligners import nearest_cell, with_scguide
from .draws import Problem, draw
from .peers import PEERS, PeerError, run_peer
from .scoring import Answer, score

OWN = {"scguide": with_scguide, "nearest": nearest_cell}
CACHE = OUTPUT / "experiments"


class Run(NamedTuple):
    aligner: str
    task: str
    scenario: str
    seed: int


def digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


def settings_of(run: Run, problem: Problem, args: Namespace) -> dict[str, Any]:
    """Return what a result depends on. A digest stands for the data, so that a task that changes is run again."""
    options = {
        "scguide": args.options,
        "harmony": {"seed": run.seed, "threads": args.threads},
        "maxfuse": {"seed": run.seed},
        "glue": {"seed": run.seed, "epochs": args.glue_epochs},
    }
    tables = [adata.obs.assign(depth=np.ravel(adata.X.sum(1))) for adata in (problem.query, problem.reference)]
    tables += [] if problem.links is None else [problem.links]
    return {
        "packages": PEERS.get(run.aligner, ()),
        "options": options.get(run.aligner, {}),
        "threads": args.threads,
        "data": digest(*(table.to_csv(index=False).encode() for table in tables)),
    }


def align(name: str, problem: Problem, options: dict[str, Any], args: Namespace) -> tuple[Answer, float, float]:
    if name in PEERS:
        return run_peer(name, problem, options, args.environments, args.limit)
    start = time.process_time()
    answer, seconds = timed(lambda: OWN[name](problem, **options))
    return answer, seconds, time.process_time() - start


def earlier(path: Path, args: Namespace) -> dict[str, Any] | None:
    """Return a stored result, unless it is a failure that another try could mend."""
    if args.fresh or not path.exists():
        return None
    result = json.loads(path.read_text())
    settled = "failure" not in result or result.get("limit", 0) >= args.limit
    return result if settled or args.cached else None


def result_of(run: Run, args: Namespace) -> dict[str, Any]:
    """Return the run, its settings, and either its figures or a `failure`."""
    problem, truth = draw(run.task, run.scenario, run.seed)
    settings = settings_of(run, problem, args)
    path = CACHE / f"{'-'.join(map(str, run))}-{digest(json.dumps(settings, sort_keys=True).encode())}.json"
    result = run._asdict() | {"settings": settings}
    if run.aligner in PEERS and ((stored := earlier(path, args)) or args.cached):
        return stored or result | {"failure": "not run"}

    try:
        answer, seconds, cpu = align(run.aligner, problem, settings["options"], args)
    except subprocess.TimeoutExpired:
        result |= {"failure": f"no result in {args.limit:.0f} s", "limit": args.limit}
    except PeerError as error:
        result["failure"] = str(error)
    except Exception as error:
        traceback.print_exc()
        result["failure"] = f"{type(error).__name__}: {error}"
    else:
        result |= score(answer, problem, truth) | {"seconds": seconds, "cpu": cpu}

    CACHE.mkdir(parents=True, exist_ok=True)
    # An interrupt must not leave half a file under the final name.
    path.with_suffix(".part").write_text(json.dumps(result, indent=1))
    path.with_suffix(".part").replace(path)
    return result
