"""Split a matrix that holds several kinds of feature into its modalities."""

import re

import numpy as np
from anndata import AnnData

from .._features import guess_kinds, kinds_named

#: What the modalities of a file are called.
NAMES = {"rna": "rna", "atac": "atac", "protein": "adt"}

_TYPE_COLUMNS = ("feature_types", "feature_type", "modality", "Type", "type")
#: A reduction of all features is taken to be of the kind that is usually reduced so.
_REDUCTIONS = {"X_pca": "rna", "X_lsi": "atac"}


def modality_name(feature_type: str) -> str:
    """Name the modality of a type of feature."""
    kinds = kinds_named(feature_type)
    return NAMES[kinds[0]] if len(kinds) == 1 else re.sub(r"\W+", "_", feature_type.lower()).strip("_") or "other"


def _modalities(adata: AnnData) -> np.ndarray | None:
    """Return the modality of each feature, from its type or else from its name."""
    for column in (name for name in _TYPE_COLUMNS if name in adata.var):
        types = adata.var[column].astype(object).fillna("").astype(str)
        names = types.map({own: modality_name(own) for own in types.unique()})
        # Other columns may list the classes of genes, such as "protein_coding" and "lncRNA".
        is_biotype = types.str.contains("coding|pseudo|RNA$(?<!^RNA)").any()
        if names.nunique() > 1 and not is_biotype and (column == "feature_types" or names.isin(NAMES.values()).all()):
            return names.to_numpy(object)
    kinds = guess_kinds(adata.var_names)
    return None if kinds is None else np.array([NAMES[kind] for kind in kinds], object)


def split_kinds(adata: AnnData) -> dict[str, AnnData] | None:
    """Return a modality for each kind of feature, or `None` if there is but one."""
    if (names := _modalities(adata)) is None:
        return None
    parts = {name: adata[:, names == name].copy() for name in dict.fromkeys(names)}
    in_raw = None if adata.raw is None else _modalities(AnnData(var=adata.raw.var))
    for name, part in parts.items():
        for key, owner in _REDUCTIONS.items():
            if name != owner:
                part.obsm.pop(key, None)
        if adata.raw is not None:
            kept = adata.raw.var_names.isin(part.var_names) if in_raw is None else in_raw == name
            is_all = in_raw is None and name == "rna" and kept.any()
            part.raw = adata.raw.to_adata()[:, kept | is_all] if kept.any() else None
    return parts
