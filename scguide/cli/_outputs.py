"""Check where the outputs go, and make the table of cells."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .. import get, io
from .._data.store import Stored, confidence_key
from ..prepare import bridge_rows


def _is_same(one: Path, other: Path) -> bool:
    """Compare files, not their spellings: links, "..", and on some disks the letter case."""
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.normcase(one.resolve()) == os.path.normcase(other.resolve())


def _check_not_input(path: Path, inputs: list[Path]) -> None:
    for own in inputs:
        if _is_same(path, own) or (own.is_dir() and any(_is_same(folder, own) for folder in path.resolve().parents)):
            where = "lies within" if own.is_dir() else "would replace"
            raise ValueError(
                f"The output {path} {where} the input {own}. Choose another name; --force allows no such thing."
            )


def check_outputs(paths: Sequence[Path], inputs: Iterable[Path], force: bool) -> None:
    """Refuse outputs that cannot be written, or that would destroy something."""
    files = [file for own in inputs for file in io.files_of(own)]
    for at, path in enumerate(paths):
        try:
            _check_not_input(path, files)
            if any(_is_same(path, other) for other in paths[:at]):
                raise ValueError("Two outputs have the same path. Give each its own.")
            if path.exists() and not path.is_file():
                raise ValueError(f"Cannot write {path}: it is no ordinary file. Choose another name.")
            if path.exists() and not force:
                raise ValueError(f"{path} exists. Pass --force to replace it, or choose another name.")
            if not path.resolve().parent.is_dir():
                raise ValueError(f"Cannot write {path}: the folder {path.parent} is missing. Make it first.")
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except (OSError, RuntimeError) as error:  # The latter is a loop of links.
            cause = getattr(error, "strerror", error)
            raise ValueError(
                f"Cannot write {path} in the folder {path.parent}: {cause}. Choose another place."
            ) from error


def check_suffix(output: Path, suffix: str) -> None:
    """Refuse a name that hides the format."""
    if output.suffix.lower() != suffix:
        raise ValueError(f"The output is an {suffix[1:]} file, so its name must end in {suffix}; got {output}.")


def original_names(adata: AnnData) -> pd.Series:
    """Return the cells' names as the input had them."""
    return adata.obs.get("original_name", adata.obs_names.to_series()).astype(object)


def cell_table(mdata: MuData, key: str) -> pd.DataFrame:
    """Return a row per cell, with its best match, its confidence and the transferred columns."""
    stored, parts = Stored.read(mdata, key), []
    has_bridge = any(bridge_rows(mdata.mod[name]).any() for name in stored.keys)
    for name in stored.keys:
        adata, other = mdata.mod[name], stored.direction(name, None)[1]
        best = get.matches(mdata, source=name, target=other, key=key)
        match = pd.Series(original_names(mdata.mod[other])[best[other]].to_numpy(), index=best[name])
        part = pd.DataFrame({"modality": name, "cell": original_names(adata), "best_match": match}, adata.obs_names)
        if len(stored.keys) > 2:
            part["match_modality"] = other
        if has_bridge:
            part["bridge"] = bridge_rows(adata)
        parts.append(part.join(adata.obs[[confidence_key(key), *stored.record["modalities"][name]["derived"]]]))
    return pd.concat(parts)
