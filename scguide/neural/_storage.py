"""Files of tensors and plain values, which load without running any code."""

import pickle
from pathlib import Path
from typing import Any

import torch

from .._files import atomic

FORMAT_VERSION = 1


def save_state(state: dict[str, Any], kind: str, path: Path) -> None:
    """Replace the file in one step."""
    with atomic(path) as temporary:
        torch.save({"kind": kind, "format_version": FORMAT_VERSION, **state}, temporary)


def load_state(kind: str, path: Path) -> dict[str, Any]:
    """Read what `save_state` wrote."""
    with path.open("rb") as file:
        try:
            state = torch.load(file, map_location="cpu", weights_only=True)
        except (pickle.UnpicklingError, RuntimeError, EOFError, OSError, KeyError, IndexError) as error:
            raise ValueError(f"{path} is damaged, or not a {kind} of scguide. Use another file.") from error
    if not isinstance(state, dict) or state.get("kind") != kind:
        raise ValueError(f"{path} is not a {kind} of scguide. Use another file.")
    if state["format_version"] > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {state['format_version']}, which is too new. Upgrade scguide.")
    return state
