"""The versions of the software that a result depends on."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

_LIBRARIES = ("scguide", "anndata", "mudata", "scanpy", "numpy", "scipy", "pandas", "scikit-learn", "torch", "pot")


def versions() -> dict[str, str]:
    """Return those that are installed, without importing any."""
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found
