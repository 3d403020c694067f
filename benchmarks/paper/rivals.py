"""The paper's single-cell baselines, in an environment of their own. Their embeddings are kept for the next run."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import joblib
import numpy as np
from mudata import MuData
from sklearn.preprocessing import normalize

from scguide import ot

from .. import cells
from ..common import OUTPUT, output_path, peer_python

RUNNER = Path(__file__).with_name("run_rival.py")
PACKAGES = ("unioncom==0.4.0", "pamona==0.1.0", "torch", "pot==0.9.7.post1", "matplotlib", "scikit-learn", "absl-py")
#: Its own requirements, such as `sklearn`, no longer install.
BARE_PACKAGES = ("lsmmdma==0.1.11", "tenacity")


def _stage(rival: str, draw: MuData, device: str) -> Path:
    """Write a draw's rows, of length 1 as scguide takes them, under a name that changes with them or the code."""
    x, y, i, j = cells.arrays(draw)
    arrays = {"x": normalize(x.astype(float)), "y": normalize(y.astype(float)), "i": i, "j": j}
    if rival == "unioncom_embedding":
        arrays["plan"] = ot.solve(arrays["x"], arrays["y"], np.c_[i, j], transport="unbalanced", tol=1e-4).plan
    key = joblib.hash([PACKAGES, BARE_PACKAGES, RUNNER.read_text(), device, arrays])
    path = output_path("rivals") / f"{rival}-{key}.npz"
    path.parent.mkdir(exist_ok=True)
    np.savez(path, **arrays)
    return path


def accuracies(rival: str, draws: Sequence[MuData], device: str = "cpu") -> np.ndarray:
    """Return the accuracy on each draw, or NaN where the embedding is not finite.

    "unioncom_embedding" gets the whole plan of unbalanced KPG-RL.
    """
    paths = [_stage(rival, draw, device) for draw in draws]
    if waiting := [path for path in paths if not path.with_suffix(".out.npz").exists()]:
        python = peer_python(OUTPUT / "environments", *PACKAGES, bare=BARE_PACKAGES)
        if python is None:
            sys.exit("The baselines did not install; pip says why above. `--tables models` leaves them out.")
        # UnionCom takes any GPU that it sees. The others have no use for one.
        environment = os.environ | ({"CUDA_VISIBLE_DEVICES": ""} if device == "cpu" else {})
        command = [python, RUNNER, rival, *waiting]
        done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
        if done.returncode:
            sys.exit(f"{rival} failed:\n{done.stderr[-2000:]}")
    scores = []
    for draw, path in zip(draws, paths, strict=True):
        with np.load(path.with_suffix(".out.npz")) as result:
            u, v = result["u"], result["v"]
        scores.append(cells.score(draw, u, v)[0] if np.isfinite(u).all() and np.isfinite(v).all() else np.nan)
    return np.array(scores)
