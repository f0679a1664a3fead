from functools import partial

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from app.api.forms import MASKS, SCORES, Form, Received
from app.api.parameters import PAGE_SIZE, IdempotencyKey
from app.http.dependencies import Acting, Cursor, Limit
from app.http.guard import access, guarded_router
from app.http.services import services_of
from app.operations import following, submitting
from app.operations.checking import check_cohort
from app.schemas.common import Page
from app.schemas.jobs import Check, Training, TrainingFields

router = guarded_router("/v1/trainings", "Trainings")
_FORM = Form(TrainingFields, lesions=MASKS, scores=SCORES)


@router.post("", status_code=202, openapi_extra=_FORM.openapi)
@access("researcher", "training.create")
async def start_training(action: Acting, request: Request, response: Response, key: IdempotencyKey = None) -> Training:
    """Checks the table and the IDs, then queues the training. Follow it at `Location`."""

    def submit(received: Received[TrainingFields]) -> Training:
        upload, may_activate = received.cohort(action.store.limits), request.state.caller.may("admin")
        job = submitting.submit_training(action, upload, received.fields, may_activate)
        services_of(request).queue.put(job.id)
        return job

    training = await _FORM.create(request, key, submit, partial(following.get, action.store, Training))
    response.headers["Location"] = f"/v1/trainings/{training.id}"
    return training


@router.post("/check", openapi_extra=_FORM.openapi)
@access("researcher", "training.check")
async def check_training(action: Acting, request: Request) -> Check:
    """Takes the fields of a training, reads every mask and reports all findings. Nothing is trained or kept."""
    async with _FORM.receive(request) as received:
        upload = await run_in_threadpool(received.cohort, action.store.limits)
        return await run_in_threadpool(check_cohort, upload, received.fields, action.store.limits)


@router.get("")
@access("clinician", "training.list")
def list_trainings(action: Acting, cursor: Cursor = None, limit: Limit = PAGE_SIZE) -> Page[Training]:
    """Newest first."""
    return action.listing(following.page(action.store, Training, cursor, limit))


@router.get("/{training_id}")
@access("clinician", "training.read", polled=True)
def get_training(action: Acting, training_id: str) -> Training:
    return following.get(action.store, Training, training_id)


@router.post("/{training_id}/cancel")
@access("researcher", "training.cancel")
def cancel_training(action: Acting, training_id: str) -> Training:
    """Stops the work and deletes the upload. No model is left."""
    return following.cancel(action, Training, training_id)
