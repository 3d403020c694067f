"""The files that R saves, and the objects in them."""

from ._read import is_r_file, read_r

__all__ = ["is_r_file", "read_r"]
