"""What the command writes beside the MuData: a table of cells and a report."""

import base64
import io
from collections.abc import Callable, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
from mudata import MuData

from .. import get, pl, tl
from .._data.checks import has_column, is_numeric, obs_column
from .._data.store import Stored, confidence_key

KEY = "scguide"


def _as_text(value: object) -> object:
    """Keep a spreadsheet from running a name or a label as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def write_cell_table(mdata: MuData, path: Path) -> None:
    """Write a row per cell, with its best match, its confidence and the transferred columns."""
    stored, parts = Stored.read(mdata, KEY), []
    originals = {
        name: mdata.mod[name].obs.get("original_name", mdata.mod[name].obs_names.to_series()) for name in stored.keys
    }
    for name, other in (stored.keys, stored.keys[::-1]):
        best = get.matches(mdata, source=name, target=other)
        match = pd.Series(originals[other][best[other]].to_numpy(), index=best[name])
        columns = [confidence_key(KEY), *stored.record["modalities"][name]["derived"]]
        names = pd.DataFrame(
            {"modality": name, "cell": originals[name], "best_match": match}, index=originals[name].index
        )
        parts.append(names.join(mdata.mod[name].obs[columns]))
    table = pd.concat(parts).rename(columns=_as_text)
    for column in table.select_dtypes(exclude="number"):
        table[column] = table[column].astype(object).map(_as_text)
    table.to_csv(
        path, index=False, sep="\t" if path.suffix == ".tsv" else ",", float_format="%.4g", encoding="utf-8-sig"
    )


def save_plot(ax: Any, target: Path | io.BytesIO) -> None:
    """Write the figure of `ax` as PNG, and close it."""
    import matplotlib.pyplot as plt

    ax.figure.savefig(target, format="png", dpi=130, bbox_inches="tight")
    plt.close(ax.figure)


def _image(plot: Callable[..., Any], *args: Any) -> str:
    buffer = io.BytesIO()
    save_plot(plot(*args, show=False), buffer)
    return base64.b64encode(buffer.getvalue()).decode()


def _label_column(mdata: MuData, names: list[str], columns: Sequence[str]) -> str | None:
    """Return a column that both modalities have, as given or as transferred, with few enough labels to draw."""
    for column in columns:
        own = [obs_column(mdata, name, column, "color") for name in names if has_column(mdata, name, column)]
        if own and all(not is_numeric(part) and part.nunique() <= 60 for part in own):
            return column
    return None


def write_report(mdata: MuData, path: Path, columns: Sequence[str], notes: list[str]) -> None:
    """Write one HTML file with the verdict, the settings, the warnings and the plots."""
    import jinja2

    stored = Stored.read(mdata, KEY)
    names, figures = stored.keys, {}
    details = stored.record["alignments"][names[0]]
    validation = tl.cross_validate(mdata) if len(get.keypoints(mdata)) >= 4 else None
    color = _label_column(mdata, names, columns)
    figures["Each line joins a cell to its strongest match. Level lines are good matches."] = _image(
        pl.matching, mdata, color
    )
    figures["Cells that stay apart lack a counterpart, or a good pair."] = _image(pl.embedding, mdata, "modality")
    figures["Confidence is low far from every pair, and between groups."] = _image(pl.embedding, mdata, "confidence")
    if color is not None:
        predicted = f"{KEY}_{color}"
        groups = tuple(predicted if predicted in mdata.mod[name].obs else color for name in names)
        if all(
            has_column(mdata, name, group) and obs_column(mdata, name, group, "color").notna().any()
            for name, group in zip(names, groups, strict=True)
        ):
            figures[f"The flow between the groups of {groups[0]} and {groups[1]}."] = _image(pl.flow, mdata, groups)
    if validation is not None:
        figures["Held-out pairs should lie far below the diagonal."] = _image(pl.cross_validation, validation)
    template = jinja2.Template((files(__package__) / "report.html").read_text(encoding="utf-8"), autoescape=True)
    modalities = [
        (
            name,
            mdata.mod[name].n_obs,
            stored.record["modalities"][name]["representation"]["description"],
            stored.confidence(name),
        )
        for name in names
    ]
    page = template.render(
        names=names,
        modalities=modalities,
        params=stored.record["params"],
        details=details,
        verdict=get.verdict(mdata),
        notes=notes,
        validation=validation,
        figures=figures,
    )
    path.write_text(page, encoding="utf-8")
