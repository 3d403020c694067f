"""Markdown tables of the results."""

import textwrap
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..common import print_table

FIGURES = {
    "accuracy": ("Accuracy %", ".1f"),
    "balanced": ("Balanced %", ".1f"),
    "mixing": ("Mixing", ".2f"),
    "seconds": ("Seconds", ".2f"),
    "cpu": ("CPU seconds", ".2f"),
}


def rows(results: pd.DataFrame, keys: list[str]) -> Iterator[list[Any]]:
    """Yield the means of each group. One that lacks a run gets the reason instead: its mean would not compare."""
    for names, group in results.groupby(keys, sort=False):
        failures = group["failure"].dropna()
        if failures.empty:
            figures = [format(group[name].mean(), form) for name, (_, form) in FIGURES.items()]
        else:
            reasons = "; ".join(textwrap.shorten(text, 80).replace("|", "/") for text in failures.unique())
            figures = [reasons, *[""] * (len(FIGURES) - 1)]
        yield [*names, f"{len(group) - len(failures)} of {len(group)}", *figures]


def print_tables(results: list[dict[str, Any]]) -> None:
    table = pd.DataFrame([{"failure": None} | result for result in results])
    header = ["Aligner", "Runs", *(title for title, _ in FIGURES.values())]
    print_table("Means over tasks and draws", ["Scenario", *header], rows(table, ["scenario", "aligner"]))
    for scenario, part in table.groupby("scenario", sort=False):
        print_table(f"{scenario}: means over draws", ["Task", *header], rows(part, ["task", "aligner"]))
