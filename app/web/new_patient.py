"""The first page: it takes whatever files a person has of a patient, and leads on to the step that they need."""

import json

from fastapi import APIRouter, Request, Response
from pydantic import TypeAdapter, ValidationError
from starlette.concurrency import run_in_threadpool

from app.errors import InvalidInput
from app.http.dependencies import Acting
from app.http.forms import Form, Received
from app.http.guard import GuardedRoute, access
from app.http.multipart import FileField
from app.http.services import services_of
from app.operations import job_status, models, normalising, predicting, public_data, scans
from app.operations.action import Action
from app.scans.sorting import sort_files
from app.schemas.access import PACS_ROLE
from app.schemas.common import Line
from app.schemas.jobs import Training
from app.schemas.predictions import PredictionFields
from app.schemas.scans import ScanFields
from app.web.model_choice import ModelChoice
from app.web.rendering import ROWS, PageRoute, render

pages = APIRouter(route_class=PageRoute)
for_scripts = APIRouter(route_class=GuardedRoute)


class _Fields(PredictionFields, ScanFields):
    """The fields of both a prediction and a scan, since only the files tell which of the two is meant."""


_TEXTS = TypeAdapter(dict[Line, Line])
_FORM = Form(_Fields, files=FileField("A mask, a scan, or both.", "max_scan_bytes", many=True, required=False))


@pages.get("/")
@access("requester", "page.predict")
def first_page(action: Acting, request: Request, model: Line | None = None) -> Response:
    if model or models.active(action.store):
        return new_patient_page(action, request, model)
    return render(
        request,
        "start.html",
        under_way=[job for job in job_status.page(action.store, Training, None, ROWS).items if not job.ended],
        stored=models.page(action.store, None, 1).items,
        has_public_cohort=public_data.is_cohort_within_reach(action.store),
    )


@pages.get("/scans")
@access("requester", "page.scan")
def new_patient_page(action: Acting, request: Request, model: Line | None = None) -> Response:
    """Shows the New patient page. It opens even while no model is active, since a scan can still be outlined."""
    choice, unfinished = ModelChoice.of(request, model), normalising.unfinished(action, ROWS)
    action.resource = " ".join(job.id for job in unfinished) or None
    return render(request, "new_patient.html", model=choice.chosen, choice=choice, unfinished=unfinished)


@pages.get("/help")
@access("requester", "page.help")
def help_page(request: Request) -> Response:
    return render(request, "help.html", hours=services_of(request).store.settings.normalisation_hours)


@for_scripts.post("/patients")
@access("requester", "prediction.create")
async def take_patient(action: Acting, request: Request) -> dict[str, str]:
    """Predicts from a mask alone, and queues a scan. Answers with the page to go on to."""
    async with _FORM.receive(request) as received:
        return {"next": await run_in_threadpool(_take, action, request, received)}


def _take(action: Action, request: Request, received: Received[_Fields]) -> str:
    fields, files = received.fields, received.files.get("files")
    given = fields.model_dump(exclude_unset=True)
    if fields.study_uid:
        request.state.caller.require(PACS_ROLE)
    elif not files:
        raise InvalidInput("missing_field", "No file is chosen. Add a scan or a lesion mask.")
    found = sort_files(files, action.store.limits) if files else None
    if found and found.outline and not found.scan:
        for_prediction = PredictionFields(
            **{name: given[name] for name in given.keys() & PredictionFields.model_fields}
        )
        return f"/results/{predicting.predict_one(action, found.outline, for_prediction).id}"
    action.name = "scan.create"
    for_scan = ScanFields(**{name: given[name] for name in given.keys() & ScanFields.model_fields})
    scan, outline = (found.scan, found.outline) if found else ([], None)
    job = scans.submit_scan(
        action, received.folder, scan, outline, for_scan, _typed_covariates(fields), fields.assessed_on
    )
    return f"/outline/{job.id}"


def _typed_covariates(fields: _Fields) -> dict[str, str]:
    """What was typed for the covariates, to offer again after the outline. Only the prediction judges the values."""
    typed = {name: str(value) for name, value in json.loads(fields.covariates or "{}").items() if value}
    try:
        return _TEXTS.validate_python(typed)
    except ValidationError:
        detail = "Field `covariates`: each name and value must be plain text of up to 200 characters. Type them again."
        raise InvalidInput("invalid_field", detail) from None
