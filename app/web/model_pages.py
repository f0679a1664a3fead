"""Training, judging and choosing models."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.clinical.methods import METHODS
from app.errors import InvalidInput
from app.http.dependencies import Acting, Cursor
from app.http.guard import access
from app.http.services import services_of
from app.operations import job_status, models, public_data
from app.schemas.jobs import Evaluation, Training
from app.schemas.models import PEOPLE_TO_RECALIBRATE, Model
from app.web.rendering import ROWS, PageRoute, render

router = APIRouter(route_class=PageRoute)


@router.get("/train")
@access("researcher", "training.list")
def train_page(action: Acting, request: Request) -> Response:
    page = action.listing(job_status.page(action.store, Training, None, 10))
    has_public_cohort = public_data.is_cohort_within_reach(action.store)
    return render(request, "train.html", trainings=page.items, has_public_cohort=has_public_cohort)


@router.get("/train/{training_id}")
@access("clinician", "training.read")
def training_page(action: Acting, request: Request, training_id: str) -> Response:
    training = job_status.get(action.store, Training, training_id)
    model = training.model_id and models.get(action.store, training.model_id, even_if_deleted=True)
    return render(request, "training.html", training=training, model=model)


@router.get("/models")
@access("clinician", "model.list")
def models_page(action: Acting, request: Request, cursor: Cursor = None) -> Response:
    page, active = models.page(action.store, cursor, ROWS), models.active(action.store)
    choices = [model for model in page.items if not model.active]
    choices[1:1] = [active] if active else []  # the newest against the active one, on whatever page that is
    return render(request, "models.html", page=page, choices=choices)


@router.get("/models/compare")
@access("clinician", "model.list")
def comparison_page(action: Acting, request: Request, model: Annotated[list[str] | None, Query()] = None) -> Response:
    if len(model or []) != 2:
        raise InvalidInput("invalid_field", "A comparison takes two models. Go back, and choose two.")
    first, second = (models.get(action.store, model_id) for model_id in model or [])
    same_patients = models.same_patients(action.store, first.id, second.id)
    return render(request, "comparison.html", both=[first, second], same_patients=same_patients)


@router.get("/models/{model_id}")
@access("clinician", "model.report")
def model_page(action: Acting, request: Request, model_id: str) -> Response:
    store = action.store
    report = models.report(store, model_id, services_of(request).atlases())
    return render(
        request,
        "model.html",
        200,
        monitoring=models.monitor(store, model_id),
        evaluations=job_status.page(store, Evaluation, None, ROWS, model_id=model_id).items,
        site_check=models.site_check(store, report.model),
        can_recalibrate=_can_recalibrate(report.model),
        n_recorded=models.count_recorded(store),
        needed=PEOPLE_TO_RECALIBRATE,
        **report.context(lambda name: f"{store.settings.root_path}/models/{model_id}/figures/{name}.png"),
    )


def _can_recalibrate(model: Model) -> bool:
    return METHODS[model.method].is_calibrated_by_folds


@router.get("/models/{model_id}/figures/{name}.png")
@access("clinician", "model.figure")
def model_figure(action: Acting, model_id: str, name: str) -> Response:
    """One figure of the model's page. Each is drawn only when its section is opened, since that takes a while."""
    return Response(models.report(action.store, model_id, atlases=()).figure(name), media_type="image/png")


@router.get("/models/{model_id}/recalibration")
@access("researcher", "page.recalibrate")
def recalibrate_page(action: Acting, request: Request, model_id: str) -> Response:
    return render(request, "recalibrate.html", model=models.get(action.store, model_id), needed=PEOPLE_TO_RECALIBRATE)


@router.get("/models/{model_id}/evaluations")
@access("researcher", "page.evaluate")
def evaluate_page(action: Acting, request: Request, model_id: str) -> Response:
    return render(request, "evaluate.html", model=models.get(action.store, model_id))


@router.get("/models/{model_id}/evaluations/{evaluation_id}")
@access("clinician", "evaluation.read")
def evaluation_page(action: Acting, request: Request, model_id: str, evaluation_id: str) -> Response:
    job = job_status.evaluation(action.store, model_id, evaluation_id)
    model = models.get(action.store, model_id)
    return render(request, "evaluation.html", job=job, model=model, can_recalibrate=_can_recalibrate(model))
