"""A reference without its cells. Only `scguide.Reference` is public; the rest may change."""

from ._content import MARKERS, Content
from ._file import is_reference
from ._levels import level_names, read_levels
from ._linking import Linked, check_links, link_to
from ._reference import Reference, content_of, from_cells

__all__ = [
    "MARKERS",
    "Content",
    "Linked",
    "Reference",
    "check_links",
    "content_of",
    "from_cells",
    "is_reference",
    "level_names",
    "link_to",
    "read_levels",
]
