"""Recording a job for a worker to take up."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from app.cohorts.plan import Choices
from app.downloads import arc
from app.errors import Busy, InvalidInput
from app.operations import job_status, models, public_data
from app.operations.action import Action
from app.operations.cohort_upload import CohortUpload, evaluation_choices, training_choices
from app.schemas.jobs import CohortFields, Evaluation, Training, TrainingFields
from app.store.database import may_have_committed
from app.store.files import folders
from app.store.records import jobs
from app.store.records.identity import new_id, now
from app.system import logs

_NOT_ACTIVATED = {"code": "not_activated", "detail": "A researcher's training never activates its model. Ask an admin."}


def submit_training(action: Action, upload: CohortUpload, fields: TrainingFields, may_activate: bool) -> Training:
    request = _training_request(fields, may_activate)
    job_id = _submit_cohort(action, upload, training_choices(fields), "training", request, name=request["name"])
    return job_status.get(action.store, Training, job_id)


def submit_public_training(action: Action, workspace: Path, fields: TrainingFields, may_activate: bool) -> Training:
    public_data.require_cohort_within_reach(action.store)
    fields = TrainingFields.model_validate(arc.TRAINING_DEFAULTS | fields.model_dump(exclude_unset=True))
    training_choices(fields)  # refuses fields that don't go together, before anything is downloaded
    request = _training_request(fields, may_activate)
    job_id = submit(
        action, workspace, "training", request, name=request["name"], excluded=[], warnings=request["notes"]
    )
    return job_status.get(action.store, Training, job_id)


def _training_request(fields: TrainingFields, may_activate: bool) -> dict[str, Any]:
    notes = [_NOT_ACTIVATED] if fields.activate and not may_activate else []
    fields = fields if may_activate else fields.model_copy(update={"activate": False})
    name = fields.name or f"{fields.method} of {now():%Y-%m-%d %H:%M} UTC"
    return {"fields": fields.model_dump(), "name": name, "notes": notes}


def submit_evaluation(action: Action, model_id: str, upload: CohortUpload, fields: CohortFields) -> Evaluation:
    model = models.fitted(action.store, model_id)
    choices, request = (
        evaluation_choices(fields, model.inputs),
        {"fields": fields.model_dump(), "model_id": model_id},
    )
    job_id = _submit_cohort(action, upload, choices, "evaluation", request, name=model.name, model_id=model_id)
    return job_status.get(action.store, Evaluation, job_id)


def _submit_cohort(
    action: Action, upload: CohortUpload, choices: Choices, kind: jobs.Kind, request: dict[str, Any], **columns: Any
) -> str:
    """Queues a job on a cohort. It checks the table and the IDs first, so that their faults come back at once."""
    plan = upload.plan(choices, action.store.limits)
    if plan.faults:
        raise InvalidInput.of_all(plan.faults)
    return submit(
        action,
        upload.folder,
        kind,
        request | upload.to_request(),
        excluded=[asdict(exclusion) for exclusion in plan.excluded],
        warnings=request.get("notes", []) + [vars(warning) for warning in plan.warnings],
        result={"pairing": plan.pairing},
        **columns,
    )


def submit(action: Action, workspace: Path, kind: jobs.Kind, request: dict[str, Any], **columns: Any) -> str:
    """Records a job, and gives its ID. The workspace is kept as the job's upload."""
    request = request | {"actor": asdict(action.actor), "request_id": logs.request_id.get()}
    job_id = new_id()
    kept = action.store.folders.uploads / job_id
    try:
        action.store.folders.publish(workspace, kept)
        with action.changing() as connection:
            _check_room(connection, kind, action.store.settings.max_queued_jobs)
            jobs.add(connection, job_id, kind, request=request, owner=action.actor.id, **columns)
            action.created(connection, job_id)
    except Exception as error:
        if not may_have_committed(error):
            folders.remove(kept)
        raise
    return job_id


def _check_room(connection: Connection, kind: jobs.Kind, most: int) -> None:
    if len(jobs.queued_ids(connection, jobs.SCAN_LANE if kind in jobs.SCAN_LANE else jobs.COHORT_LANE)) >= most:
        error = Busy("queue_full", f"{most} jobs are already waiting (AQ_MAX_QUEUED_JOBS). Try later, or cancel one.")
        error.retry_after = 60
        raise error
