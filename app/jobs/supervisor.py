"""Keeps one worker process running beside the API."""

import os
import subprocess
import sys
import threading

from app.system import logs

_STOP_SECONDS = 15


class Supervisor:
    def __init__(self) -> None:
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def ask_to_stop(self) -> None:
        self._stopping.set()

    def stop(self) -> None:
        self.ask_to_stop()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        # -P keeps a folder named app in the working directory from being imported in our place.
        command = [sys.executable, "-P", "-m", "app.cli", "worker", "--parent", str(os.getpid())]
        while not self._stopping.is_set():
            worker = subprocess.Popen(command, stdin=subprocess.DEVNULL)
            while worker.poll() is None and not self._stopping.wait(0.2):
                pass
            if worker.poll() is None:
                worker.terminate()
                try:
                    worker.wait(_STOP_SECONDS)
                except subprocess.TimeoutExpired:
                    worker.kill()
            elif not self._stopping.wait(1):
                logs.error("the worker ended, and is started again", status=worker.returncode)
