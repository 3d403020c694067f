"""Print the paper's domain-adaptation tables, over nine tasks and five seeds. An interrupted run goes on."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

from ..common import add_device, data_path
from . import tasks
from .study import Study
from .tables import TABLES


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--features", type=Path, help="an .npz from datasets/office31.py")
    parser.add_argument(
        "--mat", nargs=2, type=Path, metavar=("DECAF6", "RESNET50"), help="folders of a .mat per domain"
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    add_device(parser)
    args = parser.parse_args(argv)
    if args.mat:
        features, origin = map(tasks.load_mat_folder, args.mat), "the features given"
    else:
        features = tasks.load_office31(args.features or data_path("hda/office31_features.npz"))
        origin = "stand-in features of Office-31"
    study = Study(*features, range(args.first_seed, args.first_seed + args.seeds), args.device, origin)
    warnings.filterwarnings("ignore", message="The number of unique classes")  # One shot a class is intended.
    for table in args.tables:
        TABLES[table](study)


if __name__ == "__main__":
    main()
