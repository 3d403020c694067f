"""Open a file as the bytes that it holds, whether it is packed or not."""

import bz2
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from ._limits import RATIO_FROM, check_unpacked

_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_BUFFER = 2**20


def damaged(path: Path, cause: object) -> ValueError:
    """Return the error for a file that is not as its writer left it."""
    return ValueError(f"{path} is damaged or incomplete ({str(cause).strip().rstrip('.')}). Copy or download it again.")


class _Unpacker(io.RawIOBase):
    """Unpacks a file within the limits, and calls it damaged if that fails."""

    def __init__(self, path: Path, file: BinaryIO, stream: Any) -> None:
        self._path, self._file, self._stream = path, file, stream
        self._size, self._unpacked = os.fstat(file.fileno()).st_size, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._stream.readinto(memoryview(buffer)[: 16 * _BUFFER])
        except EOFError as error:
            raise damaged(self._path, "it is truncated: its packed data end early") from error
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise damaged(self._path, f"it cannot be unpacked: {error}") from error
        self._unpacked += count
        if self._unpacked > RATIO_FROM:
            check_unpacked(self._unpacked * self._size / self._file.tell(), self._size, self._path)
        return int(count)

    def close(self) -> None:
        self._stream.close()
        self._file.close()
        super().close()


def open_unpacked(path: Path) -> BinaryIO:
    """Open a file for reading, through gzip, bzip2 or xz if its first bytes say so. It may not allow seeking."""
    file = path.open("rb")
    start = file.peek(10)
    for mark, unpack in _PACKINGS.items():
        if start.startswith(mark):
            return io.BufferedReader(_Unpacker(path, file, unpack(file)), _BUFFER)
    try:
        size = os.fstat(file.fileno()).st_size
        check_unpacked(size, size, path)
    except ValueError:
        file.close()
        raise
    return file


def is_packed(start: bytes) -> bool:
    """Tell gzip, bzip2 and xz by their first bytes."""
    return start.startswith(tuple(_PACKINGS))


def first_bytes(path: Path, count: int = 1024) -> bytes:
    """Return the start of what a file holds."""
    with open_unpacked(path) as stream:
        return stream.read(count)


def is_litter(name: str) -> bool:
    """Tell the hidden files, and those that macOS, Windows and Office leave beside the real ones."""
    return name.startswith((".", "~$")) or name.lower() in ("__macosx", "thumbs.db", "desktop.ini")


def visible_files(folder: Path) -> list[Path]:
    """Return the files and folders that the user put in a folder."""
    return sorted(path for path in folder.iterdir() if not is_litter(path.name))
