"""Accuracy and time of scguide and its peers on the same draws, against the number of pairs."""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from itertools import tee
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mudata import MuData
from sklearn.preprocessing import normalize

from scguide import pp

from .. import cells
from ..common import OUTPUT, output_path, peer_python, print_table, timed

PEERS = {"moscot": "0.5.2", "scotplus": "1.0.2", "maxfuse": "0.0.2"}
OWN = {"scguide": cells.with_scguide, "CCA on the pairs": cells.paired_cca}
N_CELLS = 2000


def run_peer(peer: str, mdata: MuData, environments: Path, limit: float) -> dict[str, Any]:
    python = peer_python(environments, f"{peer}=={PEERS[peer]}")
    if python is None:
        return {"failure": "did not install"}
    x, y, i, j = cells.arrays(mdata)
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(files[0], x=normalize(x), y=normalize(y), i=i, j=j)
        try:
            command = [python, Path(__file__).with_name("run_peer.py"), peer, *files]
            done = subprocess.run(command, capture_output=True, text=True, timeout=limit, check=False)
        except subprocess.TimeoutExpired:
            return {"failure": f"no result in {limit:.0f} s"}
        if done.returncode:
            return {"failure": done.stderr.strip().splitlines()[-1][:80]}
        with np.load(files[1]) as out:
            if not np.isfinite(out["u"]).all():
                return {"failure": "NaN in the result"}
            scores = cells.score(mdata, out["u"], out["v"])
            return {
                "accuracy": scores[0],
                "foscttm": scores[1],
                "seconds": float(out["seconds"]),
                "GB": float(out["peak"]),
            }


def run_own(name: str, mdata: MuData) -> dict[str, Any]:
    embedded, seconds = timed(lambda: OWN[name](mdata))
    accuracy, foscttm, _ = cells.score(mdata, *embedded)
    return {"accuracy": accuracy, "foscttm": foscttm, "seconds": seconds}


def measure(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    full = cells.load(args.data, N_CELLS)
    cells.with_scguide(cells.scenario(full, "bridge20", 0))  # The first call also loads libraries.
    for n_pairs in args.pairs:
        draws = [pp.hide_pairs(full, n_pairs, rng=args.first_seed + at) for at in range(args.draws)]
        for name in [*OWN, *args.peers]:
            runs = [
                run_own(name, own) if name in OWN else run_peer(name, own, args.environments, args.limit)
                for own in draws
            ]
            failure = next((one for one in runs if "failure" in one), None)
            yield (failure or pd.DataFrame(runs).mean().to_dict()) | {"aligner": name, "pairs": n_pairs}


def parse(argv: Sequence[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="multiome_pbmc3k")
    parser.add_argument("--pairs", nargs="+", type=int, default=[2, 20, 1000])
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--environments", type=Path, default=OUTPUT / "environments")
    parser.add_argument("--limit", type=float, default=300, help="seconds for one run of a peer")
    return parser.parse_args(argv)


def _row(result: dict[str, Any]) -> list[Any]:
    figures = [result.get("failure"), "", ""]
    if "failure" not in result:
        figures = [result["accuracy"], f"{result['foscttm']:.3f}", f"{result['seconds']:.2f}"]
    return [result["pairs"], result["aligner"], *figures]


if __name__ == "__main__":
    header = ["Pairs", "Aligner", "Accuracy %", "FOSCTTM", "Seconds"]
    shown, kept = tee(measure(parse()))
    print_table(f"{N_CELLS:,} cells a side, means over the draws", header, map(_row, shown))
    finished = [one | {"cells": N_CELLS} for one in kept if "failure" not in one]
    output_path("peers.json").write_text(json.dumps(finished))  # For the plot of `benchmarks.scale`.
