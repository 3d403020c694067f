"""Time and peak memory of `tl.align` against the number of simulated cells, each size in a new process."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt

import scguide

from .common import in_new_process, measured, output_path, print_table

SIZES = (1000, 3000, 3500, 10_000, 30_000, 100_000, 1_000_000)
DENSE_SIZES = (3500, 10_000)
MANY_PAIRS_SIZE = 100_000


def run(n_cells: int, n_pairs: int, route: str) -> dict[str, Any]:
    scguide.tl.align(scguide.datasets.simulate(200), route="sparse")
    mdata = scguide.datasets.simulate(n_cells, n_pairs=n_pairs, n_features=(30, 50), noise=0.3, rare_share=0.001)
    _, seconds, _, peak = measured(lambda: scguide.tl.align(mdata, use_rep="X", route=route))
    details = mdata.uns["scguide"]["alignments"]["atac"]
    return {"cells": n_cells, "pairs": n_pairs, "route": details["route"], "seconds": seconds, "GB": peak}


def plot(results: list[dict[str, Any]]) -> None:
    peers = output_path("peers.json")
    moscot = [one for one in json.loads(peers.read_text()) if one["aligner"] == "moscot"] if peers.exists() else []
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for ax, name, label in zip(axes, ("seconds", "GB"), ("seconds", "peak memory of the process, GB"), strict=True):
        lines = {
            "tl.align": [one for one in results if one["asked"] == "auto" and one["pairs"] == 100],
            "dense route": [one for one in results if one["route"] == "dense"],
        }
        for (title, points), style in zip(lines.items(), ("o-", "s--"), strict=True):
            ax.plot([one["cells"] for one in points], [one[name] for one in points], style, label=title)
        for one in moscot[:1]:
            ax.plot(one["cells"], one[name], "^", label="moscot (real cells)")
        ax.set(xscale="log", yscale="log" if name == "seconds" else "linear", xlabel="cells a side", ylabel=label)
    axes[0].legend(frameon=False)
    figure.savefig(output_path("scale.png"), dpi=110)


def _rows(sizes: list[int], results: list[dict[str, Any]]) -> Iterator[list[Any]]:
    cases = (
        [(n, 100, "auto") for n in sizes]
        + [(MANY_PAIRS_SIZE, 10_000, "auto")]
        + [(n, 100, "dense") for n in DENSE_SIZES]
    )
    for case in cases:
        one = in_new_process(run, *case) | {"asked": case[2]}
        results.append(one)
        yield [
            f"{one['cells']:,}",
            f"{one['pairs']:,}",
            one["route"],
            f"{one['seconds']:.2f}",
            f"{one['GB']:.2f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES)
    measurements: list[dict[str, Any]] = []
    header = ["Cells a side", "Pairs", "Route", "Seconds", "Peak GB"]
    print_table("tl.align", header, _rows(parser.parse_args().sizes, measurements))
    output_path("scale.json").write_text(json.dumps(measurements))
    plot(measurements)
