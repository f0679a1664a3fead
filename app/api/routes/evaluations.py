"""The routes that test a stored model on another cohort."""

from functools import partial

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from app.api.error_codes import OF_A_COHORT, OF_A_TABLE, OF_AN_ARCHIVE, OF_PAIRING, refuses
from app.http.dependencies import PAGE_SIZE, Acting, Cursor, IdempotencyKey, Limit
from app.http.forms import MASKS, SCORES, Form, Received
from app.http.guard import access, guarded_router
from app.operations import job_status, models, submitting
from app.schemas.common import Page
from app.schemas.jobs import CohortFields, Evaluation

router = guarded_router("/v1/models/{model_id}/evaluations", "Evaluations")
_FORM = Form(CohortFields, lesions=MASKS, scores=SCORES)


@router.post("", status_code=202, openapi_extra=_FORM.openapi)
@access("researcher", "evaluation.create")
@refuses(OF_AN_ARCHIVE, OF_A_TABLE, OF_PAIRING, OF_A_COHORT, "queue_full", "model_damaged")
async def start_evaluation(
    action: Acting, request: Request, model_id: str, response: Response, key: IdempotencyKey = None
) -> Evaluation:
    """Validates the stored model on another cohort, whose table must have the model's covariates."""
    await run_in_threadpool(models.fitted, action.store, model_id)  # before the upload, which may be large

    def submit(received: Received[CohortFields]) -> Evaluation:
        return submitting.submit_evaluation(action, model_id, received.cohort(action.store.limits), received.fields)

    evaluation = await _FORM.create(request, key, submit, partial(job_status.evaluation, action.store, model_id))
    response.headers["Location"] = f"/v1/models/{model_id}/evaluations/{evaluation.id}"
    return evaluation


@router.get("")
@access("clinician", "evaluation.list")
def list_evaluations(
    action: Acting, model_id: str, cursor: Cursor = None, limit: Limit = PAGE_SIZE
) -> Page[Evaluation]:
    """Newest first."""
    record = models.get(action.store, model_id)
    return action.listing(job_status.page(action.store, Evaluation, cursor, limit, model_id=record.id))


@router.get("/{evaluation_id}")
@access("clinician", "evaluation.read", polled=True)
def get_evaluation(action: Acting, model_id: str, evaluation_id: str) -> Evaluation:
    return job_status.evaluation(action.store, model_id, evaluation_id)


@router.post("/{evaluation_id}/cancel")
@access("researcher", "evaluation.cancel")
@refuses("already_ended")
def cancel_evaluation(action: Acting, model_id: str, evaluation_id: str) -> Evaluation:
    return job_status.cancel(action, Evaluation, job_status.evaluation(action.store, model_id, evaluation_id).id)
