"""Make a MuData, and keep its global cells current."""

import warnings
from collections.abc import Mapping

import mudata
from anndata import AnnData

from .checks import listing


def new_mudata(modalities: Mapping[str, AnnData]) -> mudata.MuData:
    """Join modalities, without the global copies of their columns that would go stale."""
    with mudata.set_options(pull_on_update=False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*var_names")  # Such as CD4, the gene and the protein.
        return mudata.MuData(dict(modalities))


def update(mdata: mudata.MuData) -> None:
    """Bring the global cells in line with the modalities, also after renaming, which `MuData.update` can refuse."""
    with mudata.set_options(pull_on_update=False):
        try:
            mdata.update()
        except NotImplementedError as error:
            own = [name for name in (*mdata.obs, *mdata.obsm, *mdata.obsp) if name.split(":")[0] not in mdata.mod]
            if own or mdata.isbacked or len(mdata.var) != sum(adata.n_vars for adata in mdata.mod.values()):
                raise ValueError(
                    f"Cells were renamed, so the global annotations of `mdata` ({listing(own, 3)}) cannot be matched "
                    "with them. Rebuild it as `MuData(mdata.mod)`."
                ) from error
            kept = {"var": mdata.var, "varm": dict(mdata.varm), "varp": dict(mdata.varp), "uns": mdata.uns}
            modalities, axis = dict(mdata.mod), mdata.axis
            vars(mdata).clear()
            mudata.MuData.__init__(mdata, modalities, axis=axis)
            for name, value in kept.items():
                setattr(mdata, name, value)
