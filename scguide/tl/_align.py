"""`tl.align`: read a MuData, align its modalities, write the result."""

import logging
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from mudata import MuData

from .. import alignment
from .._data import store
from .._data.build import copy_mudata
from .._data.checks import check_copyable, check_writable, listing, resolve_keys
from .._data.keypoints import keypoints_by_source
from .._data.links import links_by_source
from .._data.space import Space
from .._data.versions import versions
from .._numeric.arguments import Array, Device, pick_device
from .._numeric.idle import idle_in_transport, warn_if_idle
from .._numeric.threads import release_memory
from .._seeding import Seed
from ..pp import link_features
from ..prepare import Representation
from ._inputs import Evidence, Modality, PerModality, Prepared
from ._report import announce, describe, make_case

logger = logging.getLogger("scguide")


def _check_arrays(arrays: dict[str, Any], names: list[str], method: str, label_key: str | None, links: Any) -> None:
    if arrays and (method == "refined" or len(names) > 2 or label_key is not None or links is not None):
        raise ValueError(
            f"{listing(arrays)} can be given only for two modalities, without `label_key` or `links`, and with method "
            "'kpg-rl', 'kpg-rl-kp' or 'kpg-rl-gw'."
        )


def _check_common_space(representations: dict[str, Representation], modalities: dict[str, Modality]) -> None:
    chosen = list(representations.values())
    own_basis = any(own.choice.use_rep is None for own in modalities.values())
    own_basis |= any(rep.recipe.components is not None for rep in chosen)
    if own_basis or len({rep.width for rep in chosen}) > 1:
        raise ValueError(
            "method='kpg-rl-kp' compares cells across modalities, so it needs `cost=`, `links=`, or a `use_rep` of "
            "3 to 128 columns that all modalities share. method='refined' learns such a cost; 'kpg-rl' needs none."
        )


def _idle_arguments(
    given: dict[str, Any], modalities: dict[str, Modality], evidence: dict[str, Evidence]
) -> dict[str, str]:
    """Return the arguments that have no effect beside the others, and why."""
    idle = idle_in_transport(given)
    if given["method"] == "refined" and all(len(own.pairs) + len(own.labels.names) < 2 for own in evidence.values()):
        idle |= dict.fromkeys(("alpha", "temperature"), "without pairs or labels, since it weighs their relations")
    if given["links"] is None and all(
        own.choice.use_rep not in (None, "X") and len(own.main) + own.empty.sum() == len(own.empty)
        for own in modalities.values()
        if own.choice.layer is not None
    ):
        idle["layer"] = "beside a `use_rep` from `obsm`, unless there are links or a bridge"
    return idle


