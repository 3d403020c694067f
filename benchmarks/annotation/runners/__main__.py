"""Time one peer on the draw in a folder, and write its answer there. Arguments: peer, folder."""

import importlib
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import scipy.io

from . import Values

if __name__ == "__main__":
    name, folder = sys.argv[1], Path(sys.argv[2])
    peer = importlib.import_module(f"{__package__}.{name}")
    query, reference = (
        Values(*(scipy.io.mmread(folder / f"{role}_{kind}.mtx").tocsr() for kind in Values._fields))
        for role in ("query", "reference")
    )
    types = np.loadtxt(folder / "types.txt", str)
    start = time.perf_counter()
    columns = peer.label(query, reference, types)
    (folder / "run.txt").write_text(f"{time.perf_counter() - start} {version(name)}")
    np.savetxt(folder / "answer.txt", np.array(columns, float).T)
