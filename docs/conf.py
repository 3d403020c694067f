"""Sphinx settings."""

from importlib.metadata import version as _version

from sphinx.application import Sphinx

project = "scguide"
author = "The scguide developers"
copyright = author
release = _version(project)

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make tutorials` runs them.
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
_ROUTING = ", ".join(f"set_{name}_request" for name in ("fit", "predict", "predict_proba", "score"))
autodoc_default_options = {"exclude-members": _ROUTING}  # scikit-learn adds these.
napoleon_use_ivar = True
napoleon_use_rtype = False
default_role = "literal"

html_theme = "sphinx_book_theme"
html_title = project


def _link_tutorials(_app: Sphinx, _page: str, source: list[str]) -> None:
    """Pages link to the real folder, since a repository's web view follows no symbolic link. Sphinx needs the link."""
    source[0] = source[0].replace("](../tutorials/", "](tutorials/")


def setup(app: Sphinx) -> None:
    """Register the hook."""
    app.connect("source-read", _link_tutorials)
