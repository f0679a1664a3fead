"""From a received cohort to a job in the queue."""

from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection

from app import logs
from app.api.call import CallState
from app.api.uploads import Received
from app.cohorts.plan import Choices
from app.errors import Busy, InvalidInput
from app.jobs.cohort_upload import CohortUpload
from app.lesions.files import list_masks
from app.store import folders, jobs, rows
from app.store.database import may_have_committed


def cohort_upload(call: CallState, received: Received) -> CohortUpload:
    masks = list_masks(received.files["lesions"], call.services.limits)
    return CohortUpload(received.folder, received.files["scores"][0].path.name, masks)


def submit(
    call: CallState, received: Received, choices: Choices, kind: jobs.Kind, request: dict[str, Any], **columns: Any
) -> str:
    """Checks the table and the IDs first, so that their faults come back at once."""
    upload = cohort_upload(call, received)
    plan = upload.plan(choices, call.services.limits)
    if plan.faults:
        raise InvalidInput.of_all(plan.faults)
    request = request | upload.to_request() | {"actor": asdict(call.caller.actor), "request_id": logs.request_id.get()}
    job_id = rows.new_id()
    kept = call.store.folders.uploads / job_id
    try:
        call.store.folders.publish(received.folder, kept)
        with call.changing() as connection:
            _check_room(call, connection)
            excluded = [asdict(exclusion) for exclusion in plan.excluded]
            warnings = request.get("notes", []) + [vars(warning) for warning in plan.warnings]
            jobs.add(
                connection,
                job_id,
                kind,
                request=request,
                excluded=excluded,
                warnings=warnings,
                result={"pairing": plan.pairing},
                **columns,
            )
            call.created(connection, job_id)
    except Exception as error:
        if not may_have_committed(error):
            folders.remove(kept)
        raise
    call.services.queue.put(job_id)
    return job_id


def _check_room(call: CallState, connection: Connection) -> None:
    if len(jobs.queued_ids(connection)) >= (most := call.services.settings.max_queued_jobs):
        error = Busy("queue_full", f"{most} jobs are already waiting (AQ_MAX_QUEUED_JOBS). Try later, or cancel one.")
        error.retry_after = 60
        raise error


def cancel(call: CallState, view: type[jobs.View], job_id: str) -> jobs.View:
    with call.changing() as connection:
        job = jobs.cancel(connection, view, job_id)
    folders.remove(call.store.folders.uploads / job.id)
    return job
