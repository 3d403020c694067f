"""Turn the files named on the command line into one MuData."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import anndata
import mudata
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .. import pp
from .._data.checks import check_unique, listing, resolve_keys
from ._pairs import locate, match_pairs
from ._tables import read_table
from ._text import read_rows

_SUFFIXES = r"(\.(h5ad|h5|csv|tsv|txt|tab|xlsx|gz))+$"
_TEN_X_KINDS = {"rna": "Gene Expression", "gex": "Gene Expression", "atac": "Peaks", "adt": "Antibody Capture"}


def _is_hdf5(path: Path) -> bool:
    import h5py

    return path.is_file() and (h5py.is_hdf5(path) or path.suffix in (".h5", ".h5ad", ".h5mu"))


def _read_mtx(folder: Path) -> AnnData:
    import scipy.io

    def find(*endings: str) -> Path:
        found = [file for file in sorted(folder.iterdir()) if file.name.removesuffix(".gz").endswith(endings)]
        if len({file.name.removesuffix(".gz") for file in found}) != 1:
            raise ValueError(f"A 10x folder needs one {' or '.join(endings)}, but {folder} has {len(found)}.")
        return found[0]

    # scanpy's reader takes neither peak matrices nor folders that are only partly gzipped.
    files = find("barcodes.tsv"), find("features.tsv", "genes.tsv", "peaks.bed")
    cells, features = (pd.read_csv(file, sep="\t", header=None, dtype=str, keep_default_na=False) for file in files)
    if ".bed" in files[1].name:
        var = pd.DataFrame({"feature_types": "Peaks"}, index=list(features[0] + ":" + features[1] + "-" + features[2]))
    else:
        var = pd.DataFrame(index=list(features[min(1, features.shape[1] - 1)]))
        var["feature_types"] = features[2].to_numpy() if features.shape[1] > 2 else "Gene Expression"
    matrix = scipy.io.mmread(find("matrix.mtx")).T.tocsr().astype("float32")
    if matrix.shape != (len(cells), len(var)):
        raise ValueError(
            f"The matrix in {folder} is {matrix.shape}, but it lists {len(cells)} cells and {len(var)} features."
        )
    return AnnData(matrix, obs=pd.DataFrame(index=list(cells[0])), var=var)


def _read_hdf5(path: Path) -> AnnData | MuData:
    import h5py
    import scanpy as sc

    try:
        with h5py.File(path) as file:
            groups = set(file)
        if "mod" in groups:
            return mudata.read_h5mu(path)
        return anndata.read_h5ad(path) if "obs" in groups else sc.read_10x_h5(path, gex_only=False)
    except Exception as error:
        raise ValueError(f"{path} is not a complete h5mu, h5ad or 10x h5 file ({error}).") from error


def _one_kind(adata: AnnData, name: str, path: Path) -> AnnData:
    """Keep the kind of feature that the modality's name asks for, of those in a 10x file."""
    kinds = adata.var["feature_types"].unique() if "feature_types" in adata.var else []
    if len(kinds) < 2:
        return adata
    if _TEN_X_KINDS.get(name.lower()) not in list(kinds):
        raise ValueError(f"{path} holds {listing(kinds)}. Choose one by naming it rna, atac or adt in --keys.")
    return adata[:, adata.var["feature_types"] == _TEN_X_KINDS[name.lower()]].copy()


def _read_modality(path: Path, name: str, encoding: str | None) -> AnnData:
    if not path.is_dir() and not _is_hdf5(path):
        return read_table(path, encoding)
    data = _read_mtx(path) if path.is_dir() else _read_hdf5(path)
    if isinstance(data, MuData):
        raise ValueError(f"{path} holds several modalities. Give it as the only input, and choose with --keys.")
    data = _one_kind(data, name, path)
    data.var_names_make_unique()
    return data


def _default_names(paths: Sequence[Path]) -> list[str]:
    stems = [re.sub(_SUFFIXES, "", path.resolve().name) for path in paths]
    folders = [path.resolve().parent.name for path in paths]
    return next(names for names in (stems, folders, ["source", "target"]) if len(set(names)) == 2 and all(names))


def _orient(tables: list[AnnData], is_table: list[bool], paths: Sequence[Path], rows: list[list[str]] | None) -> None:
    """Transpose the tables whose cells are columns, as the names in the pairs or in the other input show."""
    axes = [
        [adata.obs_names, adata.var_names][: 1 + flexible] for adata, flexible in zip(tables, is_table, strict=True)
    ]
    for side, adata in enumerate(tables):
        if rows is not None:
            clues = [{field for row in rows for field in row}]
        else:
            clues = [set(names[:50_000]) for names in axes[1 - side]]
        hits = [max(int((locate(clue, names.unique()) >= 0).sum()) for clue in clues) for names in axes[side]]
        if rows is None and len(hits) == 2 and min(hits) > 1 and all(is_table):
            warnings.warn(
                f"{paths[side]} shares row and column names with the other table; rows are taken as cells.",
                stacklevel=2,
            )
        elif len(hits) == 2 and hits[1] > hits[0]:
            if len(adata.obs.columns):
                warnings.warn(
                    f"The text in {listing(adata.obs.columns)} of {paths[side]} describes features.", stacklevel=2
                )
            tables[side] = adata.T.copy()


def _two_files(paths: Sequence[Path], names: list[str], pairs: Path | None, encoding: str | None) -> MuData:
    if len(set(names)) != 2 or any("/" in name or not name for name in names):
        raise ValueError(f"--keys needs two different names without a slash, got {listing(names)}.")
    rows = None if pairs is None else list(read_rows(pairs, encoding))
    data = [_read_modality(path, name, encoding) for path, name in zip(paths, names, strict=True)]
    _orient(data, [not path.is_dir() and not _is_hdf5(path) for path in paths], paths, rows)
    for adata, path in zip(data, paths, strict=True):
        check_unique(adata, str(path))
    modalities = dict(zip(names, data, strict=True))
    if pairs is not None and rows is not None:
        cells = {name: adata.obs_names for name, adata in modalities.items()}
        return pp.combine(modalities, keypoints=match_pairs(rows, cells, pairs))
    twins = locate(data[1].obs_names, data[0].obs_names)
    data[1].obs_names = data[1].obs_names.where(twins < 0, data[0].obs_names[twins])
    return pp.combine(modalities)


def read_inputs(
    paths: Sequence[Path], keys: Sequence[str] | None, pairs: Path | None, encoding: str | None
) -> tuple[MuData, list[str], list[tuple[str, str]] | None]:
    """Return the data, the modalities to align, and the pairs unless shared names give them."""
    if len(paths) == 2:
        names = list(keys or _default_names(paths))
        return _two_files(paths, names, pairs, encoding), names, None
    mdata = _read_hdf5(paths[0]) if len(paths) == 1 and _is_hdf5(paths[0]) else None
    if not isinstance(mdata, MuData):
        raise ValueError("Give one h5mu file, or two inputs with one modality each.")
    names = resolve_keys(mdata, keys)
    if pairs is None:
        return mdata, names, None
    cells = {name: mdata.mod[name].obs_names for name in names}
    return mdata, names, match_pairs(list(read_rows(pairs, encoding)), cells, pairs)
