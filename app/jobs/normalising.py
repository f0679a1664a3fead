"""What a normalisation does. The scan is opened only in a child process, so that a crash there costs that job alone."""

import os
from functools import partial
from importlib import import_module
from typing import Any

from sqlalchemy import Connection

from app import processes
from app.errors import InvalidInput, TooLarge
from app.jobs.attempt import Attempt
from app.jobs.pool import BrokenProcessPool
from app.jobs.work import Publish
from app.store.records import jobs, normalisations
from app.uploads.members import Upload

# The stage, the progress at its start, and its function in `app.scans`, which the worker itself never imports.
_STEPS = (("reading", 0.02, "read"), ("aligning", 0.2, "align"), ("warping", 0.6, "finish"))
_ABOUT_THE_PLACE = {"doubtful_fit", "small_lesion", "mask_on_other_axes", "outside_brain"}
_carried: Any = None


def prepare_child(memory_bytes: int) -> None:
    # Native decoders print what they find in a file.
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    import_module("app.scans.normalising")
    processes.limit(CORE=0, DATA=memory_bytes)


def _step(name: str, request: dict[str, Any] | None) -> Any:
    """In the child, which keeps each step's result for the next, and hands back only the last."""
    global _carried
    given, _carried = request or _carried, None
    result = getattr(import_module("app.scans.normalising"), name)(given)
    if name == _STEPS[-1][2]:
        return result.lesion, result.brain, vars(result.quality), result.warnings
    _carried = result
    return None


def run_normalisation(attempt: Attempt) -> Publish:
    lease, limits = attempt.lease, attempt.store.limits
    folder = attempt.store.folders.uploads / lease.job_id
    if not folder.exists():
        raise InvalidInput("upload_lost", "The scan is gone, since backups leave scans out. Send it again.")
    lesion, *scan = (Upload(name, folder / file) for name, file in [lease.request["lesion"], *lease.request["scan"]])
    request = {"scan": scan, "lesion": lesion, "limits": limits, **lease.request["fields"]}
    try:
        for position, (stage, progress, name) in enumerate(_STEPS):
            attempt.report(stage, progress)
            [result] = attempt.map(partial(_step, name), [None if position else request])
    except MemoryError:
        limit = limits.describe("max_scan_memory_bytes")
        raise TooLarge("scan_too_large", f"The scan needs more memory than {limit}. Send thicker slices.") from None
    except BrokenProcessPool:
        raise InvalidInput(
            "normalisation_crashed",
            "The program that reads and fits the scan crashed, on a damaged file or for lack of memory. Export the "
            "scan again, uncompressed or as NIfTI.",
        ) from None
    found, brain, quality, warnings = result
    facts = {
        "quality": quality
        | {"verdict": "warn" if _ABOUT_THE_PLACE & {warning.code for warning in warnings} else "pass"},
        "volume_ml": found.volume_ml,
        "left_fraction": round(found.left_fraction, 3),
    }

    def publish(connection: Connection) -> bool:
        if is_ours := jobs.succeed(connection, lease, result=facts, warnings=[vars(warning) for warning in warnings]):
            normalisations.add(connection, lease.job_id, found, brain)
        return is_ours

    return publish
