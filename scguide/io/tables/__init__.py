"""Delimited text and spreadsheets: measurements, annotations, pairs, links and markers."""

from ._annotations import describes_features, typed
from ._links import FeatureFinder, match_links
from ._markers import read_markers
from ._metadata import Metadata
from ._names import locate, names_cells, names_features, names_notes, r_spelling
from ._numbers import is_number
from ._orientation import CELLS_IN, Clues, find_cells, is_clear, to_anndata, weigh
from ._pairs import match_pairs
from ._tables import Table, read_table
from ._text import read_lines, read_rows
from ._workbook import ZIP, check_not_foreign, is_workbook

__all__ = [
    "CELLS_IN",
    "ZIP",
    "Clues",
    "FeatureFinder",
    "Metadata",
    "Table",
    "check_not_foreign",
    "describes_features",
    "find_cells",
    "is_clear",
    "is_number",
    "is_workbook",
    "locate",
    "match_links",
    "match_pairs",
    "names_cells",
    "names_features",
    "names_notes",
    "r_spelling",
    "read_lines",
    "read_markers",
    "read_rows",
    "read_table",
    "to_anndata",
    "typed",
    "weigh",
]
