"""The memory of the command: on one machine with many features, and as the caller of a cluster."""

import os
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zarr

from ..common import output_path
from .data import grown
from .speed import COMMAND

WIDE_HEADER = ["Wide side", "Cells a side", "Input, GB", "Seconds", "Peak GB"]
CLUSTER_HEADER = [
    "Run",
    "Cells a side",
    "Input, GB",
    "Seconds",
    "Caller's peak GB",
    "Workers' peak GB",
    "Largest change",
]
WORKER_LIMIT = 10**9
#: A local cluster would pass its one thread on to the command, whose fit would then round otherwise.
_ENVIRONMENT = dict(os.environ)
#: The data set, the wide modality, how often its features are repeated, and the other modality.
WIDE = {"30,000 genes": ("cite_pbmc10k", "rna", 30, "adt"), "205,872 peaks": ("snare_cortex", "atac", 8, "rna")}


def _align(
    inputs: Sequence[Path], output: Path, *options: str, watch: Callable[[], None] = lambda: None
) -> tuple[float, float]:
    """Return the seconds and the peak gigabytes of the command."""
    line = [COMMAND, "align", *inputs, "--keys", *(path.name.split("-")[1] for path in inputs), "-o", output]
    start = time.perf_counter()
    line += ["--transfer", "cell_type", "--force", *options]
    process = subprocess.Popen(line, stderr=subprocess.DEVNULL, env=_ENVIRONMENT)
    own, peak = psutil.Process(process.pid), 0
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, own.memory_info().rss)
        watch()
        time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{line} failed.")
    return time.perf_counter() - start, peak / 1e9


def _gigabytes(inputs: Sequence[Path]) -> str:
    return f"{sum(path.stat().st_size for path in inputs) / 1e9:.1f}"


def wide_rows(sizes: Sequence[int]) -> Iterator[list[Any]]:
    for title, (dataset, wide, copies, other) in WIDE.items():
        for n_cells in sizes:
            paths = {
                name: grown(dataset, name, n_cells, copies=copies if name == wide else 1) for name in (wide, other)
            }
            inputs = [paths[name] for name in sorted(paths)]
            seconds, peak = _align(inputs, output := output_path("wide.h5mu"))
            output.unlink()
            yield [title, f"{n_cells:,}", _gigabytes(inputs), seconds, f"{peak:.2f}"]


def _difference(one: Path, other: Path) -> str:
    """Return the largest change in any number, and the count of changed labels and matches."""
    first, second = (zarr.open_group(path, mode="r") for path in (one, other))
    largest, changed = 0.0, 0
    for name, array in first.members(max_depth=None):
        if isinstance(array, zarr.Array) and array.size:
            a, b = array[:], second[name][:]
            if a.dtype.kind == "f":
                largest = max(largest, float(np.abs(a - b).max()))
            else:
                changed += int((a != b).sum())
    return f"{largest:.0e}; {changed} labels or matches"


def _on_cluster(inputs: Sequence[Path], output: Path, *, kill: bool) -> tuple[float, float, float]:
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with LocalCluster(n_workers=2, memory_limit=WORKER_LIMIT, **options) as cluster:
        peak, killed = [0], []

        def watch() -> None:
            workers = [nanny.pid for nanny in cluster.workers.values() if nanny.pid]
            with suppress(psutil.NoSuchProcess):
                peak[0] = max([peak[0], *(psutil.Process(pid).memory_info().rss for pid in workers)])
            if kill and not killed and any(output.parent.glob(".*.tmp/dealt-1-*")):  # While the reference is embedded.
                killed.append(workers[0])
                os.kill(workers[0], signal.SIGKILL)

        seconds, caller = _align(inputs, output, "--scheduler", cluster.scheduler_address, watch=watch)
        assert bool(killed) == kill
    return seconds, caller, peak[0] / 1e9


def cluster_rows(sizes: Sequence[int]) -> Iterator[list[Any]]:
    """At the first size, compare with one machine, and kill a worker."""
    alone, output = output_path("alone.zarr"), output_path("cluster.zarr")
    for n_cells in sizes:
        inputs = [grown("cite_pbmc10k", name, n_cells, copies=2 if name == "rna" else 1) for name in ("adt", "rna")]
        size, is_first = [f"{n_cells:,}", _gigabytes(inputs)], n_cells == sizes[0]
        if is_first:
            seconds, peak = _align(inputs, alone)
            yield ["one machine", *size, seconds, f"{peak:.2f}", "-", "-"]
        for title, kill in [("two workers", False), ("one of them killed", True)][: 1 + is_first]:
            seconds, caller, workers = _on_cluster(inputs, output, kill=kill)
            yield [
                title,
                *size,
                seconds,
                f"{caller:.2f}",
                f"{workers:.2f}",
                _difference(alone, output) if is_first else "-",
            ]
    for path in (alone, output):
        shutil.rmtree(path)