def align(
    mdata: MuData,
    keys: Sequence[str] | None = None,
    *,
    keypoints: Sequence[Sequence[str]] | Mapping[str, Any] | pd.DataFrame | None = None,
    label_key: str | None = None,
    links: pd.DataFrame | str | None = None,
    batch_key: PerModality = None,
    layer: PerModality = None,
    use_rep: PerModality = None,
    assay: PerModality = None,
    method: str = "refined",
    transport: str = "unbalanced",
    embedding: str | None = None,
    route: str = "auto",
    epsilon: float | None = None,
    temperature: float | None = None,
    alpha: float | None = None,
    mass: float | None = None,
    marginal_penalty: float | None = None,
    divergence: str | None = None,
    metric: str = "sqeuclidean",
    cost: Array | None = None,
    guide: Array | None = None,
    p: Array | None = None,
    q: Array | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    key_added: str = "scguide",
    device: Device = None,
    rng: Seed = 0,
    copy: bool = False,
) -> MuData | None:
    """Align modalities by linked features, by a few cells measured or labelled in both, or by any mix of these.

    The evidence is checked first, and each run ends in a verdict: see :func:`scguide.get.verdict`. Any but a good one
    is a :class:`VerdictWarning`. An argument that has no effect beside the others gets a warning too.

    Parameters
    ----------
    mdata
        The modalities. Their cells need not be the same.
    keys
        The modalities to align: source, then target. With more than two, the last is the reference that each of the
        others is aligned to. Optional if `mdata` has just two.
    keypoints
        Pairs of cell names, (source, target), as a list, a dict or a two-column DataFrame. For several sources, a
        dict from each to its pairs. By default, the `obs_names` that source and target share.
    label_key
        An `obs` column that is filled for some cells on both sides. The two centres of each shared label form one
        more keypoint. Case, spacing and punctuation do not matter, and "Unknown", "NA" and the like are no labels.
    links
        Features that correspond, such as an antibody and its gene. ``"auto"`` finds them with
        :func:`scguide.pp.link_features`. A table has a column of `var_names` for each modality, named after it, and
        may have the columns ``"weight"`` and ``"sign"``. With links, no cells need be paired.
    batch_key
        An `obs` column of samples or runs, whose differences are removed within each modality: one for all, or one per
        modality as a list or dict. Cells without a value form a batch. A bridge is corrected even without it.
    layer
        The layer with the counts, ``"raw"`` or ``"X"``: one for all, or one per modality. By default `X`, unless that
        is normalised or scaled and ``layers["counts"]`` or `raw` holds counts.
    use_rep
        ``"X"`` or an `obsm` key: one for all, or one per modality as a list or dict. It is used as it is, after PCA
        if it has more than 128 columns. Without `use_rep`, `layer` and `assay`, an existing ``X_pca`` or ``X_lsi`` is
        used, or else `X` is prepared.
    assay
        How to prepare `X`: ``"rna"``, ``"atac"`` or ``"protein"`` for counts, or ``"other"`` to scale each feature.
        By default it is inferred from the values and names. `X` itself is never changed.
    method
        ``"refined"``, which learns a cost between the modalities, or one of the paper's models: ``"kpg-rl"``,
        ``"kpg-rl-kp"`` and ``"kpg-rl-gw"`` (at most 10,000 cells a side).
    transport
        ``"unbalanced"`` lets cells without a counterpart go unmatched, ``"partial"`` moves only `mass`, and
        ``"balanced"`` matches every cell.
    embedding
        ``"joint"`` (the refined method's own), ``"barycentric"`` (the target's space, and the default of the paper's
        models) or ``"unioncom"``.
    route
        ``"dense"`` works on all pairs of cells. ``"sparse"`` fits on 3,000 landmarks a side and solves the plan on
        nearest neighbours. ``"auto"`` chooses by size.
    epsilon, temperature, alpha, mass, marginal_penalty, divergence, metric, tol, max_iter
        As in :func:`scguide.ot.solve`, with each cost divided by its maximum. `None` is the method's default. The
        refined method measures `epsilon`, `temperature` and `marginal_penalty` against the mean cost.
    cost, guide, p, q
        As in :func:`scguide.ot.solve`, for the paper's models, in the order of each modality's cells.
    key_added
        The name of the result. An earlier result of that name is replaced, with the labels transferred from it.
    device
        Where to compute, such as ``"cuda"``.
    rng
        Seed or generator.
    copy
        Return a changed copy, and leave `mdata` alone.

    Returns
    -------
    The copy if `copy`, else `None`. With the default `key_added`, these fields are set:

    ``mdata[key].obsm["X_scguide"]``
        Each modality's cells in the common space.
    ``mdata[key].obs["scguide_confidence"]``
        From 0 to 1: how far a cell's match can be trusted. Rows that hold no cell get 0.
    ``mdata.obsm["X_scguide"]``
        All cells; a pair gets the mean of its two views. Cells that are in none of `keys` get NaN.
    ``mdata.obs``
        Copies of the modalities' columns, for scanpy's plots. A column of your own there is left alone.
    ``mdata.obsp["scguide"]``
        The plan, source rows by target columns. Further sources go to ``"scguide_<source>"``.
    ``mdata.uns["scguide"]``
        Parameters, keypoints, links, the verdict, convergence, versions and the fitted model.

    Examples
    --------
    >>> import scguide
    >>> mdata = scguide.datasets.simulate(300, n_pairs=20)
    >>> scguide.tl.align(mdata, keys=("atac", "rna"))
    >>> mdata["atac"].obsm["X_scguide"].shape[1] == mdata["rna"].obsm["X_scguide"].shape[1]
    True
    """
    given = dict(locals())
    started = time.perf_counter()
    names = resolve_keys(mdata, keys)
    *sources, target = names
    (check_copyable if copy else check_writable)(mdata)
    store.check_key(mdata, key_added, names)
    store.check_cells(mdata, names)
    options = alignment.Options.create(
        method,
        transport=transport,
        embedding=embedding,
        route=route,
        epsilon=epsilon,
        temperature=temperature,
        alpha=alpha,
        mass=mass,
        marginal_penalty=marginal_penalty,
        divergence=divergence,
        metric=metric,
        tol=tol,
        max_iter=max_iter,
    )
    arrays = {
        name: value for name, value in {"cost": cost, "guide": guide, "p": p, "q": q}.items() if value is not None
    }
    _check_arrays(arrays, names, method, label_key, links)
    for source in sources:
        options.choose_route(mdata.mod[source].n_obs, mdata.mod[target].n_obs, has_arrays=bool(arrays))
    where, generator = pick_device(device), np.random.default_rng(rng)
    modalities = Modality.from_arguments(mdata, names, use_rep, assay, layer, batch_key)
    tables = links_by_source(
        link_features(mdata, names) if isinstance(links, str) and links == "auto" else links, mdata, names
    )
    pairs = keypoints_by_source(keypoints, sources)
    evidence = {
        source: Evidence.find(
            mdata, (modalities[source], modalities[target]), pairs[source], label_key, tables.get(source)
        )
        for source in sources
    }
    warn_if_idle(align, given, _idle_arguments(given, modalities, evidence))
    for remark in dict.fromkeys(remark for own in evidence.values() for remark in own.remarks):
        warnings.warn(remark, stacklevel=2)

    representations = {
        name: Representation.fit(mdata.mod[name], name, own.choice, own.batches, own.empty)
        for name, own in modalities.items()
    }
    if method == "kpg-rl-kp" and cost is None and len(tables) < len(sources):
        _check_common_space(representations, modalities)
    prepared = {name: Prepared.of(mdata, modalities[name], representations[name]) for name in names}
    results, cases = {}, {}
    for source, own in evidence.items():
        sides = (prepared[source], prepared[target])
        results[source] = alignment.align(own.problem(mdata, sides, arrays), options, generator, where)
        cases[source] = make_case(results[source], sides, own, list(arrays))

    del prepared, sides  # Together they are as large as the result.
    release_memory()
    reference = [result.cells[1] for result in results.values()]
    space = Space.fit(reference, generator)
    cells = {source: space.place_source(position, results[source].cells[0]) for position, source in enumerate(sources)}
    cells[target] = space.place_reference(reference)
    record = {
        "keys": names,
        "params": asdict(options),
        "label_key": label_key,
        "given_arrays": list(arrays),
        "modalities": {
            name: {"representation": representations[name].to_state()} | modalities[name].to_state() for name in names
        },
        "alignments": {source: describe(mdata, results[source], evidence[source], cases[source]) for source in sources},
        "space": space.to_state(),
        "versions": versions(),
    }
    places = {source: {source: result.cells[0].places} for source, result in results.items()}
    places[target] = {source: result.cells[1].places for source, result in results.items()}
    mdata = copy_mudata(mdata) if copy else mdata
    store.write(mdata, key_added, record, cells, places, {source: results[source].coupling.plan for source in sources})
    logger.info("Aligned %s in %.1f s, stored as %r", listing(names), time.perf_counter() - started, key_added)
    for case in cases.values():
        announce(case)
    return mdata if copy else None
