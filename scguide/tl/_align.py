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
from .._data.checks import check_writable, listing, resolve_keys
from .._data.keypoints import find_keypoints, keypoints_by_source
from .._data.links import links_by_source
from .._data.space import Space
from .._numeric.arguments import Array, Device, pick_device
from .._seeding import Seed
from ..pp import link_features
from ..prepare import Representation
from ._inputs import Modality, PerModality, read_links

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


def _warn_about_evidence(result: alignment.Alignment, source: str, target: str) -> None:
    if result.agreement is not None and result.agreement < alignment.NO_AGREEMENT:
        warnings.warn(
            f"The linked features of {source!r} and {target!r} vary together no more than shuffled ones. That is to be "
            f"expected if {source!r} is nearly all one type, and its cells were matched by which features are high, "
            "which is cruder. Otherwise the alignment may be meaningless: check `links`.",
            alignment.KeypointWarning,
            stacklevel=3,
        )
    if result.screen.p_value > alignment.NO_SIGNAL:
        warnings.warn(
            f"The {len(result.screen.trust)} pairs of {source!r} and {target!r} agree no better than random ones "
            f"(permutation p = {result.screen.p_value:.2f}), so the alignment may be meaningless. Separate 10x runs "
            "share barcodes by chance, and those are not pairs. Check the pairs. If there are none, pass "
            "`keypoints=[]` with `links=` or `label_key=`.",
            alignment.KeypointWarning,
            stacklevel=3,
        )


def _describe(
    result: alignment.Alignment, names: list[pd.Index], labels: list[str], links: pd.DataFrame | None
) -> dict[str, Any]:
    coupling, (source, target) = result.coupling, (cells.to_numpy(object) for cells in names)
    return {
        "keypoints": {"source": source, "target": target, "trust": result.screen.trust},
        "labels": np.array(labels, dtype=object),
        "links": None if links is None else {column: links[column].to_numpy() for column in links},
        "links_agreement": result.agreement,
        "pairs_p_value": result.screen.p_value,
        "route": result.route,
        "converged": bool(coupling.converged),
        "n_iter": coupling.n_iter,
        "marginal_error": coupling.marginal_error,
        "objective": coupling.objective,
        "model": dict(zip(("source", "target"), map(alignment.to_state, result.encoders), strict=True)),
    }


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
        more keypoint.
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
        From 0 to 1: how far a cell's match can be trusted.
    ``mdata.obsm["X_scguide"]``
        All cells; a pair gets the mean of its two views. Cells that are in none of `keys` get NaN.
    ``mdata.obsp["scguide"]``
        The plan, source rows by target columns. Further sources go to ``"scguide_<source>"``.
    ``mdata.uns["scguide"]``
        Parameters, keypoints, links, convergence and the fitted model.

    Examples
    --------
    >>> import scguide
    >>> mdata = scguide.datasets.simulate(300, n_pairs=20)
    >>> scguide.tl.align(mdata, keys=("atac", "rna"))
    >>> mdata["atac"].obsm["X_scguide"].shape[1] == mdata["rna"].obsm["X_scguide"].shape[1]
    True
    """
    started = time.perf_counter()
    names = resolve_keys(mdata, keys)
    *sources, target = names
    if not copy:
        check_writable(mdata)
    elif mdata.isbacked:
        raise ValueError(
            "`copy=True` cannot copy a backed `mdata`. Align it in place, which leaves its file unchanged."
        )
    store.check_key(mdata, key_added, names)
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
    given = keypoints_by_source(keypoints, sources)
    found = {
        source: find_keypoints(mdata, (source, target), given[source], label_key, linked=source in tables)
        for source in sources
    }

    representations = {
        name: Representation.fit(mdata.mod[name], name, own.choice, own.batches) for name, own in modalities.items()
    }
    if method == "kpg-rl-kp" and cost is None and len(tables) < len(sources):
        _check_common_space(representations, modalities)
    matrices = {name: representations[name].apply(mdata.mod[name], name, modalities[name].batches) for name in names}
    results, described = {}, {}
    for source, (pairs, labels, codes) in found.items():
        linked = read_links(
            mdata, [(modalities[name], representations[name]) for name in (source, target)], tables.get(source)
        )
        both = (matrices[source], matrices[target])
        problem = alignment.Problem.create(both, pairs, codes, len(labels), arrays, linked)
        results[source] = alignment.align(problem, options, generator, where)
        _warn_about_evidence(results[source], source, target)
        paired = [mdata.mod[source].obs_names[pairs[:, 0]], mdata.mod[target].obs_names[pairs[:, 1]]]
        described[source] = _describe(results[source], paired, labels, tables.get(source))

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
        "alignments": described,
        "space": space.to_state(),
    }
    mdata = copy_mudata(mdata) if copy else mdata
    store.write(mdata, key_added, record, cells, {source: results[source].coupling.plan for source in sources})
    logger.info("Aligned %s in %.1f s, stored as %r", listing(names), time.perf_counter() - started, key_added)
    return mdata if copy else None
