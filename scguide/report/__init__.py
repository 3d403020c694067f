"""One HTML page that says whether an alignment can be trusted, and lets a biologist check its labels."""

from ._page import render, write_report

__all__ = ["render", "write_report"]
