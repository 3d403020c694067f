"""Accuracy against time for scguide and each peer, in one run on one thread: the table and the plot of the summary."""

import argparse
from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from .common import output_path, print_table
from .experiments import __main__ as experiments
from .peers import __main__ as peers

NAMES = {
    "scguide": "scguide",
    "nearest": "nearest cell",
    "harmony": "Harmony",
    "maxfuse": "MaxFuse",
    "glue": "GLUE, capped",
    "moscot": "moscot",
    "scotplus": "SCOT+",
    "CCA on the pairs": "CCA on the pairs",
}
FIGURES = {"accuracy": ".1f", "balanced": ".1f", "mixing": ".2f", "foscttm": ".3f", "seconds": ".3g"}


def measure() -> pd.DataFrame:
    """Return a row for each case and aligner. GLUE takes minutes a task, so it gets one draw of its own kind."""

    def by_links(arguments: str) -> pd.DataFrame:
        return pd.DataFrame(experiments.measure(experiments.parse(f"--fresh --scenarios links {arguments}".split())))

    by_links("--tasks asap --draws 1 --aligners scguide")  # Some libraries load at their first use.
    quick = by_links("--aligners scguide nearest harmony maxfuse")
    atac = [quick.query("task == 'cortex' and seed == 0"), by_links("--tasks cortex --draws 1 --aligners glue")]
    cases = {
        "links, six tasks": quick,
        "links, one ATAC draw": pd.concat(atac),
        "20 pairs of a co-assay": pd.DataFrame(peers.measure(peers.parse(["--pairs", "20"]))),
    }
    runs = pd.concat(own.assign(case=case) for case, own in cases.items())
    groups = runs.reindex(columns=["case", "aligner", "failure", *FIGURES]).groupby(["case", "aligner"], sort=False)
    return groups[list(FIGURES)].mean().assign(failure=groups["failure"].first()).reset_index()


def rows(results: pd.DataFrame) -> Iterator[list[Any]]:
    for own in results.to_dict("records"):
        figures = ["" if pd.isna(own[name]) else format(own[name], form) for name, form in FIGURES.items()]
        failure = [own["failure"], *[""] * (len(FIGURES) - 1)]
        yield [own["case"], NAMES[own["aligner"]], *(figures if pd.isna(own["failure"]) else failure)]


def plot(results: pd.DataFrame) -> None:
    cases = results[results["failure"].isna()].groupby("case", sort=False)
    figure, axes = plt.subplots(1, len(cases), figsize=(10.5, 3.2), sharex=True, layout="constrained")
    markers = {}
    for ax, (case, points) in zip(axes, cases, strict=True):
        for own in points.itertuples():
            rank = list(NAMES).index(own.aligner)
            style = {"color": f"C{rank}", "marker": "*osD^vP<"[rank], "s": 50 if rank else 220, "alpha": 0.85}
            markers[NAMES[own.aligner]] = ax.scatter(own.seconds, own.accuracy, **style)
        ax.set(title=case, xscale="log", xlabel="seconds")
        ax.margins(0.1)
    axes[0].set(ylabel="labels right, %")
    figure.legend(markers.values(), list(markers), loc="outside right center", frameon=False)
    figure.savefig(output_path("summary.png"), dpi=95)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cached", action="store_true", help="show the last run again")
    stored = output_path("summary.csv")
    if not parser.parse_args().cached:
        measure().to_csv(stored, index=False)
    header = ["Evidence", "Aligner", "Accuracy %", "Balanced %", "Mixing", "FOSCTTM", "Seconds"]
    print_table("On one thread", header, rows(pd.read_csv(stored)))
    plot(pd.read_csv(stored))
