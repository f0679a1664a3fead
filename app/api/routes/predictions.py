"""The routes that predict, and that read, report on and delete predictions."""

import json
from functools import partial

from fastapi import Request, Response

from app.api.error_codes import OF_A_MASK, OF_A_TABLE, OF_AN_ARCHIVE, OF_COVARIATES, OF_PAIRING, OF_PREDICTING, refuses
from app.http.dependencies import PAGE_SIZE, Acting, Cursor, IdempotencyKey, Limit, PatientRef, Radiological, TimeZone
from app.http.downloads import NIFTI, answers_with, download
from app.http.forms import MASK, MASKS, Form, Received
from app.http.guard import access, guarded_router
from app.http.multipart import FileField
from app.http.services import services_of
from app.lesions import grid
from app.operations import batches, models, predicting, results
from app.reports import fhir, spreadsheets
from app.schemas.common import Line, Page
from app.schemas.predictions import (
    Batch,
    BatchFields,
    Explanation,
    OutcomeRequest,
    Prediction,
    PredictionFields,
    ReferenceRequest,
    RegionHit,
)

router = guarded_router("/v1/predictions", "Predictions")
_SINGLE = Form(PredictionFields, lesion=MASK)
_COVARIATES = FileField(
    "A table with IDs, the model's covariates and perhaps `patient_ref` and `days_since_stroke`.",
    "max_table_bytes",
    required=False,
)
_BATCH = Form(BatchFields, lesions=MASKS, covariates=_COVARIATES)


@router.post("", status_code=201, openapi_extra=_SINGLE.openapi)
@access("requester", "prediction.create")
@refuses(
    OF_PREDICTING,
    OF_AN_ARCHIVE,
    OF_A_MASK,
    OF_COVARIATES,
    "normalisation_not_found",
    "not_normalised",
    "prediction_not_found",
    "result_replaced",
)
async def predict(action: Acting, request: Request, response: Response, key: IdempotencyKey = None) -> Prediction:
    """Predicts one patient's AQ from `lesion`, `normalisation_id` or `prediction_id`, and stores it with the lesion."""
    prediction = await _SINGLE.create(
        request,
        key,
        lambda received: predicting.predict_one(action, received.optional("lesion"), received.fields),
        partial(results.get, action.store),
    )
    response.headers["Location"] = f"/v1/predictions/{prediction.id}"
    return prediction


@router.post(
    "/batch", openapi_extra=_BATCH.openapi, response_model=Batch, responses={200: {"content": {"text/csv": {}}}}
)
@access("requester", "prediction.create")
@refuses(OF_PREDICTING, OF_AN_ARCHIVE, OF_A_TABLE, OF_PAIRING)
async def predict_batch(action: Acting, request: Request, key: IdempotencyKey = None) -> Batch | Response:
    """Each mask gets a stored prediction or its own error. Answers CSV on `Accept: text/csv`."""

    def predict_all(received: Received[BatchFields]) -> Batch:
        return batches.predict_batch(
            action, received.files["lesions"], received.optional("covariates"), received.fields
        )

    batch = await _BATCH.create(request, key, predict_all, partial(batches.stored_batch, action.store))
    if "text/csv" in request.headers.get("accept", "").lower():
        return download(spreadsheets.batch_csv(batch), "text/csv", "predictions.csv")
    return batch


@router.get("")
@access("requester", "prediction.list")
def list_predictions(
    action: Acting,
    patient_ref: PatientRef = None,
    model_id: Line | None = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
) -> Page[Prediction]:
    """Newest first."""
    return results.page(action, cursor, limit, patient_ref=patient_ref, model_id=model_id)


@router.get("/{prediction_id}")
@access("requester", "prediction.read")
def get_prediction(action: Acting, prediction_id: str) -> Prediction:
    return results.get(action.store, prediction_id)


@router.patch("/{prediction_id}")
@access("requester", "prediction.reference")
def set_patient_reference(action: Acting, prediction_id: str, wanted: ReferenceRequest) -> Prediction:
    """Corrects whose prediction it is, or the day of its visit. No number changes."""
    return results.correct(action, prediction_id, wanted)


@router.delete("/{prediction_id}", status_code=204)
@access("requester", "prediction.delete")
def delete_prediction(action: Acting, prediction_id: str) -> None:
    """Deletes its lesion too. The latest of a chain of predictions takes those that it replaces with it."""
    results.delete(action, prediction_id)


@router.put("/{prediction_id}/outcome")
@access("clinician", "prediction.outcome")
def record_outcome(action: Acting, prediction_id: str, outcome: OutcomeRequest) -> Prediction:
    """Records the AQ that was measured at this prediction's visit. One before it moves to `earlier_outcomes`."""
    return results.set_outcome(action, prediction_id, outcome)


@router.delete("/{prediction_id}/outcome", status_code=204)
@access("clinician", "prediction.outcome_withdraw")
def withdraw_outcome(action: Acting, prediction_id: str) -> None:
    """It no longer counts in monitoring, and moves to `earlier_outcomes`."""
    results.set_outcome(action, prediction_id, None)


@router.get("/{prediction_id}/regions")
@access("requester", "prediction.regions")
def list_regions(action: Acting, request: Request, prediction_id: str) -> Page[RegionHit]:
    """The named regions that are hit, by atlas and then by volume. Empty if the service has no atlas."""
    return results.regions(action.store, prediction_id, services_of(request).atlases())


@router.get("/{prediction_id}/explanation")
@access("requester", "prediction.explanation")
@refuses("model_not_found")
def get_explanation(action: Acting, prediction_id: str) -> Explanation:
    """What moved the estimate from a typical training patient's score."""
    return results.explanation(action.store, prediction_id)


@router.get("/{prediction_id}/picture", **answers_with("image/png"))
@access("requester", "prediction.lesion")
def get_picture(
    action: Acting,
    prediction_id: str,
    radiological: Radiological = False,
) -> Response:
    """Slices through the lesion, on the template or on the patient's own normalised brain."""
    picture = results.case(action.store, prediction_id).picture(radiological)
    return download(picture, "image/png", f"prediction-{prediction_id}.png", inline=True)


@router.get("/{prediction_id}/report", **answers_with("application/pdf"))
@access("requester", "prediction.report")
def get_report(action: Acting, request: Request, prediction_id: str, zone: TimeZone) -> Response:
    """One page for the patient's chart."""
    from app.reports.chart_page import chart_page  # reportlab is slow to import

    case = results.case(action.store, prediction_id, services_of(request).atlases())
    page = chart_page(case, zone, action.store.settings.hospital_name)
    return download(page, "application/pdf", f"prediction-{prediction_id}.pdf", inline=True)


@router.get("/{prediction_id}/fhir", **answers_with(fhir.MEDIA_TYPE))
@access("requester", "prediction.fhir")
def get_observation(action: Acting, prediction_id: str) -> Response:
    """A FHIR R4 Observation."""
    prediction = results.get(action.store, prediction_id)
    model = models.get(action.store, prediction.model.id, even_if_deleted=True)
    observation = fhir.observation(prediction, action.store.settings.fhir_patient_system, model.inputs)
    return Response(json.dumps(observation), media_type=fhir.MEDIA_TYPE)


@router.get("/{prediction_id}/lesion", **answers_with(NIFTI))
@access("requester", "prediction.lesion")
def get_lesion(action: Acting, prediction_id: str) -> Response:
    """The lesion as it was read, as a .nii.gz on the MNI152 1 mm grid."""
    lesion = results.lesion(action.store, prediction_id)
    return download(grid.to_nifti(lesion.to_volume()), NIFTI, f"lesion-{prediction_id}.nii.gz")
