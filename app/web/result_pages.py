"""One patient's result, batches, and the list of patients."""

from typing import Literal

from fastapi import APIRouter, Request, Response

from app.http.dependencies import Acting, Cursor
from app.http.downloads import download
from app.http.guard import access
from app.http.services import services_of
from app.operations import job_status, models, predicting, results
from app.reports import spreadsheets
from app.schemas.common import Line
from app.schemas.normalisations import Normalisation
from app.web.model_choice import ModelChoice
from app.web.rendering import PageRoute, render

router = APIRouter(route_class=PageRoute)
_PATIENTS_ON_A_PAGE = 100


@router.get("/results/{prediction_id}")
@access("requester", "prediction.read")
def result_page(action: Acting, request: Request, prediction_id: str) -> Response:
    case = results.case(action.store, prediction_id, services_of(request).atlases())
    job_id = case.prediction.normalisation_id
    is_from_pacs = job_id and job_status.get(action.store, Normalisation, job_id).study_uid
    return render(
        request, "result.html", case=case, prediction=case.prediction, model=case.model, is_from_pacs=is_from_pacs
    )


@router.get("/results/{prediction_id}/slices.png")
@access("requester", "prediction.lesion")
def result_slices(
    action: Acting, prediction_id: str, contributions: bool = False, radiological: bool = False
) -> Response:
    from app.reports import slices  # Pillow is slow to import

    case = results.case(action.store, prediction_id)
    if contributions:
        return Response(slices.lesion_png(case.lesion, case.contributions, radiological), media_type="image/png")
    return Response(case.picture(radiological), media_type="image/png")


@router.get("/batches")
@access("requester", "page.batch")
def batch_page(action: Acting, request: Request, model: Line | None = None) -> Response:
    choice = ModelChoice.of(request, model)
    return render(request, "batch.html", model=choice.chosen or models.require_active(action.store), choice=choice)


@router.get("/batches/{key}")
@access("requester", "prediction.list")
def batch_results_page(action: Acting, request: Request, key: Line) -> Response:
    """A batch's results. `key` is the Idempotency-Key that the page sent the batch under."""
    items = predicting.batch_under(action, key).items
    model = next((item.prediction.model for item in items if item.prediction), None)
    return render(request, "batch_results.html", items=items, key=key, model=model)


@router.get("/batches/{key}/csv")
@access("requester", "prediction.list")
def batch_csv(action: Acting, key: Line) -> Response:
    # The byte order mark tells Excel that it is UTF-8.
    return download(
        "\ufeff" + spreadsheets.batch_csv(predicting.batch_under(action, key)), "text/csv", "predictions.csv"
    )


@router.get("/history")
@access("requester", "prediction.list")
def history_page(action: Acting, request: Request, search: Line | Literal[""] = "", cursor: Cursor = None) -> Response:
    page = results.page(action, cursor, _PATIENTS_ON_A_PAGE, search=search.strip(), latest_only=True)
    return render(request, "history.html", page=page, search=search)
