"""Runs a task on a scan in the child process, so that a crash there costs that job alone."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from app.errors import InvalidInput
from app.jobs.attempt import Attempt
from app.jobs.pool import BrokenProcessPool
from app.scans.tasks import NormalisationTask, OutlineTask, out_of_memory

_PROGRESS = {"reading": 0.02, "aligning": 0.2, "warping": 0.6, "proposing": 0.5}
Task = TypeVar("Task", OutlineTask, NormalisationTask)
Result = TypeVar("Result")


def run_in_child(attempt: Attempt, work: Callable[[Path, Task], Result], task: Task) -> Result:
    step_file = task.scan[0].path.parent / f"step-{attempt.lease.token}"

    def report() -> None:
        with suppress(OSError, KeyError):  # it is not written yet
            attempt.report(step := step_file.read_text(), _PROGRESS[step])

    try:
        [result] = attempt.map(partial(work, step_file), [task], report)
    except MemoryError:
        raise out_of_memory(task.limits) from None
    except BrokenProcessPool:
        raise InvalidInput(
            "normalisation_crashed",
            "The program that reads and fits the scan crashed, on a damaged file or for lack of memory. Export the "
            "scan again, uncompressed or as NIfTI.",
        ) from None
    return result
