"""Progress bars that appear only when work turns out to be long."""

from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")

_DELAY_SECONDS = 2


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Show a bar on stderr once the loop has run for a while. ``TQDM_DISABLE=1`` turns it off."""
    from tqdm import tqdm

    return tqdm(items, desc=description, total=total, delay=_DELAY_SECONDS, leave=False)
