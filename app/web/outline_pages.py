"""From a scan to a confirmed lesion: the page on which it is outlined, and the one on which its fit is checked."""

from contextlib import suppress
from dataclasses import replace

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from app.errors import NotFound
from app.http.dependencies import Acting
from app.http.downloads import NIFTI
from app.http.guard import GuardedRoute, access
from app.http.requests import with_small_body
from app.operations import job_status, models, normalising, scans
from app.schemas.common import Line
from app.schemas.normalisations import Normalisation
from app.schemas.scans import Scan
from app.system.limits import MB
from app.web.model_choice import ModelChoice
from app.web.rendering import PageRoute, render

pages = APIRouter(route_class=PageRoute)
for_scripts = APIRouter(prefix="/outline/{scan_id}", route_class=GuardedRoute)
_LARGEST_DRAFT_BYTES = 16 * MB


@pages.get("/outline/{scan_id}")
@access("requester", "scan.read")
def outline_page(action: Acting, request: Request, scan_id: str) -> Response:
    job = job_status.get(action.store, Scan, scan_id)
    return render(request, "outline.html", job=job, own_patient_id=scans.own_patient_id(action.store, job.id))


@pages.get("/normalisations/{normalisation_id}")
@pages.get("/scans/{normalisation_id}")  # its address up to release 1.2
@access("requester", "normalisation.read")
def fit_page(action: Acting, request: Request, normalisation_id: str, model: Line | None = None) -> Response:
    job = job_status.get(action.store, Normalisation, normalisation_id)
    corrected = normalising.visit_to_correct(action, job.id)
    choice = ModelChoice.of(request, model)
    if corrected and not model:
        with suppress(NotFound):  # its model was deleted, so the active one takes over
            choice = replace(choice, chosen=models.get(action.store, corrected.model.id))
    return render(request, "normalisation.html", job=job, corrected=corrected, model=choice.chosen, choice=choice)


@for_scripts.get("/start")
@access("requester", "scan.proposal")
def starting_outline(action: Acting, scan_id: str) -> Response:
    """The mask that the editor starts from. It is empty if the person starts from nothing."""
    return Response(scans.starting_outline(action.store, scan_id), media_type=NIFTI)


@for_scripts.get("/hints")
@access("requester", "scan.image")
def hints(action: Acting, scan_id: str) -> Response:
    return Response(scans.hints(action.store, scan_id), media_type=NIFTI)


@for_scripts.get("/draft")
@access("requester", "scan.draft_read")
def draft(action: Acting, scan_id: str) -> Response:
    return Response(scans.draft(action.store, scan_id), media_type="application/octet-stream")


@for_scripts.put("/draft", status_code=204)
@access("requester", "scan.draw", polled=True)
async def save_draft(action: Acting, request: Request, scan_id: str) -> None:
    content = await with_small_body(request, _LARGEST_DRAFT_BYTES).body()
    await run_in_threadpool(scans.save_draft, action.store, scan_id, content)
