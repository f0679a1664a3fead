"""Spreads independent pieces of work over idle cores. Each piece is computed alike on any number of them."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

# Each further thread holds arrays of its own, and the pieces are few.
_MOST_THREADS = 4
Piece = TypeVar("Piece")
Result = TypeVar("Result")


def in_parallel(work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> list[Result]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with ThreadPoolExecutor(min(cores, _MOST_THREADS)) as threads:
        try:
            results = threads.map(work, pieces)
        except RuntimeError:  # a thread couldn't start, since the limit on memory leaves no room for its stack
            raise MemoryError from None
        return list(results)
