"""Warnings that point at the user's own line, however deep in scguide they arise."""

import sys
import warnings
from traceback import walk_stack


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn in the name of the code that called scguide."""
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in walk_stack(sys._getframe())]
    caller = 1 + max(depth for depth, name in enumerate(modules) if name.partition(".")[0] == __package__)
    while caller < len(modules) and modules[caller].endswith("contextlib"):  # Such as torch's `no_grad`.
        caller += 1
    warnings.warn(message, category, stacklevel=caller + 1)
