"""Connecting to the PACS, and searching it."""

from typing import TYPE_CHECKING

from app.errors import InvalidInput, NotFound
from app.operations.action import Action
from app.schemas.common import Page
from app.schemas.pacs import Study
from app.store.store import Store

if TYPE_CHECKING:
    from app.pacs.dicomweb import DicomWeb


def require_pacs(store: Store) -> None:
    if not store.settings.dicomweb_url:
        raise NotFound("pacs_not_configured", "No PACS is connected. Upload the scan, or have AQ_DICOMWEB_URL set.")


def connect(store: Store) -> "DicomWeb":
    from app.pacs.dicomweb import DicomWeb  # httpx is slow to import

    require_pacs(store)
    return DicomWeb(store.settings)


def search(action: Action, patient_id: str | None, accession: str | None) -> Page[Study]:
    """Searches the PACS. The audit record gets the UIDs of the studies shown, and not what was searched for."""
    from app.pacs import studies

    given = {studies.PATIENT_ID: patient_id, studies.ACCESSION: accession}
    with connect(action.store) as pacs:
        if not (wanted := {tag: value.strip() for tag, value in given.items() if value and value.strip()}):
            raise InvalidInput("invalid_field", "A search needs a whole `patient_id` or `accession`. Give one.")
        found = studies.find(pacs, wanted)
    action.resource = " ".join(study.study_uid for study in found) or None
    return Page(items=found, next=None)
