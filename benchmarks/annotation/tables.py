"""Markdown tables of the results."""

import textwrap
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..common import print_table
from .draws import SCENARIOS

FIGURES = {
    "accuracy": ("Accuracy %", ".1f"),
    "balanced": ("Balanced accuracy %", ".1f"),
    "phantom": ("Cells given the absent type %", ".1f"),
    "overruled": ("Given labels overruled %", ".1f"),
    "calibration": ("Calibration error", ".3f"),
    "seconds": ("Seconds", ".2f"),
}


def rows(results: pd.DataFrame, figure: str, methods: list[str]) -> Iterator[list[str]]:
    """Yield each task's means over draws, then theirs. A mean that lacks a run is left out: it would not compare."""
    means = results.groupby(["task", "method"])[figure].agg(lambda values: values.mean(skipna=False)).unstack()
    means = means.loc[results["task"].unique(), methods]
    for name, values in [*means.iterrows(), ("**mean**", means.mean(skipna=False))]:
        yield [name, *("-" if pd.isna(value) else format(value, FIGURES[figure][1]) for value in values)]


def print_tables(results: list[dict[str, Any]], figures: list[str]) -> None:
    table = pd.DataFrame(results).reindex(columns=["task", "scenario", "method", "version", "failure", *FIGURES])
    methods = list(table["method"].unique())
    for scenario, part in table.groupby("scenario", sort=False):
        for figure in figures:
            if part[figure].notna().any():
                title = f"{FIGURES[figure][0]}, {scenario}: {SCENARIOS[scenario]}"
                print_table(title, ["Task", *methods], rows(part, figure, methods))

    print_table("Versions", ["Method", "Version"], table[["method", "version"]].dropna().drop_duplicates().to_numpy())
    if table["failure"].notna().any():
        failures = (
            [method, textwrap.shorten(reason, 120).replace("|", "/"), len(part), ", ".join(part["task"].unique())]
            for (method, reason), part in table.groupby(["method", "failure"], sort=False)
        )
        print_table("Runs without a result", ["Method", "Reason", "Runs", "Tasks"], failures)
