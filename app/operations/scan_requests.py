"""What a job on a scan is asked to do, as it waits in the job's record."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, Field, TypeAdapter

from app.scans.origin import Start
from app.schemas.normalisations import Contrast, PatientDetails
from app.schemas.scans import ScanSeries
from app.uploads.members import Upload

# What a stored scan brings to a normalisation's folder, besides its image.
STARTING_OUTLINE, HINTS, PATIENT_ID = "start", "hints", "patient-id"


class KeptFile(NamedTuple):
    """A file in the job's folder. `name` has nothing of the name that it came with but a telling suffix."""

    name: str
    file: str

    def in_folder(self, folder: Path) -> Upload:
        return Upload(self.name, folder / self.file)


class PatientRequest(BaseModel):
    details: PatientDetails = PatientDetails()  # without the reference, which only the register of patients holds
    contrast: Contrast | None = None  # as the file's name or an earlier reading states it


class UploadedScan(PatientRequest):
    kind: Literal["upload"] = "upload"
    scan: list[KeptFile]
    lesion: KeptFile | None = None
    series: str | None = None
    segment: str | None = None


class StudyInPacs(PatientRequest):
    kind: Literal["pacs"] = "pacs"
    study_uid: str
    series_uid: str | None = None


class PickedSeries(PatientRequest):
    """Another series of an upload, whose image was stored when the upload was read."""

    kind: Literal["picked"] = "picked"
    place: int
    listed: list[ScanSeries]


class MaskOnScan(PatientRequest):
    """A normalisation."""

    scan: list[KeptFile]
    lesion: KeptFile
    series: str | None = None
    segment: str | None = None
    scan_id: str | None = None
    start: Start | None = None


ScanRequest = UploadedScan | StudyInPacs | PickedSeries
_SCAN_REQUEST: TypeAdapter[ScanRequest] = TypeAdapter(Annotated[ScanRequest, Field(discriminator="kind")])


def read_scan_request(stored: dict[str, Any]) -> ScanRequest:
    return _SCAN_REQUEST.validate_python(_from_release_1_2(stored) if "known" in stored else stored)


def read_normalisation_request(stored: dict[str, Any]) -> MaskOnScan:
    # Release 1.1 had no `known`, so this goes by what both earlier releases have.
    return MaskOnScan.model_validate(_from_release_1_2(stored) if "fields" in stored else stored)


def _from_release_1_2(stored: dict[str, Any]) -> dict[str, Any]:
    """A job that was queued before an upgrade has one untyped form for every kind."""
    known, origin = stored.get("known", {}), stored.get("origin", {})
    kind = "pacs" if known.get("study_uid") else "picked" if stored.get("picked") else "upload"
    moved = {
        "kind": kind,
        "details": known | {"patient_ref": None},
        "place": stored.get("picked"),
        "listed": stored.get("series"),
        "start": origin if origin.get("start") else None,
    }
    return stored | known | stored.get("fields", {}) | moved
