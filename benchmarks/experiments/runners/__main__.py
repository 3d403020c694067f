"""Time one peer on the draw in a folder, and write its embedding there. Arguments: peer, folder, options as JSON."""

import importlib
import json
import sys
import time
from pathlib import Path

import numpy as np

from .. import sides

if __name__ == "__main__":
    name, folder, options = sys.argv[1:]
    peer = importlib.import_module(f"{__package__}.{name}")
    given = [sides.load(Path(folder, role)) for role in ("query", "reference")]
    start, cpu_start = time.perf_counter(), time.process_time()
    query, reference = peer.align(*given, **json.loads(options))
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu_start
    np.savez(Path(folder, "result.npz"), query=query, reference=reference, seconds=seconds, cpu=cpu)
