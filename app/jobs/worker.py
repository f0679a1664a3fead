"""Takes jobs from the queue, one at a time in each lane, and takes up those whose worker died."""

import os
import signal
import threading
import time
from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

from app.errors import AqError, InvalidInput, Unavailable, storage_error
from app.jobs.attempt import Attempt, LeaseLost, Stopping
from app.jobs.cohort_jobs import Publish, run_evaluation, run_training
from app.jobs.pool import BrokenProcessPool, Pool
from app.jobs.queue import Queue
from app.jobs.scan_child import prepare_child
from app.jobs.scan_jobs import run_normalisation, run_scan
from app.store.files import folders
from app.store.housekeeping import remove_ended_uploads
from app.store.records import jobs, queues
from app.store.store import Store
from app.system import logs, processes

_POLL_SECONDS = 0.1
_RECOVER_EVERY_SECONDS = 2
_NOTE_EVERY_SECONDS = 5
# That child is large, so it starts with the first scan and goes when none has come for longer than
# drawing an outline takes.
_SCAN_CHILD_IDLE_SECONDS = 900
_WORK = {"training": run_training, "evaluation": run_evaluation, "normalisation": run_normalisation, "scan": run_scan}


def run_worker(store: Store, on_alive: Callable[[], object], parent: int | None = None) -> None:
    """Works on jobs until SIGTERM or SIGINT, or until the process `parent` is gone.

    `on_alive` is called every few seconds while the worker reaches the database and the queue.
    """
    stopping = threading.Event()

    for signal_number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(signal_number, lambda *_: threading.Thread(target=stopping.set).start())
    if parent:
        processes.when_parent_ends(parent, stopping.set)
    threadpool_limits(1)  # sums then come out the same on any number of cores
    logs.info("worker started", pid=os.getpid())
    for_scans = Pool(1, partial(prepare_child, store.limits.max_scan_memory_bytes))
    scans = threading.Thread(target=LaneWorker(store, jobs.SCAN_LANE, for_scans, stopping, lambda: None).run)
    scans.start()
    try:
        LaneWorker(store, jobs.COHORT_LANE, Pool(store.settings.worker_processes), stopping, on_alive).run()
    finally:
        stopping.set()
        scans.join()
    logs.info("worker stopped")


class LaneWorker:
    """Works through the jobs of one lane, one at a time."""

    def __init__(
        self, store: Store, kinds: jobs.Lane, pool: Pool, stopping: threading.Event, on_alive: Callable[[], object]
    ) -> None:
        self._store, self._kinds, self._pool, self._stopping, self._on_alive = store, kinds, pool, stopping, on_alive
        self._queue = Queue(store, kinds, self.attempt)
        self._noted_at = -float("inf")

    def run(self) -> None:
        recovered_at = worked_at = 0.0
        try:
            while not self._stopping.is_set():
                try:
                    if self._kinds == jobs.COHORT_LANE:
                        self._pool.start()
                    elif time.monotonic() - worked_at > _SCAN_CHILD_IDLE_SECONDS:
                        self._pool.stop()
                    if time.monotonic() - recovered_at > _RECOVER_EVERY_SECONDS:
                        recovered_at = time.monotonic()
                        self._recover()
                    if had_work := self._queue.run_next():
                        worked_at = time.monotonic()
                    self._note_poll()
                    self._stopping.wait(0 if had_work else _POLL_SECONDS)
                except Exception as error:  # the queue's drivers each have their own errors
                    logs.error("the queue is unavailable", error, code=getattr(error, "code", None))
                    self._stopping.wait(1)
        finally:
            self._pool.stop()

    def _note_poll(self) -> None:
        """Records that this worker is alive.

        Call it only once the queue has answered, so that a worker which can't reach the queue doesn't count.
        """
        if time.monotonic() - self._noted_at > min(self._store.settings.lease_seconds / 4, _NOTE_EVERY_SECONDS):
            with self._store.database.write() as connection:
                queues.note_poll(connection, self._kinds)
            self._noted_at = time.monotonic()
            self._on_alive()

    def _recover(self) -> None:
        with self._store.database.write() as connection:
            abandoned = [lease for lease in jobs.expired(connection) if jobs.crashed(connection, lease)]
            waiting = jobs.queued_ids(connection, self._kinds)
        for lease in abandoned:
            logs.info("a worker's lease ran out", job_id=lease.job_id)
            self._store.shelf.discard(lease.token)
        # The oldest job's message may be lost, or spent on an attempt that didn't finish. A second one does no harm.
        if waiting:
            self._queue.put(waiting[0], first=True)
        self._store.folders.sweep()
        remove_ended_uploads(self._store)

    def attempt(self, job_id: str) -> None:
        """Takes a lease on a job, if it is still waiting, and works on it until it has ended."""
        with self._store.database.write() as connection:
            lease = jobs.claim(connection, job_id, self._store.settings.lease_seconds)
        if lease is None:
            return
        logs.request_id.set(lease.request.get("request_id"))
        logs.info("job started", job_id=job_id, kind=lease.kind)
        attempt = Attempt(self._store, lease, self._pool, self._stopping)
        with attempt.heartbeat(self._on_alive):
            self._conclude(lease, self._perform(attempt))
        logs.request_id.set(None)

    def _perform(self, attempt: Attempt) -> Publish:
        """Does a job's work, and gives the step that records how it ended, whether it succeeded or not."""
        lease = attempt.lease
        try:
            return _WORK[lease.kind](attempt)
        except Exception as error:
            if self._pool.is_busy or not isinstance(error, InvalidInput):
                self._pool.stop()  # bad input alone leaves the children sound, and ready for the next job
            if isinstance(error, Stopping | LeaseLost) or self._stopping.is_set():
                return partial(jobs.hand_back, lease=lease)
            if isinstance(error, BrokenProcessPool | MemoryError):
                return partial(jobs.crashed, lease=lease)
            if isinstance(error, Unavailable) and error.code == "database_unavailable":
                return partial(jobs.hand_back, lease=lease)
            return partial(jobs.fail, lease=lease, error=_explain(error, lease))

    def _conclude(self, lease: jobs.Lease, record: Publish) -> None:
        """Stores how a job ended, waiting out an outage. If the database refuses the result itself, the job fails."""
        has_failed = False
        while True:
            try:
                with self._store.database.write() as connection:
                    record(connection)
                    # Asked of the table, since an earlier try may have been committed without our hearing of it.
                    status, model_id = jobs.state(connection, lease.job_id)
                break
            except Unavailable:
                if self._stopping.wait(1):
                    return  # the lease runs out, and another worker starts over
            except Exception as error:
                if has_failed:
                    raise  # the lease runs out, and that counts as a crash
                record, has_failed = partial(jobs.fail, lease=lease, error=_explain(error, lease)), True
        if model_id != lease.token:
            self._store.shelf.discard(lease.token)
        if status not in ("queued", "running"):
            folders.remove(self._store.folders.uploads / lease.job_id)
        logs.info("attempt ended", job_id=lease.job_id, status=status)


def _explain(error: Exception, lease: jobs.Lease) -> AqError:
    if isinstance(error, AqError):
        return error
    logs.error("job failed", error, job_id=lease.job_id)
    if isinstance(error, OSError):
        return storage_error(error)
    return AqError("internal_error", f"The {lease.kind} met a fault in the software. Report its ID to the operator.")
