"""Read the files that R saves: rds and RData."""

import json
import re
from importlib.util import find_spec
from pathlib import Path

from anndata import AnnData
from mudata import MuData

from ...._data.build import new_mudata
from ...._data.checks import listing
from ..._streams import damaged, first_bytes
from ._experiments import is_experiment, read_experiment
from ._seurat import is_seurat, read_seurat
from ._tables import is_table, is_table_list, read_table, read_table_list
from ._values import RValue, UnreadableError

#: The form, then the version of the format, that of R, and the oldest R that reads it.
_HEADER = re.compile(
    rb"(RD[XAB][23]\r?\n)?"
    rb"(X\n\0\0\0[\2\3]\0|B\n[\2\3]\0\0\0|A\r?\n(2\r?\n\d{6}\r?\n131840|3\r?\n\d{6}\r?\n197888)\r?\n)"
)
#: The packages qs and qs2 have formats of their own. Each stands with the function that reads it.
_OTHER_FORMATS = {
    b"\x0b\x0e\x0a\x0c": "qs::qread",
    b"\x0b\x0e\x0a\xc1": "qs2::qs_read",
    b"\x0b\x0e\x0a\xcd": "qs2::qd_read",
}
#: The counts of an object whose class is not known, for want of the parser.
_ANY_COUNTS = (
    'if (is(x, "Seurat")) {a <- x@assays[[1]]; if (is(a, "Assay5")) SeuratObject::JoinLayers(a)$counts else a@counts} '
    'else if (is(x, "SummarizedExperiment")) SummarizedExperiment::assay(x, "counts") '
    "else if (isS4(x)) x else as.matrix(x)"
)
_WRITE_FOLDER = (
    'dir.create("counts"); Matrix::writeMM(as(m, "dgCMatrix"), "counts/matrix.mtx"); '
    'writeLines(rownames(m), "counts/features.tsv"); writeLines(colnames(m), "counts/barcodes.tsv")'
)


def is_r_file(start: bytes) -> bool:
    """Tell an R file by its first unpacked bytes."""
    return _HEADER.match(start) is not None or start[:4] in _OTHER_FORMATS


def _quoted(text: object) -> str:
    return json.dumps(str(text), ensure_ascii=False)


def _conversion(load: str, counts: str | None) -> str:
    """Say how R writes a 10x folder. `counts` takes them from the object that `load` gets."""
    if counts is None:
        return (
            f'call its matrix of counts m in R, and write that to the folder "counts": library(Matrix); {_WRITE_FOLDER}'
        )
    return f'write the counts to the folder "counts" in R: library(Matrix); x <- {load}; m <- {counts}; {_WRITE_FOLDER}'


def _is_readable(value: RValue) -> bool:
    return is_seurat(value) or is_experiment(value) or is_table(value) or is_table_list(value)


def _choose_object(objects: dict[str, RValue], path: Path) -> str:
    """Return the name of a workspace's one object that holds cells."""
    names = [name for name, value in objects.items() if _is_readable(value)] or list(objects)
    if len(names) == 1:
        return names[0]
    if not names or not _is_readable(objects[names[0]]):
        raise UnreadableError(f"no Seurat object, experiment or matrix among its objects ({listing(names, 4)})")
    raise UnreadableError(
        f"several objects ({listing(names, 4)})",
        remedy=f'Save the one that you want in R: load({_quoted(path)}); saveRDS(get({_quoted(names[0])}), "one.rds")',
    )


def _read_object(value: RValue, path: Path, load: str, cells_in: str | None) -> dict[str, AnnData]:
    if is_seurat(value):
        return read_seurat(value)
    if is_experiment(value):
        return read_experiment(value)
    if is_table(value):
        return {"": read_table(value, path, cells_in)}
    entries = value.data if value.kind == "list" and not value.classes else []
    if len(entries) == 1 and _is_readable(entries[0]):
        return _read_object(entries[0], path, f"{load}[[1]]", cells_in)
    if is_table_list(value):
        return read_table_list(value, path, cells_in)
    if readable := [position for position, entry in enumerate(entries, 1) if _is_readable(entry)]:
        raise UnreadableError(
            f"a list of {len(entries):,} objects",
            remedy=f'Save the one that you want in R: saveRDS({load}[[{readable[0]}]], "one.rds")',
        )
    is_lazy = re.search(r"Matrix|Array", "".join(value.classes)) is not None
    what = f"{value.describe()}, not a Seurat object, an experiment or a table of numbers that scguide reads"
    raise UnreadableError(what, "x" if is_lazy else None)


def read_r(path: Path, cells_in: str | None = None) -> AnnData | MuData:
    """Read a Seurat object, a Bioconductor experiment, a matrix, a data frame or a list of matrices.

    `cells_in`, "rows" or "columns", settles the orientation of a matrix or a data frame.
    """
    start, load = first_bytes(path), f"readRDS({_quoted(path)})"
    if reader := _OTHER_FORMATS.get(start[:4]):
        raise ValueError(
            f"{path} is an R file in the format of the package {reader.split(':')[0]}, which scguide does not read. "
            f'Save it as rds in R: saveRDS({reader}({_quoted(path)}), "converted.rds")'
        )
    if find_spec("rdata") is None:
        load = f"get(load({_quoted(path)}))" if start.startswith(b"RD") else load
        raise ValueError(
            f'{path} is an R file, and reading it takes the package rdata. Run `pip install "scguide[r]"`, or '
            + _conversion(load, _ANY_COUNTS)
        )
    from ._parser import parse

    try:
        value = parse(path)
        if start.startswith(b"RD"):
            name = _choose_object(value.data or {}, path)
            value, load = value.data[name], f"local({{load({_quoted(path)}); get({_quoted(name)})}})"
        modalities = _read_object(value, path, load, cells_in)
    except UnreadableError as error:
        remedy = error.remedy or f"To read it, {_conversion(load, error.counts)}"
        raise ValueError(f"{path} is an R file that holds {error}. {remedy}") from None
    except (OSError, MemoryError):
        raise
    except Exception as error:
        if str(error).startswith(f"{path} is "):
            raise
        # Any byte of a file without a checksum can be wrong, and so any step can fail.
        raise damaged(path, f"its R object is not well formed: {str(error) or type(error).__name__}") from error
    return next(iter(modalities.values())) if len(modalities) == 1 else new_mudata(modalities)
