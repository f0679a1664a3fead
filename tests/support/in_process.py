"""An installation inside the test's own process: the real routes and jobs, without sockets, workers or children."""

import threading

from starlette.testclient import TestClient

from app.jobs.worker import LaneWorker
from app.service import create_app
from app.settings import Settings
from app.store.records import jobs
from app.store.store import Store
from tests.support.service import Service


class _NoChildren:
    """Stands in for the worker's pool, and does the work where it is called."""

    is_busy = leaves_a_core = False

    def map(self, function, items, check):
        for item in items:
            check()
            yield function(item)

    def stop(self):
        pass


class InProcessService(Service):
    """A job runs when the test asks for it to `finish`, and waits until then."""

    def __init__(self, folder, **settings):
        self.app = None
        super().__init__(folder, **settings)

    def start(self):
        self.store = Store.open(Settings(**self.settings))
        self.store.install_first_key()
        self.app = create_app(self.store)
        self.http = self.client(self.key)
        return self

    def __exit__(self, *_):
        if self.app:
            self.store.database.close()

    def client(self, key):
        if self.app is None:
            return None
        client = TestClient(self.app, base_url="http://127.0.0.1", follow_redirects=False)
        client.headers.update({"Authorization": f"Bearer {key}"} if key else {})
        client.event_hooks = {"response": [self._require_documented]}
        return client

    def openapi(self):
        return self.app.openapi()

    def finish(self, started):
        self.run_jobs()
        return self.job(started)

    def run_jobs(self):
        for lane in (jobs.COHORT_LANE, jobs.SCAN_LANE):
            with self.store.database.read() as connection:
                waiting = jobs.queued_ids(connection, lane)
            for job_id in waiting:
                LaneWorker(self.store, lane, _NoChildren(), threading.Event(), lambda: None).attempt(job_id)
