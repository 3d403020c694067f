"""Choose and load the cells that the model is fitted on: a random part, every rare label and batch, and the pairs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import io
from .._data.checks import is_numeric
from .._data.keypoints import Overlap, counts_rows, number_range
from .._disk import stack
from .._rows import scramble, take
from .names import Buckets
from .sources import BLOCK_CELLS, Source
from .workers import run

#: Each value of a column of labels or batches gets this many cells, or fewer if there are very many values.
_PER_VALUE, _FEWEST_PER_VALUE = 300, 5
#: The stored values of a modality's sample, which bound its memory; and the fewest cells whatever that takes.
_SAMPLE_ENTRIES, _FEWEST_CELLS = 40_000_000, 10_000
#: A stored value with its position, as it is read and once more when the blocks are joined.
_BYTES_PER_ENTRY = 16


@dataclass(frozen=True)
class _Survey:
    """What each block's `obs` is searched for."""

    seed: int
    size: int
    share: float
    #: Cells that must be taken, as those of listed pairs.
    names: pd.Index
    buckets: Buckets

    def lottery(self, rows: np.ndarray) -> np.ndarray:
        return scramble(rows, self.seed) / 2.0**64

    def thin(self, values: pd.Series) -> pd.Series:
        """Keep the luckiest rows of each value. They are among the random part, unless the value is rare."""
        values = values.iloc[np.argsort(self.lottery(values.index.to_numpy()))]
        quota = int(np.clip(self.size // max(1, values.nunique()), _FEWEST_PER_VALUE, _PER_VALUE))
        return values[values.groupby(values, dropna=False, observed=True).cumcount() < quota][: self.size]

    def __call__(self, obs: pd.DataFrame, first: int, path: Path) -> tuple[Any, ...]:
        """Return a block's chosen rows, each column's candidates and the names' `number_range`. They go to `path`."""
        rows = first + np.arange(len(obs))
        self.buckets.write(obs.index, rows, path)
        labels = {name: own.set_axis(rows) for name, own in obs.items() if not is_numeric(own)}
        chosen = (self.lottery(rows) < self.share) | obs.index.isin(self.names)
        candidates = {name: self.thin(own).astype(object) for name, own in labels.items()}
        return rows[chosen], candidates, number_range(obs.index)

    def of(self, source: Source, name: str, columns: Collection[str], files: list[Path]) -> tuple[np.ndarray, bool]:
        """Return the rows chosen from all blocks, and whether the cells have default names."""

        def arguments(span: slice) -> tuple[Any, ...]:
            return source.obs(span, columns), span.start, files[span.start // BLOCK_CELLS]

        chosen, found, ranges = [], dict[str, pd.Series](), []
        for rows, candidates, numbers in run(self, source.spans, arguments, f"Surveying {name}"):
            chosen.append(rows)
            ranges += numbers
            found = {key: self.thin(pd.concat([found.get(key), own])) for key, own in candidates.items()}
        chosen += [own.index.to_numpy() for own in found.values()]
        return np.concatenate(chosen), counts_rows(min(ranges), max(ranges), source.n_obs)


def choose_rows(
    sources: Mapping[str, Source],
    columns: Collection[str],
    listed: Collection[str] | None,
    size: int,
    seed: int,
    scratch: Path,
) -> tuple[dict[str, np.ndarray], dict[str, Overlap]]:
    """Return each modality's sorted sample, and how all names of each source meet the reference's.

    The sample has the `listed` cells or, if that is `None`, cells of shared names.
    """
    buckets, names = Buckets.of(max(own.n_obs for own in sources.values())), pd.Index(listed or [], dtype=object)
    entries = {name: max(1, own.entries_per_cell()) for name, own in sources.items()}
    counts = {name: min(size, max(_FEWEST_CELLS, int(_SAMPLE_ENTRIES / own))) for name, own in entries.items()}
    needed = sum(entries[name] * min(counts[name], own.n_obs) for name, own in sources.items())
    io.check_memory(_BYTES_PER_ENTRY * needed, "The sample of the inputs, with all their layers and `obsm` entries,")
    files, chosen, numbered = {}, {}, {}
    for side, (name, source) in enumerate(sources.items()):
        survey = _Survey(seed + side, counts[name], counts[name] / source.n_obs, names, buckets)
        files[name] = [scratch / f"names-{side}-{at}" for at in range(len(source.spans))]
        chosen[name], numbered[name] = survey.of(source, name, columns, files[name])
    (shared, paired), target = buckets.join(files), list(sources)[-1]
    overlaps = {
        name: Overlap((sources[name].n_obs, sources[target].n_obs), count, numbered[name] and numbered[target])
        for name, count in shared.items()
    }
    return {
        name: np.unique(np.r_[own, paired[name]] if listed is None else own) for name, own in chosen.items()
    }, overlaps


def _pick(block: AnnData, rows: np.ndarray, *, whole: bool) -> tuple[dict[str, Any], pd.DataFrame, Any]:
    matrices = io.matrices_of(block) | {f"obsm/{name}": own for name, own in block.obsm.items()}
    features = (block.var, getattr(block.raw, "var", None)) if whole else None
    picked = {path: own.iloc[rows] if hasattr(own, "iloc") else take(own, rows) for path, own in matrices.items()}
    return picked, block.obs.iloc[rows], features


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
        matrices[path] = pd.concat(own) if isinstance(own[0], pd.DataFrame) else stack(own)
    return io.assemble(matrices, raw_var, obs=pd.concat(tables), var=var)
