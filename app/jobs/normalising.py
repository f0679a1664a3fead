"""What a normalisation does. The scan is opened only in a child process, so that a crash there costs that job alone."""

import os
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from app import processes
from app.errors import InvalidInput, Notice, TooLarge
from app.jobs.attempt import Attempt
from app.jobs.pool import BrokenProcessPool
from app.jobs.work import Publish
from app.lesions import Lesion
from app.store.records import jobs, normalisations
from app.uploads.members import Upload

_PROGRESS = {"reading": 0.02, "aligning": 0.2, "warping": 0.6}
_ABOUT_THE_PLACE = {"doubtful_fit", "small_lesion", "mask_on_other_axes", "outside_brain"}


def prepare_child(memory_bytes: int) -> None:
    # Native decoders print what they find in a file.
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    import_module("app.scans.normalising")
    processes.limit(CORE=0, DATA=memory_bytes)


def _normalise(stage_file: Path, request: dict[str, Any]) -> tuple[Lesion, bytes, dict[str, float], list[Notice]]:
    """In the child. As one task, since the pool may replace a child that has grown between two."""
    from app.scans.normalising import Request, normalise

    result = normalise(Request(**request), stage_file.write_text)
    return result.lesion, result.brain, vars(result.quality), result.warnings


def run_normalisation(attempt: Attempt) -> Publish:
    lease, limits = attempt.lease, attempt.store.limits
    folder = attempt.store.folders.uploads / lease.job_id
    if not folder.exists():
        raise InvalidInput("upload_lost", "The scan is gone, since backups leave scans out. Send it again.")
    lesion, *scan = (Upload(name, folder / file) for name, file in [lease.request["lesion"], *lease.request["scan"]])
    request = {"scan": scan, "lesion": lesion, "limits": limits, **lease.request["fields"]}
    stage_file = folder / f"stage-{lease.token}"

    def report() -> None:
        with suppress(OSError, KeyError):  # it is not written yet
            attempt.report(stage := stage_file.read_text(), _PROGRESS[stage])

    try:
        [(found, brain, quality, warnings)] = attempt.map(partial(_normalise, stage_file), [request], report)
    except MemoryError:
        limit = limits.describe("max_scan_memory_bytes")
        raise TooLarge("scan_too_large", f"The scan needs more memory than {limit}. Send thicker slices.") from None
    except BrokenProcessPool:
        raise InvalidInput(
            "normalisation_crashed",
            "The program that reads and fits the scan crashed, on a damaged file or for lack of memory. Export the "
            "scan again, uncompressed or as NIfTI.",
        ) from None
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
