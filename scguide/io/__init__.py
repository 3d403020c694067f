"""From files to AnnData and back, one module a format. Only `scguide.read` is public; the rest may change."""

from ._kinds import split_kinds
from ._limits import check_memory
from ._links import match_links
from ._metadata import Metadata
from ._names import locate
from ._pairs import match_pairs
from ._read import Loaded, Reading, files_of, load, read
from ._tables import Table
from ._text import read_rows
from ._tidy import storable
from ._writing import check_room, check_storable, check_table, write_data, write_table, writing

__all__ = [
    "Loaded",
    "Metadata",
    "Reading",
    "Table",
    "check_memory",
    "check_room",
    "check_storable",
    "check_table",
    "files_of",
    "load",
    "locate",
    "match_links",
    "match_pairs",
    "read",
    "read_rows",
    "split_kinds",
    "storable",
    "write_data",
    "write_table",
    "writing",
]
