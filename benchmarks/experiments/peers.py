"""Run a peer on one draw, in an environment and a process of its own."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..common import ROOT, peer_python
from . import sides
from .draws import Problem
from .scoring import Answer

#: What each peer's environment holds. It is named after the first package.
PEERS = {
    "harmony": ("harmonypy==2.1.0", "scipy"),
    "maxfuse": ("maxfuse==0.0.2",),
    "glue": ("scglue==0.4.1",),
}


class PeerError(Exception):
    """A peer did not install, or gave no usable result."""


def run_peer(
    name: str, problem: Problem, options: dict[str, Any], environments: Path, limit: float
) -> tuple[Answer, float, float]:
    """Return the embedding, and the wall and CPU seconds from counts to embedding."""
    python = peer_python(environments, *PEERS[name])
    if python is None:
        raise PeerError("did not install")
    with tempfile.TemporaryDirectory() as folder:
        for role, side in zip(("query", "reference"), sides.sides_of(problem), strict=True):
            sides.save(side, Path(folder, role))
        command = [python, "-m", f"{__package__}.runners", name, folder, json.dumps(options)]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=limit, check=False)
        if done.returncode:
            last_line = done.stderr.strip().rpartition("\n")[2]
            raise PeerError(last_line if done.returncode > 0 else f"ended by signal {-done.returncode}")
        with np.load(Path(folder, "result.npz")) as result:
            if not all(np.isfinite(result[role]).all() for role in ("query", "reference")):
                raise PeerError("NaN in the result")
            return Answer(result["query"], result["reference"]), float(result["seconds"]), float(result["cpu"])
