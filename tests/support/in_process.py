"""An installation inside the test's own process: the real routes and jobs, without sockets, workers or children."""

import io
import shutil
import subprocess
import tempfile
import threading
import zipfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

from anyio.from_thread import start_blocking_portal
from starlette.testclient import TestClient
from typer.testing import CliRunner

from app.cli.main import cli
from app.jobs.worker import LaneWorker
from app.service import create_app
from app.settings import Settings
from app.store.records import jobs
from app.store.store import Store
from tests.support import models
from tests.support.once import once_in_a_run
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
    """A job waits until the test asks for it to `finish`."""

    def __init__(self, folder, **settings):
        self.app, self._started = None, ExitStack()
        super().__init__(folder, **settings)

    def start(self):
        self.store = Store.open(Settings(**self.settings))
        self._started.callback(self.store.database.close)
        self.store.install_first_key()
        self.app = create_app(self.store)
        # One event loop for all requests, as in a server. The client would start another for each.
        self._portal = self._started.enter_context(start_blocking_portal())
        self.http = self.client(self.key)
        return self

    def start_with_model(self, name):
        """With this one of `models.exported` active. On SQLite, copying an installation is quicker than making it."""
        if self.settings.get("database_url"):
            self.model = self.start().import_model(models.exported(name))
            return self
        data_dir, self.key, self.model = _installed_with(name)
        zipfile.ZipFile(io.BytesIO(data_dir)).extractall(self.data_dir)
        self.settings["admin_key"] = self.key
        return self.start()

    def __exit__(self, *_):
        self._started.close()

    def client(self, key):
        if self.app is None:
            return None
        client = TestClient(self.app, base_url="http://127.0.0.1", follow_redirects=False)
        client.portal = self._portal
        client.headers.update({"Authorization": f"Bearer {key}"} if key else {})
        client.event_hooks = {"response": [self._require_documented]}
        return client

    @contextmanager
    def answering_the_client(self):
        """Within, `app.client` talks to this installation, and a job has ended by the time that it asks about it."""

        def connect(headers, **_):
            client = self.client(None)
            client.headers.update(headers)
            client.event_hooks["request"].append(lambda _: self.run_jobs())
            return client

        with patch("app.client.connection.http_client", connect):
            yield

    def run(self, arguments, environment, stdin, text):
        """Runs a command that works through the client."""
        with self.answering_the_client():
            done = CliRunner().invoke(cli, arguments, env=environment, catch_exceptions=False)
        return subprocess.CompletedProcess(arguments, done.exit_code, done.stdout, done.stderr)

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


@once_in_a_run
def _installed_with(model_name):
    """A data directory as a zip, with its admin's key and its model."""
    with tempfile.TemporaryDirectory() as folder:
        with InProcessService(folder) as site:
            model = site.start().import_model(models.exported(model_name))
        return Path(shutil.make_archive(site.data_dir, "zip", site.data_dir)).read_bytes(), site.key, model
