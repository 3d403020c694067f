"""Find a public file in the user's data folder or the cache, or download it."""

import os
from dataclasses import dataclass
from pathlib import Path

SERVER = "https://raw.githubusercontent.com"

_TIMEOUT_SECONDS = 5


@dataclass(frozen=True)
class Remote:
    """A file of a public repository, at a fixed commit."""

    #: Its place in the data folder.
    path: str
    address: str
    sha256: str


def fetch(remote: Remote) -> Path:
    """Return the path of a verified copy."""
    import pooch

    folder, url = os.environ.get("SCGUIDE_DATA"), f"{SERVER}/{remote.address}"
    if folder and (local := Path(folder).expanduser() / remote.path).is_file():
        if pooch.file_hash(str(local)) != remote.sha256:
            raise OSError(f"{local} is not the published file: its checksum differs. Replace it with {url}.")
        return local
    cached = Path(pooch.os_cache("scguide")) / remote.path
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        return Path(pooch.retrieve(url, remote.sha256, cached.name, cached.parent, downloader=downloader))
    except (OSError, ValueError) as error:
        cause = "its checksum differs" if isinstance(error, ValueError) else type(error).__name__
        raise OSError(
            f"Could not download {url} ({cause}). Save that file as {cached}, or as {remote.path} inside a folder "
            "that the environment variable SCGUIDE_DATA names."
        ) from error
