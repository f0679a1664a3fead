"""Services whose processes are forked from one that has imported everything, which saves each over a second.

They are real processes that run the real commands. Supervised workers, `Service.aq` and the benchmarks start afresh.
"""

import multiprocessing
import os
import sys

import psutil

from app.cli.main import main
from tests.support.service import Service

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        __name__,
        "alembic.command",
        "app.cli.server",
        "app.jobs.worker",
        "app.reports.chart_page",
        "app.reports.figures",
        "app.service",
        "huey",
        "scipy.ndimage",
        "scipy.stats",
    ]
)


def _run(arguments, environment, log):
    for descriptor in (1, 2):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["aq", *arguments]
    main()


class _Forked(psutil.Process):
    """Like `psutil.Popen`."""

    def __init__(self, *arguments):
        self._forked = _FORKS.Process(target=_run, args=arguments)
        self._forked.start()
        super().__init__(self._forked.pid)

    def poll(self):
        return self._forked.exitcode

    def wait(self, timeout=None):
        self._forked.join(timeout)
        return self.poll()


class ForkedService(Service):
    def launch(self, arguments, log):
        if self.variables:  # the interpreter reads them as it starts
            return super().launch(arguments, log)
        log.write_text("")
        return _Forked(arguments, self.environment(), log)
