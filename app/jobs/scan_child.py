"""The child process in which a scan is opened. Only that process imports the libraries for scans.

Each job is one task, since the pool may replace a child that has grown between two.
"""

import os
from importlib import import_module
from pathlib import Path

from app.scans.tasks import NormalisationTask, Normalised, Outlined, OutlineTask
from app.system import processes


def prepare_child(memory_bytes: int) -> None:
    # Native decoders print what they find in a file.
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    # The pool replaces a child that has grown much since its start, so what stays in memory is loaded now.
    for module in ("app.scans.normalising", "app.scans.outlining"):
        import_module(module)
    import_module("app.scans.tissues").tissues()
    processes.limit(CORE=0, DATA=memory_bytes)


def normalise_in_child(step_file: Path, task: NormalisationTask) -> Normalised:
    from app.scans.normalising import normalise

    with processes.handing_memory_back():
        return normalise(task, step_file.write_text)


def outline_in_child(step_file: Path, task: OutlineTask) -> Outlined:
    from app.scans.outlining import outline

    with processes.handing_memory_back():
        return outline(task, step_file.write_text)
