"""Predicting, and the results."""

from typing import Literal

from fastapi import APIRouter, Request, Response

from app.http.dependencies import Acting, Cursor
from app.http.downloads import download
from app.http.guard import access
from app.http.services import services_of
from app.operations import following, models, predicting, results
from app.reports import slices, spreadsheets
from app.schemas.common import Line
from app.schemas.jobs import Training
from app.schemas.normalisations import Normalisation
from app.web.rendering import ROWS, PageRoute, render

router = APIRouter(route_class=PageRoute)


@router.get("/")
@access("requester", "page.predict")
def predict_page(action: Acting, request: Request) -> Response:
    if model := models.active(action.store):
        return render(request, "predict.html", model=model)
    under_way = [job for job in following.page(action.store, Training, None, ROWS).items if not job.ended]
    return render(request, "start.html", under_way=under_way, stored=models.page(action.store, None, 1).items)


@router.get("/results/{prediction_id}")
@access("requester", "prediction.read")
def result_page(action: Acting, request: Request, prediction_id: str) -> Response:
    case = results.case(action.store, prediction_id, services_of(request).atlases())
    return render(request, "result.html", case=case, prediction=case.prediction, model=case.model)


@router.get("/results/{prediction_id}/slices.png")
@access("requester", "prediction.lesion")
def result_slices(
    action: Acting, prediction_id: str, contributions: bool = False, radiological: bool = False
) -> Response:
    case = results.case(action.store, prediction_id)
    if contributions:
        return Response(slices.lesion_png(case.lesion, case.contributions, radiological), media_type="image/png")
    return Response(case.picture(radiological), media_type="image/png")


@router.get("/scans")
@access("requester", "page.scan")
def scan_page(request: Request) -> Response:
    return render(request, "scan.html")


@router.get("/scans/{normalisation_id}")
@access("requester", "normalisation.read")
def normalisation_page(action: Acting, request: Request, normalisation_id: str) -> Response:
    job = following.get(action.store, Normalisation, normalisation_id)
    return render(request, "normalisation.html", job=job, model=models.active(action.store))


@router.get("/batches")
@access("requester", "page.batch")
def batch_page(action: Acting, request: Request) -> Response:
    return render(request, "batch.html", model=models.require_active(action.store))


@router.get("/batches/{key}")
@access("requester", "prediction.list")
def batch_results_page(action: Acting, request: Request, key: Line) -> Response:
    """`key` is the Idempotency-Key that the page sent the batch under."""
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
    page = results.page(action, cursor, ROWS, search=search.strip(), latest_only=True)
    return render(request, "history.html", page=page, search=search)
