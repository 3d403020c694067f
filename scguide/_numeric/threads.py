"""Work on several blocks at once, with one core for each.

That is faster than all cores on one block: reading, sparse products and small operations use only one, and a
library's own threads wait for each other whenever another program takes a core.
"""

import ctypes
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import torch

T = TypeVar("T")
R = TypeVar("R")

#: Each thread holds a block, and beyond this many they mostly wait for the interpreter.
_MOST_THREADS = 8
_MANY_BLOCKS = 8

_state = threading.local()


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  # Compiled code multiplies with its BLAS, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def alone() -> Iterator[None]:
    """Mark this thread as one of several that share the cores, so that it starts no more."""
    before, _state.is_alone = getattr(_state, "is_alone", False), True
    try:
        yield
    finally:
        _state.is_alone = before


def release_memory() -> None:
    """Hand freed memory back. glibc keeps that of each thread, where no other can use it."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _start() -> None:
    _state.is_alone = True
    torch.set_num_threads(1)


def side_by_side(function: Callable[[T], R], items: Sequence[T]) -> Generator[R, None, None]:
    """Yield the results in order, from as many threads as torch may use. Few are computed ahead."""
    cores = torch.get_num_threads()
    count = min(cores, len(items), _MOST_THREADS)
    if count < 2 or getattr(_state, "is_alone", False):
        yield from map(function, items)
        return
    waiting: deque[Future[R]] = deque()
    with _libraries().limit(limits=1, user_api="blas"):
        pool = ThreadPoolExecutor(count, "scguide", _start)
        try:
            for item in items:
                waiting.append(pool.submit(function, item))
                if len(waiting) > count:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
            torch.set_num_threads(cores)  # A thread's setting is also the default of later ones.
    if len(items) > _MANY_BLOCKS:
        release_memory()
