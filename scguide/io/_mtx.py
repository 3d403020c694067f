"""Read a Matrix Market file with its lists of barcodes and features, as Cell Ranger and GEO give them."""

import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData

from .._data.checks import listing
from .._features import ENSEMBL, kinds_named
from ._annotations import typed
from ._limits import check_memory
from ._streams import damaged, open_unpacked, visible_files
from ._text import read_lines, read_rows

MARK = b"%%matrixmarket"

_PACKED = r"(\.(gz|bz2|xz))?$"
_MATRIX = re.compile(rf"\.mtx(\.txt)?{_PACKED}", re.IGNORECASE)
_LIST = re.compile(rf"\.(tsv|txt|csv|bed|mtx_rows|mtx_cols){_PACKED}", re.IGNORECASE)
#: The words in the names of the files, the likeliest first.
_ROLES = {
    "barcodes": ("barcodes?", "mtx_cols|col_?names", "cell_?(ids?|names?)|cells", "(cell_)?metadata"),
    "features": ("features?", "(all_)?genes?(_?(ids?|names?))?", "peaks?", "mtx_rows|row_?names"),
}
_COMMON_WORDS = re.compile(r"gsm\d+|gse\d+|matrix|mtx|counts?|umis?|sparse|tsv|txt|csv|bed|gz|bz2|xz")
_BYTES_PER_ENTRY = 28  # As read, with both positions, and again by rows.


def is_matrix_name(path: Path) -> bool:
    """Tell whether a file is named like a Matrix Market file."""
    return _MATRIX.search(path.name) is not None


def _sample(name: str) -> set[str]:
    return set(re.findall(r"[a-z0-9]+", name.lower()))


def _companion(matrix: Path, role: str) -> Path:
    """Return the file of barcodes or of features whose name is that of the matrix, but for its role."""
    files = visible_files(matrix.parent)
    own = _sample(matrix.name)
    foreign = set().union(*(_sample(file.name) for file in files if is_matrix_name(file))) - own
    ranked: dict[tuple[int, int], dict[str, Path]] = {}
    for file in filter(lambda file: _LIST.search(file.name), files):
        for rank, word in enumerate(_ROLES[role]):
            if found := list(re.finditer(rf"(?<![a-z])({word})(?![a-z])", file.name.lower())):
                words = _sample(f"{file.name[: found[-1].start()]} {file.name[found[-1].end() :]}")
                differing = [other for other in words ^ own if not _COMMON_WORDS.fullmatch(other) or other[:3] == "gsm"]
                if not words & foreign - {"tsv", "txt", "gz"}:  # Else it is of another sample.
                    ranked.setdefault((len(differing), rank), {})[re.sub(_PACKED, "", file.name)] = file
    if not ranked or len(best := ranked[min(ranked)]) > 1:
        usual = "barcodes.tsv" if role == "barcodes" else "features.tsv, genes.tsv or peaks.bed"
        has = listing(best) if ranked else "none"
        raise ValueError(
            f"{matrix} needs one file of {role} beside it, named like it but ending in {usual}; the folder has {has}."
        )
    return next(iter(best.values()))


def mtx_files(matrix: Path) -> list[Path]:
    """Return the matrix, its barcodes and its features."""
    return [matrix, _companion(matrix, "barcodes"), _companion(matrix, "features")]


def _declared_shape(path: Path) -> tuple[int, int]:
    with closing(read_lines(path, None)) as lines:
        banner, sizes = next(lines, ""), next((line for line in lines if line.strip() and line[0] != "%"), "").split()
    if not banner.lower().encode().startswith(MARK) or len(sizes) < 2 or not all(map(str.isdecimal, sizes)):
        raise damaged(path, "it lacks the first lines of a Matrix Market file, which state its size")
    if "complex" in banner.lower():
        raise ValueError(f"{path} holds complex numbers, not measurements. Give a matrix of counts.")
    n_rows, n_columns, *stated = map(int, sizes)
    check_memory(_BYTES_PER_ENTRY * (stated[0] if stated else n_rows * n_columns), path)
    return n_rows, n_columns


def _list(path: Path, encoding: str | None) -> pd.DataFrame:
    rows = read_rows(path, encoding, spaces=".bed" in path.name)
    rows = [row for row in rows if not re.match(r"#|(track|browser)(\s|$)", row[0])]
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:  # R writes no field over the row names.
        rows[0].insert(0, "")
    return pd.DataFrame(rows, dtype=object).fillna("")


def _body(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return the last `count` rows, named by the header if there is one, and without row numbers."""
    if len(table) > count:
        table = table[1:].set_axis(list(table.iloc[0]), axis=1)
    is_counter = list(table.iloc[:, 0]) in ([str(row + first) for row in range(count)] for first in (0, 1))
    return table.iloc[:, 1:] if is_counter and table.shape[1] > 1 else table


def _obs(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    columns = {name: typed(name, list(own), path) for name, own in table.iloc[:, 1:].items() if isinstance(name, str)}
    return pd.DataFrame(columns, index=list(table.iloc[:, 0]))


def _var(table: pd.DataFrame) -> pd.DataFrame:
    """Read an interval, or an id, a name and a type, of which all but one may be absent."""
    columns = [table.iloc[:, at] for at in range(table.shape[1])]
    if len(columns) > 2 and all(own.str.isdecimal().all() for own in columns[1:3]):
        return pd.DataFrame({"feature_types": "Peaks"}, index=list(columns[0] + ":" + columns[1] + "-" + columns[2]))
    var = {}
    for at in range(1, min(3, len(columns))):
        kinds = columns[at].unique()
        if len(kinds) <= max(1, len(table) / 4) and any(map(kinds_named, kinds)):
            var["feature_types"], columns = list(columns[at]), columns[:at]
            break
    names = columns[0]
    if len(columns) > 1 and columns[1].nunique() > len(table) / 2 and not columns[1].str.isdecimal().all():
        ids, names = columns[1::-1] if ENSEMBL.search(columns[1].iloc[0]) else columns[:2]
        var["gene_ids"], names = list(ids), names.where(~names.isin(["", "NA"]), ids)
    return pd.DataFrame(var, index=list(names))


def _matrix(path: Path) -> scipy.sparse.coo_matrix:
    import scipy.io

    with open_unpacked(path) as stream:
        try:
            return scipy.sparse.coo_matrix(scipy.io.mmread(stream))
        except (ValueError, OverflowError) as error:
            raise error if str(path) in str(error) else damaged(path, error) from error


def read_mtx(path: Path, encoding: str | None) -> AnnData:
    """Read a matrix, sparse or dense, whose features are its rows or else its columns."""
    shape, (_, *files) = _declared_shape(path), mtx_files(path)
    cells, features = (_list(file, encoding) for file in files)
    # Each list may have a header.
    fits = [
        (sum(extra), turned)
        for turned, sizes in ((True, shape[::-1]), (False, shape))
        if set(extra := (len(cells) - sizes[0], len(features) - sizes[1])) <= {0, 1}
    ]
    if not fits or 0 in shape:
        raise ValueError(
            f"{path} has {shape[0]:,} rows and {shape[1]:,} columns, but {files[1].name} lists {len(features):,} "
            f"features and {files[0].name} {len(cells):,} cells. One of them is truncated, or is of another sample."
        )
    turned = min(fits, key=lambda fit: fit[0])[1]
    matrix = _matrix(path).astype(np.float32)
    matrix = (matrix.T if turned else matrix).tocsr()
    return AnnData(
        matrix, obs=_obs(_body(cells, matrix.shape[0]), files[0]), var=_var(_body(features, matrix.shape[1]))
    )
