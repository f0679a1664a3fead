"""The state of one API process."""

from collections.abc import Iterator
from contextlib import contextmanager

from anyio import CapacityLimiter
from starlette.requests import Request

from app.access.authentication import Gate
from app.errors import Busy
from app.http.metrics import ServiceMetrics
from app.jobs.queue import Queue
from app.operations.action import Action
from app.operations.public_data import Atlases
from app.store.records.jobs import COHORT_LANE, SCAN_LANE
from app.store.store import Store

_TOKEN_THREADS, _PACS_THREADS = 100, 8


class Slots:
    """Counts uploads in progress. Used from the event loop alone."""

    def __init__(self, size: int) -> None:
        self._free = size

    @contextmanager
    def one(self) -> Iterator[None]:
        if not self._free:
            raise Busy("too_many_uploads", "Too many uploads are in progress. Send this one again shortly.")
        self._free -= 1
        try:
            yield
        finally:
            self._free += 1


class Services:
    """What one API process shares between its requests."""

    def __init__(self, store: Store) -> None:
        self.store = store
        settings = store.settings
        self._queues = {lane: Queue(store, lane) for lane in (COHORT_LANE, SCAN_LANE)}
        self.metrics = ServiceMetrics(store)
        self.gate = Gate(store)
        self.token_threads = CapacityLimiter(_TOKEN_THREADS)
        self.pacs_threads = CapacityLimiter(_PACS_THREADS)  # so that a slow PACS stalls no other request
        self.atlases = Atlases(store)
        self.mask_uploads = Slots(settings.max_concurrent_uploads)
        self.cohort_uploads = Slots(settings.max_concurrent_cohort_uploads)

    def wake_workers(self, action: Action) -> None:
        """Tells the workers of the jobs that a request has recorded."""
        for kind, job_id in action.queued:
            self._queues[SCAN_LANE if kind in SCAN_LANE else COHORT_LANE].put(job_id)


def services_of(request: Request) -> Services:
    return request.app.state.services
