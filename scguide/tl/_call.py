"""One call of `tl.align`: its arguments, checked before any work is done."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from mudata import MuData

from .. import alignment, store
from .._data.checks import check_copyable, check_writable, listing, resolve_keys
from .._data.keypoints import keypoints_by_query
from .._data.links import links_by_query
from .._numeric.idle import idle_in_transport, warn_if_idle
from .._warn import warn
from ..pp import link_features
from ..prepare import Representation
from ._inputs import GivenEvidence, Modality, Prepared


def check_data(mdata: MuData, keys: Sequence[str] | None, key_added: str, *, copy: bool) -> list[str]:
    """Return the modalities to align, if the result can be stored."""
    names = resolve_keys(mdata, keys)
    (check_copyable if copy else check_writable)(mdata)
    store.check_key(mdata, key_added, names)
    store.check_cells(mdata, names)
    return names


def check_route(
    mdata: MuData, names: list[str], options: alignment.Options, arrays: Mapping, label_key: str | None, links: Any
) -> None:
    """Refuse options and arrays that no route can serve for these modalities."""
    if arrays and (options.method == "refined" or len(names) > 2 or label_key is not None or links is not None):
        raise ValueError(
            f"{listing(arrays)} can be given only for two modalities, without `label_key` or `links`, and with method "
            "'kpg-rl', 'kpg-rl-kp' or 'kpg-rl-gw'."
        )
    for query in names[:-1]:
        options.choose_route(mdata.mod[query].n_obs, mdata.mod[names[-1]].n_obs, has_arrays=bool(arrays))


def _check_common_space(representations: dict[str, Representation], modalities: dict[str, Modality]) -> None:
    chosen = list(representations.values())
    own_basis = any(own.choice.use_rep is None for own in modalities.values())
    own_basis |= any(rep.recipe.components is not None for rep in chosen)
    if own_basis or len({rep.width for rep in chosen}) > 1:
        raise ValueError(
            "method='kpg-rl-kp' compares cells across modalities, so it needs `cost=`, `links=`, or a `use_rep` of "
            "3 to 128 columns that all modalities share. method='refined' learns such a cost; 'kpg-rl' needs none."
        )


def find_evidence(
    mdata: MuData, modalities: dict[str, Modality], keypoints: Any, label_key: str | None, links: Any
) -> dict[str, GivenEvidence]:
    """Return what ties each query to the reference."""
    *queries, last = names = list(modalities)
    links = link_features(mdata, names) if isinstance(links, str) and links == "auto" else links
    tables, pairs = links_by_query(links, mdata, names), keypoints_by_query(keypoints, queries)
    return {
        name: GivenEvidence.find(mdata, (modalities[name], modalities[last]), pairs[name], label_key, tables.get(name))
        for name in queries
    }


@dataclass(frozen=True)
class Call:
    """What is to be aligned, and how."""

    mdata: MuData
    #: The queries, then the reference.
    modalities: dict[str, Modality]
    #: What ties each query to the reference.
    evidence: dict[str, GivenEvidence]
    label_key: str | None
    #: Those of `cost`, `guide`, `p` and `q` that were given.
    arrays: dict[str, Any]
    options: alignment.Options
    rng: np.random.Generator
    device: torch.device

    def warn_of_unused(self, function: Callable[..., Any], given: dict[str, Any], *, has_links: bool) -> None:
        """Warn of the arguments `given` to `function` that have no effect, and of the evidence that was set aside."""
        idle, evidence = idle_in_transport(given), self.evidence.values()
        if self.options.method == "refined" and all(len(own.pairs) + len(own.labels.names) < 2 for own in evidence):
            idle |= dict.fromkeys(("alpha", "temperature"), "without pairs or labels, since it weighs their relations")
        if not has_links and all(
            own.choice.use_rep not in (None, "X") and len(own.main) + own.empty.sum() == len(own.empty)
            for own in self.modalities.values()
            if own.choice.layer is not None
        ):
            idle["layer"] = "beside a `use_rep` from `obsm`, unless there are links or a bridge"
        warn_if_idle(function, given, idle)
        for remark in dict.fromkeys(remark for own in evidence for remark in own.remarks):
            warn(remark)

    @property
    def queries(self) -> list[str]:
        """The modalities that are aligned to the reference."""
        return list(self.evidence)

    @property
    def reference(self) -> str:
        """The last modality."""
        return list(self.modalities)[-1]

    def prepare(self) -> dict[str, Prepared]:
        """Reduce each modality to a few columns."""
        fitted = {
            name: Representation.fit(self.mdata.mod[name], name, own.choice, own.batches, own.empty, own.order)
            for name, own in self.modalities.items()
        }
        has_cost = "cost" in self.arrays or all(own.links is not None for own in self.evidence.values())
        if self.options.method == "kpg-rl-kp" and not has_cost:
            _check_common_space(fitted, self.modalities)
        return {name: Prepared.of(self.mdata, own, fitted[name]) for name, own in self.modalities.items()}

    def problem(self, query: str, prepared: dict[str, Prepared]) -> alignment.Problem:
        """Return a query, the reference and their evidence, as arrays."""
        return self.evidence[query].problem(self.mdata, (prepared[query], prepared[self.reference]), self.arrays)
