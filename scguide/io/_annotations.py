"""Tell what describes a cell from what was measured in it, and give such columns their types."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._numbers import decimal_mark, is_number, number

#: How R, pandas and spreadsheets write a gap.
MISSING = frozenset({"", "NA", "NaN", "nan", "<NA>", "#N/A", "N/A", "n/a", "NULL"})

# Names are compared in lower case, with "_" for any punctuation.
_GROUPS = (
    r"(leiden|louvain)(_.*|\d.*)?|(.*_)?(clusters?|ident|cell_?type|labels?|batch|annotation)(_?(ids?|l?\d+))?"
    r"|.*_snn_res_.*|(sample|donor|patient|replicate|condition|library|lane|plate|subject)(_?id)?"
)
_MEASURES = (
    r"n_?(count|feature|gene|umi|read|frag|fragment|peak)s?(_.*)?|(percent|pct|perc|log1p|total|subsets|predicted)_.*"
    r"|.*_(scores?|weight|percent|pct|frac|fraction|ratio|counts|fragments)|(.*_)?pseudotime|size_?factors?"
    r"|total|sum|detected|lib(rary)?_?size|mito_?(ratio|percent)?|log10.*|tss_?enrichment|tss_percentile"
    r"|nucleosome_signal|frip|(.*_)?doublets?(_.*)?|pann_.*|in_tissue|array_(row|col)"
)
#: These are the features of some tables, but not of one that holds genes, antibodies or peaks.
_GENERAL = (
    r"(x_|wnn)?(umap|t_?sne|pca?|lsi|harmony)_?\d+|[xyz]|([xyz]_)?(centroid|center|centre|coord)(_[xyz])?"
    r"|(cell_|nucleus_)?(area|volume)|fov|age|sex|day|time(_?point)?|stage|phase|group|class|type|run|index|id"
)
_OF_FEATURES = (
    r"(gene|feature|ensembl|entrez|transcript|peak)(_?(id|name|symbol|type|length|biotype|short_name)s?)?"
    r"|symbol|description|biotype|chr|chrom|chromosome|seqnames|start|end|strand|length|width"
)
_FLAGS = {"true": True, "false": False}


def _is_named(name: str, pattern: str) -> bool:
    return re.fullmatch(pattern, re.sub(r"[\W_]+", "_", name.lower().replace("%", "percent_")).strip("_")) is not None


def describes_cells(name: str) -> bool:
    """Tell whether scanpy, Seurat or their users give this name to a cell's annotation.

    Examples
    --------
    >>> [describes_cells(name) for name in ("nCount_RNA", "percent.mt", "leiden", "CD4", "NFE2")]
    [True, True, True, False, False]
    """
    return _is_named(name, f"{_GROUPS}|{_MEASURES}")


def may_describe_cells(name: str) -> bool:
    """Tell whether this names an annotation if it stands among genes, antibodies or peaks."""
    return _is_named(name, _GENERAL)


def describes_features(name: str) -> bool:
    """Tell whether this is the name of a gene's or a peak's annotation."""
    return _is_named(name, _OF_FEATURES)


def typed(name: str, fields: Sequence[str], path: Path, decimal: str = "") -> Any:
    """Return a column of text as flags, numbers or categories. Clusters, and numbers such as 007, are categories."""
    from natsort import natsorted

    text = pd.Categorical([None if field in MISSING else field for field in fields])
    values, has_gaps = list(text.categories), bool(text.isna().any())
    if values and all(value.lower() in _FLAGS for value in values):
        flags = pd.array([_FLAGS[value.lower()] for value in values], "boolean").take(text.codes, allow_fill=True)
        return flags if has_gaps else flags.to_numpy(bool)
    is_group = _is_named(name, _GROUPS)
    if is_group and all(re.fullmatch(r"-?\d+[.,]0", value) for value in values):  # Whole numbers, saved beside gaps.
        text = text.rename_categories([value[:-2] for value in values])
    elif values and not is_group and all(is_number(value) and not re.match(r"0\d|\d{16}", value) for value in values):
        mark = decimal or decimal_mark(values, (), path)
        numbers = np.array([number(value, mark) for value in values])
        if np.isfinite(numbers).all():
            if mark or (numbers % 1).any() or np.abs(numbers).max() > 2**53:
                return np.append(numbers, np.nan)[text.codes]
            whole = pd.array(numbers.astype(np.int64), "Int64").take(text.codes, allow_fill=True)
            return whole if has_gaps else whole.to_numpy(np.int64)
    return text.reorder_categories(natsorted(text.categories))
