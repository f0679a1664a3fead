from typing import Literal

from fastapi import APIRouter, Request, Response

from app.http.dependencies import Acting, Cursor
from app.http.guard import access
from app.http.services import services_of
from app.operations import following, models, results
from app.reports import slices
from app.schemas.common import Line
from app.schemas.jobs import Evaluation, Training
from app.schemas.normalisations import Normalisation
from app.web.rendering import PageRoute, render

router = APIRouter(route_class=PageRoute)
_ROWS = 25


@router.get("/")
@access("clinician", "page.predict")
def predict_page(action: Acting, request: Request) -> Response:
    return render(request, "predict.html", model=models.active(action.store))


@router.get("/results/{prediction_id}")
@access("clinician", "prediction.read")
def result_page(action: Acting, request: Request, prediction_id: str) -> Response:
    case = results.case(action.store, prediction_id, services_of(request).atlas)
    return render(request, "result.html", case=case, prediction=case.prediction, model=case.model)


@router.get("/results/{prediction_id}/slices.png")
@access("clinician", "prediction.lesion")
def result_slices(action: Acting, request: Request, prediction_id: str, contributions: bool = False) -> Response:
    case = results.case(action.store, prediction_id, services_of(request).atlas)
    picture = slices.lesion_png(case.lesion, case.contributions) if contributions else case.picture()
    return Response(picture, media_type="image/png")


@router.get("/scans")
@access("clinician", "page.scan")
def scan_page(request: Request) -> Response:
    return render(request, "scan.html")


@router.get("/scans/{normalisation_id}")
@access("clinician", "normalisation.read")
def normalisation_page(action: Acting, request: Request, normalisation_id: str) -> Response:
    job = following.get(action.store, Normalisation, normalisation_id)
    return render(request, "normalisation.html", job=job, model=models.active(action.store))


@router.get("/history")
@access("clinician", "prediction.list")
def history_page(action: Acting, request: Request, search: Line | Literal[""] = "", cursor: Cursor = None) -> Response:
    page = results.page(action, cursor, _ROWS, search=search.strip())
    return render(request, "history.html", page=page, search=search)


@router.get("/train")
@access("researcher", "training.list")
def train_page(action: Acting, request: Request) -> Response:
    page = action.listing(following.page(action.store, Training, None, 10))
    return render(request, "train.html", trainings=page.items)


@router.get("/train/{training_id}")
@access("clinician", "training.read")
def training_page(action: Acting, request: Request, training_id: str) -> Response:
    training = following.get(action.store, Training, training_id)
    model = training.model_id and models.get(action.store, training.model_id, even_if_deleted=True)
    return render(request, "training.html", training=training, model=model)


@router.get("/models")
@access("clinician", "model.list")
def models_page(action: Acting, request: Request, cursor: Cursor = None) -> Response:
    page = models.page(action.store, cursor, _ROWS)
    return render(request, "models.html", page=page)


@router.get("/models/{model_id}")
@access("clinician", "model.report")
def model_page(action: Acting, request: Request, model_id: str) -> Response:
    evidence = models.report(action.store, model_id, services_of(request).atlas).context()
    monitoring = models.monitor(action.store, model_id)
    evaluations = following.page(action.store, Evaluation, None, _ROWS, model_id).items
    return render(request, "model.html", 200, monitoring=monitoring, evaluations=evaluations, **evidence)
