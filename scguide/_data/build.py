"""Make a MuData."""

import warnings
from collections.abc import Mapping

import mudata
from anndata import AnnData


def new_mudata(modalities: Mapping[str, AnnData]) -> mudata.MuData:
    """Join modalities, without the global copies of their columns that would go stale."""
    with mudata.set_options(pull_on_update=False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*var_names")  # Such as CD4, the gene and the protein.
        return mudata.MuData(dict(modalities))
