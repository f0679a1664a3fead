"""What a normalisation does. The scan is opened only in a child process, so that a crash there costs that job alone."""

from contextlib import suppress
from functools import partial

from sqlalchemy import Connection

from app.errors import InvalidInput, TooLarge
from app.jobs.attempt import Attempt
from app.jobs.pool import BrokenProcessPool
from app.jobs.scan_child import normalise_in_child
from app.jobs.work import Publish
from app.schemas.warnings import KINDS
from app.store.records import jobs, normalisations
from app.uploads.members import Upload

_PROGRESS = {"reading": 0.02, "aligning": 0.2, "warping": 0.6}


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
        [(found, brain, quality, warnings)] = attempt.map(partial(normalise_in_child, stage_file), [request], report)
    except MemoryError:
        limit = limits.describe("max_scan_memory_bytes")
        raise TooLarge("scan_too_large", f"The scan needs more memory than {limit}. Send thicker slices.") from None
    except BrokenProcessPool:
        raise InvalidInput(
            "normalisation_crashed",
            "The program that reads and fits the scan crashed, on a damaged file or for lack of memory. Export the "
            "scan again, uncompressed or as NIfTI.",
        ) from None
    is_doubted = any(KINDS[warning.code].level == "doubt" or warning.code == "small_lesion" for warning in warnings)
    facts = {
        "quality": quality | {"verdict": "warn" if is_doubted else "pass"},
        "volume_ml": found.volume_ml,
        "left_fraction": round(found.left_fraction, 3),
    }

    def publish(connection: Connection) -> bool:
        if is_ours := jobs.succeed(connection, lease, result=facts, warnings=[vars(warning) for warning in warnings]):
            normalisations.add(connection, lease.job_id, found, brain)
        return is_ours

    return publish
