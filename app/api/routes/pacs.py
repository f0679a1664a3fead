"""The routes that search the PACS, and store a result there."""

from typing import Annotated

from anyio import to_thread
from fastapi import Query, Request

from app.api.error_codes import OF_THE_PACS, refuses
from app.http.dependencies import Acting, TimeZone
from app.http.guard import access, guarded_router
from app.http.services import services_of
from app.operations import pacs
from app.schemas.access import PACS_ROLE
from app.schemas.common import Line, Page
from app.schemas.pacs import StoredInPacs, Study

router = guarded_router("/v1", "PACS")


@router.get("/pacs/studies")
@access(PACS_ROLE, "pacs.search")
@refuses(OF_THE_PACS)
async def search_studies(
    action: Acting,
    request: Request,
    patient_id: Annotated[Line | None, Query(description="Exactly this patient ID.")] = None,
    accession: Annotated[Line | None, Query(description="Exactly this accession number.")] = None,
) -> Page[Study]:
    """A patient's studies, newest first. Send a `study_uid` to /v1/scans to go on."""
    threads = services_of(request).pacs_threads
    return await to_thread.run_sync(pacs.search, action, patient_id, accession, limiter=threads)


@router.post("/predictions/{prediction_id}/pacs")
@access(PACS_ROLE, "pacs.store")
@refuses(OF_THE_PACS, "synthetic_model", "not_from_pacs", "study_not_found", "several_patients")
async def store_in_pacs(action: Acting, request: Request, prediction_id: str, zone: TimeZone) -> StoredInPacs:
    """Stores the PDF and the outline in the study that the scan came from. Sending twice stores once."""
    services = services_of(request)

    def store() -> StoredInPacs:
        from app.operations.pacs_storing import store_result  # its libraries are slow to import

        return store_result(action, prediction_id, services.atlases(), zone)

    return await to_thread.run_sync(store, limiter=services.pacs_threads)
