"""Recording a job for a worker to take up."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from app.cohorts.plan import Choices, Plan
from app.downloads import arc
from app.errors import Busy, InvalidInput
from app.operations import job_status, models, public_data, recorded_cohort
from app.operations.action import Action
from app.operations.cohort_choices import check_recalibration, evaluation_choices, training_choices
from app.operations.cohort_upload import CohortUpload
from app.schemas.jobs import CohortFields, Evaluation, Training, TrainingFields
from app.store.database import may_have_committed
from app.store.files import folders
from app.store.records import jobs
from app.store.records.identity import new_id, now
from app.store.store import Store
from app.system import logs

_LONGEST_ORIGINAL_NAME = 170  # leaves room in a name of 200 characters
_NOT_ACTIVATED = {"code": "not_activated", "detail": "A researcher's training never activates its model. Ask an admin."}


def checked_choices(store: Store, fields: TrainingFields) -> Choices:
    """How a training would read its cohort. It raises if the fields don't go together, or with their model."""
    if model := models.to_recalibrate(store, fields):
        check_recalibration(fields, model)
    return training_choices(fields, model)


def submit_training(action: Action, upload: CohortUpload, fields: TrainingFields, may_activate: bool) -> Training:
    plan = upload.plan(checked_choices(action.store, fields), action.store.limits)
    request = _training_request(action.store, fields, may_activate) | upload.to_request()
    job_id = _submit_planned(action, upload.folder, plan, "training", request, name=request["name"])
    return job_status.get(action.store, Training, job_id)


def submit_recorded_training(action: Action, workspace: Path, fields: TrainingFields, may_activate: bool) -> Training:
    plan = recorded_cohort.plan(action.store, checked_choices(action.store, fields))
    request = _training_request(action.store, fields, may_activate)
    job_id = _submit_planned(action, workspace, plan, "training", request, name=request["name"])
    return job_status.get(action.store, Training, job_id)


def submit_public_training(action: Action, workspace: Path, fields: TrainingFields, may_activate: bool) -> Training:
    checked_choices(action.store, fields)  # before anything is downloaded
    public_data.require_cohort_within_reach(action.store)
    fields = TrainingFields.model_validate(arc.TRAINING_DEFAULTS | fields.model_dump(exclude_unset=True))
    request = _training_request(action.store, fields, may_activate)
    job_id = submit(
        action, workspace, "training", request, name=request["name"], excluded=[], warnings=request["notes"]
    )
    return job_status.get(action.store, Training, job_id)


def _training_request(store: Store, fields: TrainingFields, may_activate: bool) -> dict[str, Any]:
    notes = [_NOT_ACTIVATED] if fields.activate and not may_activate else []
    fields = fields if may_activate else fields.model_copy(update={"activate": False})
    return {"fields": fields.model_dump(), "name": fields.name or _default_name(store, fields), "notes": notes}


def _default_name(store: Store, fields: TrainingFields) -> str:
    if model := models.to_recalibrate(store, fields):
        return f"{model.original.name[:_LONGEST_ORIGINAL_NAME]}, recalibrated {now():%Y-%m-%d}"
    return f"{fields.method} of {now():%Y-%m-%d %H:%M} UTC"


def submit_evaluation(action: Action, model_id: str, upload: CohortUpload, fields: CohortFields) -> Evaluation:
    model = models.fitted(action.store, model_id)
    plan = upload.plan(evaluation_choices(fields, model.inputs), action.store.limits)
    request = {"fields": fields.model_dump(), "model_id": model_id} | upload.to_request()
    job_id = _submit_planned(action, upload.folder, plan, "evaluation", request, name=model.name, model_id=model_id)
    return job_status.get(action.store, Evaluation, job_id)


def _submit_planned(
    action: Action, workspace: Path, plan: Plan, kind: jobs.Kind, request: dict[str, Any], **columns: Any
) -> str:
    """Queues a job on a cohort, unless its plan has faults. Those come back at once."""
    if plan.faults:
        raise InvalidInput.of_all(plan.faults)
    return submit(
        action,
        workspace,
        kind,
        request,
        excluded=[asdict(exclusion) for exclusion in plan.excluded],
        warnings=request.get("notes", []) + [vars(warning) for warning in plan.warnings],
        result={"pairing": plan.pairing},
        **columns,
    )


def submit(
    action: Action,
    workspace: Path,
    kind: jobs.Kind,
    request: dict[str, Any],
    filing: Callable[[Connection, str], dict[str, Any]] = lambda connection, job_id: {},
    **columns: Any,
) -> str:
    """Records a job, and gives its ID. The workspace is kept as the job's upload.

    `filing` gives further columns, which can be known only within the transaction.
    """
    request = request | {"actor": asdict(action.actor), "request_id": logs.request_id.get()}
    job_id = new_id()
    kept = action.store.folders.uploads / job_id
    try:
        action.store.folders.publish(workspace, kept)
        with action.changing() as connection:
            _check_room(connection, kind, action.store.settings.max_queued_jobs)
            jobs.add(
                connection,
                job_id,
                kind,
                request=request,
                owner=action.actor.id,
                **filing(connection, job_id),
                **columns,
            )
            action.created(connection, job_id)
    except Exception as error:
        if not may_have_committed(error):
            folders.remove(kept)
        raise
    action.queued.append((kind, job_id))
    return job_id


def _check_room(connection: Connection, kind: jobs.Kind, most: int) -> None:
    if len(jobs.queued_ids(connection, jobs.SCAN_LANE if kind in jobs.SCAN_LANE else jobs.COHORT_LANE)) >= most:
        error = Busy("queue_full", f"{most} jobs are already waiting (AQ_MAX_QUEUED_JOBS). Try later, or cancel one.")
        error.retry_after = 60
        raise error
