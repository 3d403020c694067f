"""Large data sets from counts on disk. The files are made in benchmarks/output, and take 20 GB."""

import argparse
import warnings

from ..common import print_table
from . import memory, rare, speed

TABLES = {
    "job": (speed.JOB_HEADER, speed.job_rows, (100_000, 1_000_000)),
    "harmony": (speed.HARMONY_HEADER, lambda sizes: speed.harmony_rows(*sizes), (100_000,)),
    "start": (speed.START_HEADER, lambda _: speed.start_rows(), ()),
    "wide": (memory.WIDE_HEADER, memory.wide_rows, (20_000, 200_000)),
    "cluster": (memory.CLUSTER_HEADER, memory.cluster_rows, (300_000, 3_000_000)),
    "rare": (rare.HEADER, lambda sizes: rare.rows(sizes, range(3)), (10_000, 30_000, 100_000, 1_000_000)),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--sizes", nargs="+", type=int, help="cells a side, in place of each table's own")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.tables:
        header, rows, sizes = TABLES[name]
        print_table(name, header, rows(args.sizes or sizes))
