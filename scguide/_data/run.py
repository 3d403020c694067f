"""What the command line records of its own run, so that a later report can show it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mudata import MuData


@dataclass(frozen=True)
class Run:
    """One run of `scguide align`."""

    #: The command, as a shell takes it.
    command: str
    #: A sentence on each file that was read: the inputs, the bridge, and the tables beside them.
    files: list[str]
    #: The warnings that it showed, but for the verdict's own.
    warnings: list[str]

    def write(self, mdata: MuData, key: str) -> None:
        """Add it to the stored result, with which it goes when the cells are aligned again."""
        lists = {name: np.array(getattr(self, name), dtype=object) for name in ("files", "warnings")}
        mdata.uns[key] = {**mdata.uns[key], "run": {"command": self.command, **lists}}

    @classmethod
    def read(cls, record: Any) -> "Run | None":
        """Return the run behind a stored result, or `None` if the command line did not record one."""
        if (state := record.get("run")) is None:
            return None
        return cls(str(state["command"]), list(map(str, state["files"])), list(map(str, state["warnings"])))
