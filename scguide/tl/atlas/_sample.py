"""Choose and load the cells that the model is fitted on: a random part, every rare label and batch, and the pairs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from anndata import AnnData

from ... import io
from ..._data.checks import is_numeric
from ..._data.fingerprints import hash_names
from ..._rows import scramble, take
from ._sources import BLOCK_CELLS, Source
from ._workers import read_piece, run, write_pieces

#: Each value of a column of labels or batches gets this many cells, or fewer if there are very many values.
_PER_VALUE, _FEWEST_PER_VALUE = 300, 5
_MOST_PAIRS = 5000
#: The stored values of a modality's sample, which bound its memory; and the fewest cells whatever that takes.
_SAMPLE_ENTRIES, _FEWEST_CELLS = 40_000_000, 10_000
_BUCKET_NAMES = 1_000_000


@dataclass(frozen=True)
class _Survey:
    """What each block's `obs` is searched for."""

    seed: int
    size: int
    share: float
    #: Cells that must be taken, as those of listed pairs.
    names: pd.Index
    n_buckets: int

    def lottery(self, rows: np.ndarray) -> np.ndarray:
        return scramble(rows, self.seed) / 2.0**64

    def thin(self, values: pd.Series) -> pd.Series:
        """Keep the luckiest rows of each value. They are among the random part, unless the value is rare."""
        values = values.iloc[np.argsort(self.lottery(values.index.to_numpy()))]
        quota = int(np.clip(self.size // max(1, values.nunique()), _FEWEST_PER_VALUE, _PER_VALUE))
        return values[values.groupby(values, dropna=False, observed=True).cumcount() < quota][: self.size]

    def __call__(self, obs: pd.DataFrame, first: int, path: Path) -> tuple[np.ndarray, dict[str, pd.Series]]:
        """Return a block's chosen rows, and the candidates of each column. The names' hashes go to `path`."""
        rows, hashes = first + np.arange(len(obs)), hash_names(obs.index)
        codes = (hashes % np.uint64(self.n_buckets)).astype(np.int64)
        order = np.split(np.argsort(codes, kind="stable"), np.bincount(codes, minlength=self.n_buckets).cumsum()[:-1])
        write_pieces(path, [(hashes[own], rows[own]) for own in order])
        labels = {name: own.set_axis(rows) for name, own in obs.items() if not is_numeric(own)}
        chosen = (self.lottery(rows) < self.share) | obs.index.isin(self.names)
        return rows[chosen], {name: self.thin(own).astype(object) for name, own in labels.items()}


def _join_names(files: dict[str, list[Path]], bucket: int, limit: int) -> dict[str, np.ndarray]:
    """Return the rows of some cells whose names the reference shares with a source, within one range of hashes."""
    tables = {}
    for name, paths in files.items():
        hashes, rows = map(np.concatenate, zip(*(read_piece(path, bucket) for path in paths), strict=True))
        tables[name] = table = pd.Series(rows, hashes).sort_index()
        if not table.index.is_unique:
            twice = sorted(table[table.index.duplicated(keep=False)][:2] + 1)
            raise ValueError(
                f"The cells {twice[0]:,} and {twice[1]:,} of {name!r} have the same name, and cells are matched by "
                "name. If they are of several samples, add the sample to each name."
            )
    *sources, target = tables
    shared = {name: tables[name].index.intersection(tables[target].index).sort_values()[:limit] for name in sources}
    found = {name: tables[name][own].to_numpy() for name, own in shared.items()}
    return found | {target: np.concatenate([tables[target][own].to_numpy() for own in shared.values()])}


def choose_rows(
    sources: Mapping[str, Source],
    columns: Collection[str],
    listed: Collection[str] | None,
    size: int,
    seed: int,
    scratch: Path,
) -> dict[str, np.ndarray]:
    """Return each modality's sorted sample. It has the `listed` cells or, if that is `None`, cells of shared names."""
    n_buckets = -(-max(own.n_obs for own in sources.values()) // _BUCKET_NAMES)
    files, chosen = {}, {}
    for side, (name, source) in enumerate(sources.items()):
        count = min(size, max(_FEWEST_CELLS, int(_SAMPLE_ENTRIES / max(1, source.entries_per_cell()))))
        survey = _Survey(seed + side, count, count / source.n_obs, pd.Index(listed or [], dtype=object), n_buckets)
        files[name] = [scratch / f"names-{side}-{at}" for at in range(len(source.spans))]
        found: dict[str, pd.Series] = {}
        chosen[name] = [np.empty(0, np.int64)]

        def arguments(span: slice, source: Source = source, paths: list[Path] = files[name]) -> tuple[Any, ...]:
            return source.obs(span, columns), span.start, paths[span.start // BLOCK_CELLS]

        for rows, candidates in run(survey, source.spans, arguments, f"Surveying {name}"):
            chosen[name].append(rows)
            found = {key: survey.thin(pd.concat([found.get(key), own])) for key, own in candidates.items()}
        chosen[name] += [own.index.to_numpy() for own in found.values()]
    limit = -(-_MOST_PAIRS // n_buckets) if listed is None else 0
    for shared in run(_join_names, range(n_buckets), lambda bucket: (files, bucket, limit), "Comparing names"):
        for name, rows in shared.items():
            chosen[name].append(rows)
    return {name: np.unique(np.concatenate(parts)) for name, parts in chosen.items()}


def _pick(block: AnnData, rows: np.ndarray, *, whole: bool) -> tuple[dict[str, Any], pd.DataFrame, Any]:
    matrices = io.matrices_of(block) | {f"obsm/{name}": own for name, own in block.obsm.items()}
    features = (block.var, getattr(block.raw, "var", None)) if whole else None
    return {path: take(own, rows) for path, own in matrices.items()}, block.obs.iloc[rows], features


def load_rows(source: Source, rows: np.ndarray, columns: Collection[str], name: str) -> AnnData:
    """Return some sorted rows in memory."""
    parts = np.split(rows, np.searchsorted(rows, [span.start for span in source.spans[1:]]))
    wanted = [(span, own - span.start) for span, own in zip(source.spans, parts, strict=True) if len(own)]
    picked = run(
        lambda block, own, whole: _pick(block, own, whole=whole),
        wanted,
        lambda item: (source.block(item[0], columns), item[1], item is wanted[0]),
        f"Sampling {name}",
    )
    blocks, tables, ((var, raw_var), *_) = zip(*picked, strict=True)
    matrices = {}
    for path in list(blocks[0]):
        own = [block.pop(path) for block in blocks]
        matrices[path] = scipy.sparse.vstack(own, "csr") if scipy.sparse.issparse(own[0]) else np.concatenate(own)
    return io.assemble(matrices, raw_var, obs=pd.concat(tables), var=var)
