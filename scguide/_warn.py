"""Warnings that point at the user's own line, however deep in scguide they arise."""

import sys
import warnings
from pathlib import Path
from traceback import walk_stack

_PACKAGE = Path(__file__).parent


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn in the name of the code that called scguide."""
    files = [Path(frame.f_code.co_filename) for frame, _ in walk_stack(sys._getframe())]
    caller = 1 + max(depth for depth, file in enumerate(files) if _PACKAGE in file.parents)
    while caller < len(files) and files[caller].name.endswith("contextlib.py"):  # Such as torch's `no_grad`.
        caller += 1
    warnings.warn(message, category, stacklevel=caller + 1)
