"""One result with its corrections, and batches."""

from fastapi import APIRouter, Request, Response

from app.http.dependencies import Acting
from app.http.downloads import download
from app.http.guard import GuardedRoute, access
from app.http.services import services_of
from app.operations import batches, models, patients, predicting, results
from app.reports import spreadsheets
from app.schemas.common import Incoming, Line
from app.schemas.normalisations import Days
from app.web.model_choice import ModelChoice
from app.web.rendering import PageRoute, render

router = APIRouter(route_class=PageRoute)
for_scripts = APIRouter(prefix="/results/{prediction_id}", route_class=GuardedRoute)


class _TimeSinceStroke(Incoming):
    days_since_stroke: Days


@router.get("/results/{prediction_id}")
@access("requester", "prediction.read")
def result_page(action: Acting, request: Request, prediction_id: str) -> Response:
    case = results.case(action.store, prediction_id, services_of(request).atlases())
    place = patients.place_of(action, case.prediction)
    return render(request, "result.html", case=case, prediction=case.prediction, model=case.model, place=place)


@for_scripts.post("/time")
@access("requester", "prediction.create")
def correct_time_since_stroke(action: Acting, prediction_id: str, corrected: _TimeSinceStroke) -> dict[str, str]:
    """Answers with the ID of the prediction that takes this one's place."""
    action.touches(prediction_id)
    return {"id": predicting.correct_time_since_stroke(action, prediction_id, corrected.days_since_stroke).id}


@for_scripts.delete("", status_code=204)
@access("requester", "prediction.delete")
def delete_visit(action: Acting, prediction_id: str) -> None:
    results.delete_visit(action, prediction_id)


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
    batch = batches.batch_under(action, key)
    model = next((item.prediction.model for item in batch.items if item.prediction), None)
    return render(request, "batch_results.html", items=batch.items, warnings=batch.warnings, key=key, model=model)


@router.get("/batches/{key}/csv")
@access("requester", "prediction.list")
def batch_csv(action: Acting, key: Line) -> Response:
    # The byte order mark tells Excel that it is UTF-8.
    return download("\ufeff" + spreadsheets.batch_csv(batches.batch_under(action, key)), "text/csv", "predictions.csv")
