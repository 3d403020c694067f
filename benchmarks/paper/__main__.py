"""Reproduce the paper's tables, each beside the figures that it prints. An interrupted run goes on where it stopped.

Further arguments go to the part that is named; `PART --help` lists them.
"""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from ..common import add_device

#: The module of each part, and its arguments.
PARTS = {
    "toy": ("..toy",),
    "convergence": (".convergence",),
    "single-cells": (".single_cells",),
    "adaptation": ("..hda.__main__",),
    "digits": ("..i2i.__main__", "digits", "--preset", "paper"),
    "animals": ("..i2i.__main__", "animals"),
    "pair-counts": ("..i2i.__main__", "animals", "--methods", "mbp", "msp", "--pairs-per-class", *"1234", "all"),
    "scaling": ("..neural_scale",),
}


def main(argv: Sequence[str]) -> None:
    if argv and argv[0] in PARTS:
        runs = {argv[0]: argv[1:]}
    else:
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("part", choices=[*PARTS, "all"])
        add_device(parser)
        args = parser.parse_args(argv)
        runs = {part: ["--device", args.device] for part in PARTS if args.part in (part, "all")}
    for part, further in runs.items():
        module, *arguments = PARTS[part]
        import_module(module, __package__).main([*arguments, *further])


if __name__ == "__main__":
    main(sys.argv[1:])
