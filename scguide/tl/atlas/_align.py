"""`tl.align_atlas`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData
from mudata import MuData

from ... import pp
from ..._data.checks import listing
from ..._data.keypoints import as_pair_table, keypoints_by_query
from ..._seeding import Seed, draw_seed
from ..._warn import warn
from ...stream.names import MOST_PAIRS, thin_pairs, unused_pairs
from ...stream.sources import find_sources
from .._align import align
from ..predict import transfer_columns
from ._atlas import SAMPLE_CELLS, Atlas, build_atlas


def align_atlas(
    inputs: Mapping[str, Any] | MuData | str | os.PathLike[str],
    output: str | os.PathLike[str],
    keys: Sequence[str] | None = None,
    *,
    transfer: str | Sequence[str] = (),
    min_score: float | None = None,
    keypoints: Any = None,
    bridge: MuData | Mapping[str, AnnData] | None = None,
    sample_size: int = SAMPLE_CELLS,
    overwrite: bool = False,
    rng: Seed = 0,
    **options: Any,
) -> MuData:
    """Align more cells than one machine holds, and write the results to a zarr store.

    The model is fitted here, by :func:`align` on a sample. All cells are then embedded, matched and labelled in
    blocks: by the workers of the current Dask ``Client`` if there is one, and else by this machine's cores. The result
    is the same either way, and the memory of this process does not grow with the cells.

    Parameters
    ----------
    inputs
        The modalities by name, the reference last. Each is the path of an h5ad file, an h5mu file or a zarr store, or
        an AnnData, whose matrices may be Dask arrays. Or one MuData, or its path.
    output
        The store to write. It appears only when it is complete. The workers must see it and the inputs.
    keys
        The modalities to align, if not all.
    transfer, min_score
        Columns of the reference to predict for the other modalities, as in :func:`transfer_labels`. Those that
        nest are taken as levels.
    keypoints
        As in :func:`align`. At most 5,000 pairs are used. Pass ``[]`` if none are pairs.
    bridge
        As in :func:`scguide.pp.combine`. It is held in memory.
    sample_size
        The cells of each modality to fit on. Rare labels, small batches and pairs are added to them.
    overwrite
        Replace an earlier atlas.
    rng
        Seed or generator.
    options
        Any of the other arguments of :func:`align`, such as `links` or `batch_key`, for the refined method.

    Returns
    -------
    The aligned sample, for :func:`scguide.get.verdict`, :func:`project` and the plots. It is also stored, as
    ``model.h5mu`` within `output`. That store is a MuData without counts, whose modalities have these fields:

    ``obsm["X_scguide"]``, ``obs["scguide_confidence"]``
        As after :func:`align`.
    ``obs["scguide_match"]``
        The name of the cell that each exchanges most mass with. The reference's cells name one of the first modality.
    ``obs["scguide_<column>"]``, ``obs["scguide_<column>_score"]``, ``obsm["scguide_<column>_probabilities"]``
        As after :func:`transfer_labels`.

    Examples
    --------
    >>> import pathlib, scguide, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     store = pathlib.Path(folder, "atlas.zarr")
    ...     sample = scguide.tl.align_atlas(scguide.datasets.simulate(300), store, transfer="cell_type")
    ...     "scguide_cell_type" in scguide.read(store)["atac"].obs
    True
    """
    if not isinstance(sample_size, int | np.integer) or sample_size < 1000:
        raise ValueError(f"`sample_size` must be a whole number of at least 1,000; got {sample_size!r}.")
    found, columns = find_sources(inputs, keys), [transfer] if isinstance(transfer, str) else list(transfer)
    *queries, reference = found
    held = found[reference].columns
    if absent := [name for name in columns if name not in held]:
        raise ValueError(f"`transfer` names {listing(absent)}, but {reference!r} has {listing(held)}.")
    seed = rng if isinstance(rng, int) else draw_seed(np.random.default_rng(rng))
    if keypoints is not None and bridge is not None and len(keypoints):
        raise ValueError("Pass `keypoints` or `bridge`, not both: the cells of a bridge are its pairs.")
    listed: list[str] | None = None if bridge is None else []
    pairs = None
    if keypoints is not None:
        given = keypoints_by_query(keypoints, queries)
        tables = {name: as_pair_table([] if own is None else own, (name, reference)) for name, own in given.items()}
        if (most := max(map(len, tables.values()))) > MOST_PAIRS:
            warn(unused_pairs(most))
        pairs = {name: thin_pairs(list(own.itertuples(index=False, name=None)), seed) for name, own in tables.items()}
        listed = [cell for own in pairs.values() for pair in own for cell in pair]
    options["rng"], key = seed, options.get("key_added", "scguide")

    def fit(atlas: Atlas) -> MuData:
        if atlas.has_row_numbers:
            raise ValueError(
                f"The `obs_names` of {listing(found)} are the default integers, which would pair every cell by its row "
                "number. Set real cell names, or if no cells are paired, pass `keypoints=[]`."
            )
        mdata, renamed = pp.combine_with_pairs(atlas.sample, pairs, bridge)
        align(mdata, list(found), keypoints=renamed, **options)
        for name in queries:
            transfer_columns(mdata, columns, reference, name, min_score, key)
        return mdata

    return build_atlas(
        found,
        Path(output),
        options,
        fit,
        transfer=columns,
        listed=listed,
        size=sample_size,
        min_score=min_score,
        overwrite=overwrite,
    )
