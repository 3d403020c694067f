"""From files to AnnData and back, one module a format. Only `scguide.read` is public; the rest may change."""

from ._cells import StoredCells, open_cells
from ._formats import Reading
from ._kinds import split_kinds
from ._lazy import assemble, matrices_of
from ._limits import check_memory
from ._links import FeatureFinder, match_links
from ._markers import read_markers
from ._metadata import Metadata
from ._names import locate, names_features, names_notes, r_spelling
from ._orientation import Clues
from ._pairs import match_pairs
from ._read import Loaded, files_of, load, read
from ._tables import Table
from ._text import read_rows
from ._tidy import storable
from ._writing import check_free, check_room, check_storable, check_table, write_data, write_table, writing

__all__ = [
    "Clues",
    "FeatureFinder",
    "Loaded",
    "Metadata",
    "Reading",
    "StoredCells",
    "Table",
    "assemble",
    "check_free",
    "check_memory",
    "check_room",
    "check_storable",
    "check_table",
    "files_of",
    "load",
    "locate",
    "match_links",
    "match_pairs",
    "matrices_of",
    "names_features",
    "names_notes",
    "open_cells",
    "r_spelling",
    "read",
    "read_markers",
    "read_rows",
    "split_kinds",
    "storable",
    "write_data",
    "write_table",
    "writing",
]
