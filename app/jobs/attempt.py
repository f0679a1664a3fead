"""One worker's hold on one job."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from app.errors import AqError, Notice
from app.jobs.pool import Pool
from app.store.records import jobs, predictions
from app.store.store import Store

_BEAT_SECONDS = 0.5
_PATIENTS_FIRST = timedelta(seconds=3)


class LeaseLost(Exception):
    """The job was cancelled, or given to another worker."""


class Stopping(Exception):
    """The worker was told to stop."""


class Attempt:
    def __init__(self, store: Store, lease: jobs.Lease, pool: Pool, stopping: threading.Event) -> None:
        self.store, self.lease = store, lease
        self._pool, self._stopping = pool, stopping
        self._lost = threading.Event()
        self._progress = ("reading", 0.0)

    def report(self, step: str, progress: float) -> None:
        self._progress = (step, round(progress, 3))
        self.check()

    def report_rate_limit(self, words: str) -> None:
        """Shows in the job's stage and warnings why a download stands still. Its result replaces the warnings."""
        self.report("rate_limited", self._progress[1])
        with self.store.database.write() as connection:
            jobs.warn_meanwhile(connection, self.lease, Notice("rate_limited", words))

    def check(self) -> None:
        if self._lost.is_set():
            raise LeaseLost
        if self._stopping.is_set():
            raise Stopping

    def sleep(self, seconds: float) -> None:
        """Waits, and raises at once if the job is cancelled meanwhile."""
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self.check()
            time.sleep(0.1)

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], meanwhile: Callable[[], None] = lambda: None
    ) -> Iterator[Any]:
        def while_waiting() -> None:
            self.check()
            meanwhile()

        return self._pool.map(function, items, while_waiting)

    @contextmanager
    def heartbeat(self, on_beat: Callable[[], object]) -> Iterator[None]:
        done = threading.Event()
        seconds = self.store.settings.lease_seconds

        def beat() -> None:
            while not done.wait(min(_BEAT_SECONDS, seconds / 4)):
                # The work goes on while the database is away. The lease decides later whether it counts.
                with suppress(AqError, OSError):
                    with self.store.database.write() as connection:
                        if not jobs.renew(connection, self.lease, seconds, *self._progress):
                            self._lost.set()
                        # A lower priority would do this too, but would starve a training beside any other work.
                        self._pool.leaves_a_core = predictions.any_within(connection, _PATIENTS_FIRST)
                    on_beat()

        threading.Thread(target=beat, daemon=True).start()
        try:
            yield
        finally:
            done.set()
