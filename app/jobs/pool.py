"""The worker's child processes, which read masks, fit folds and normalise scans."""

import importlib
import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import Any

from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from app.system import processes

__all__ = ["BrokenProcessPool", "Pool"]

_MOST_BY_DEFAULT = 8
_ENVIRONMENT = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
    ),
    "1",
) | {
    # glibc would hand every large temporary array back to the kernel, and fault it in again an instant later.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 1024**2),
    "MALLOC_TRIM_THRESHOLD_": str(128 * 1024**2),
    "MALLOC_ARENA_MAX": "1",  # or each thread would keep that much for itself
}


def _prepare_child(parent: int, prepare: Callable[[], None]) -> None:
    processes.when_parent_ends(parent, lambda: os._exit(1))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the worker decides
    processes.lower_priority()
    with processes.starting_up():
        prepare()


def _import_for_fitting() -> None:
    for module in ("app.clinical.fitting", "app.lesions.files"):
        importlib.import_module(module)


class Pool:
    def __init__(self, size: int | None, prepare: Callable[[], None] = _import_for_fitting) -> None:
        self._prepare = prepare
        self._size = size or min(cpu_count(), _MOST_BY_DEFAULT)
        self._executor: ProcessPoolExecutor | None = None
        self._futures = deque[Future]()
        self.leaves_a_core = False

    @property
    def is_busy(self) -> bool:
        return not all(future.done() for future in self._futures)

    def start(self) -> ProcessPoolExecutor:
        if self._executor is None:
            os.environ.setdefault("PYTHONWARNINGS", "ignore")  # the children's would land in the JSON log as plain text
            self._executor = ProcessPoolExecutor(
                self._size, initializer=_prepare_child, initargs=(os.getpid(), self._prepare), env=_ENVIRONMENT
            )
            self._executor.submit(int)  # the children start now, and not when a job is waiting
        return self._executor

    def stop(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None

    def map(self, function: Callable[[Any], Any], items: Iterable[Any], check: Callable[[], None]) -> Iterator[Any]:
        """Runs a function on each item in the children, and yields the results in order.

        `check` is called often, and ends the waiting by raising.
        """
        try:
            self.start().submit(int)
        except BrokenProcessPool:  # a child died while idle, which is no fault of this job
            self.stop()
        # Few are submitted at a time: loky fails if it is stopped with a backlog.
        waiting = iter(items)
        futures = self._futures = deque()
        while True:
            check()
            running = [future for future in futures if not future.done()]
            room = (max(self._size - 1, 1) if self.leaves_a_core else self._size + 1) - len(running)
            added = [self.start().submit(function, item) for item in islice(waiting, max(room, 0))]
            futures.extend(added)
            if not futures:
                return
            if futures[0].done():
                yield futures.popleft().result()
            else:
                wait(running + added, timeout=0.1, return_when=FIRST_COMPLETED)
