"""The routes that check a cohort, and that start and follow trainings."""

from dataclasses import replace
from functools import partial

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from app.api.error_codes import OF_A_COHORT, OF_A_TABLE, OF_AN_ARCHIVE, OF_PAIRING, refuses
from app.errors import InvalidInput
from app.http.dependencies import PAGE_SIZE, Acting, Cursor, IdempotencyKey, Limit
from app.http.forms import MASKS, SCORES, Form, Received
from app.http.guard import access, guarded_router
from app.operations import job_status, submitting
from app.operations.action import Action
from app.operations.checking import check_cohort, table_columns
from app.operations.cohort_upload import CohortUpload
from app.schemas.common import Page
from app.schemas.jobs import Check, ColumnFields, Columns, Training, TrainingFields

router = guarded_router("/v1/trainings", "Trainings")
_FORM = Form(TrainingFields, lesions=replace(MASKS, required=False), scores=replace(SCORES, required=False))
_CHECK = Form(TrainingFields, lesions=MASKS, scores=SCORES)
_TABLE = Form(ColumnFields, scores=SCORES)


@router.post("", status_code=202, openapi_extra=_FORM.openapi)
@access("researcher", "training.create")
@refuses(
    OF_AN_ARCHIVE,
    OF_A_TABLE,
    OF_PAIRING,
    OF_A_COHORT,
    "queue_full",
    "downloads_off",
    "model_not_found",
    "model_damaged",
)
async def start_training(action: Acting, request: Request, response: Response, key: IdempotencyKey = None) -> Training:
    """Queues a training on `lesions` and `scores`, whose IDs are checked first, or on `cohort`. Follow `Location`."""

    def submit(received: Received[TrainingFields]) -> Training:
        fields, may_activate = received.fields, request.state.caller.may("admin")
        if not fields.cohort or any(received.files.values()):
            return submitting.submit_training(action, _own_cohort(action, received), fields, may_activate)
        if fields.cohort == "recorded":
            return submitting.submit_recorded_training(action, received.folder, fields, may_activate)
        return submitting.submit_public_training(action, received.folder, fields, may_activate)

    training = await _FORM.create(request, key, submit, partial(job_status.get, action.store, Training))
    response.headers["Location"] = f"/v1/trainings/{training.id}"
    return training


@router.post("/check", openapi_extra=_CHECK.openapi)
@access("researcher", "training.check")
@refuses(OF_AN_ARCHIVE, "model_not_found", "model_damaged")
async def check_training(action: Acting, request: Request) -> Check:
    """Takes the fields of a training, reads every mask and reports all findings. Nothing is trained or kept."""
    async with _CHECK.receive(request) as received:
        upload = await run_in_threadpool(_own_cohort, action, received)
        choices = await run_in_threadpool(submitting.checked_choices, action.store, received.fields)
        return await run_in_threadpool(check_cohort, upload, choices, received.fields.skip_invalid, action.store.limits)


@router.post("/columns", openapi_extra=_TABLE.openapi)
@access("researcher", "training.check")
@refuses(OF_A_TABLE)
async def list_columns(action: Acting, request: Request) -> Columns:
    """A table's columns, to choose covariates from. Nothing is kept."""
    async with _TABLE.receive(request) as received:
        return await run_in_threadpool(table_columns, received.one("scores").path, received.fields, action.store.limits)


@router.get("")
@access("clinician", "training.list")
def list_trainings(action: Acting, cursor: Cursor = None, limit: Limit = PAGE_SIZE) -> Page[Training]:
    """Newest first."""
    return action.listing(job_status.page(action.store, Training, cursor, limit))


@router.get("/{training_id}")
@access("clinician", "training.read", polled=True)
def get_training(action: Acting, training_id: str) -> Training:
    return job_status.get(action.store, Training, training_id)


@router.post("/{training_id}/cancel")
@access("researcher", "training.cancel")
@refuses("already_ended")
def cancel_training(action: Acting, training_id: str) -> Training:
    """Stops the work and deletes the upload. No model is left."""
    return job_status.cancel(action, Training, training_id)


def _own_cohort(action: Action, received: Received[TrainingFields]) -> CohortUpload:
    if received.fields.cohort:
        raise InvalidInput("invalid_field", "`cohort` stands in place of `lesions` and `scores`. Give it or them.")
    return received.cohort(action.store.limits)
