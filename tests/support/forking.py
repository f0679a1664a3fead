"""Services whose processes are forked from one that has imported everything, which saves each up to a second.

They are real processes that run the real commands. Supervised workers, and the processes of a plain `Service`, start
afresh.
"""

import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress

import psutil

from app.cli.main import main
from tests.support.service import Service

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__, "tests.support.preloaded"])


def _run(arguments, environment, *outputs):
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["aq", *arguments]
    main()


class _Forked(psutil.Process):
    """Like `psutil.Popen`."""

    def __init__(self, arguments, environment, stdout, stderr):
        for path in (stdout, stderr):
            path.write_text("")
        self._forked = _FORKS.Process(target=_run, args=(arguments, environment, stdout, stderr))
        self._forked.start()
        with suppress(psutil.NoSuchProcess):  # a short command may have ended already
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
        return _Forked(arguments, self.environment(), log, log)

    def run(self, arguments, environment, stdin, text):
        if stdin or not text:  # streams go through real pipes
            return super().run(arguments, environment, stdin, text)
        stdout, stderr = self.folder / "stdout", self.folder / "stderr"
        status = _Forked(arguments, environment, stdout, stderr).wait()
        return subprocess.CompletedProcess(arguments, status, stdout.read_text(), stderr.read_text())
