"""The job that brings a mask from its scan to MNI space."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from app.schemas.common import Incoming, Line
from app.schemas.jobs import BaseJob

Outline = Literal["proposed", "corrected", "drawn"]
Contrast = Literal["T1", "T2", "FLAIR", "DWI", "CT", "other"]
Days = Annotated[float, Field(ge=0, le=40_000, allow_inf_nan=False)]
OUTLINE_HELP = "`proposed` by the service and hardly changed, `corrected` from a proposal, or `drawn` by a person."


class ScanUploadFields(Incoming):
    patient_ref: Line | None = Field(None, description="Whose scan it is. A prediction from it takes this by default.")
    days_since_stroke: Days | None = Field(None, description="When it was taken. A prediction takes this too.")
    series: Line | None = Field(
        None, description="Of several DICOM series: its number, description or UID. By default, the mask's own."
    )
    segment: Line | None = Field(
        None, description="Of several segments or outlines: its number or name. In an image of labels, the label."
    )


class NormalisationFields(ScanUploadFields):
    scan_id: Line | None = Field(
        None, description="In place of `scan`: one from /v1/scans. Sending its proposal as `lesion` confirms that."
    )


class Quality(BaseModel):
    fit: float = Field(description="From 0 to 1: how well the template explains the scan's detail.")
    coverage: float = Field(description="The share of the brain that the scan shows.")
    verdict: Literal["pass", "warn"] = Field(description="`warn` if the fit or the lesion's place is in doubt.")


class PatientDetails(BaseModel):
    """What travels with a scan from one job to the next, and on to the prediction."""

    patient_ref: str | None = Field(None, description="As it was given, or else the patient's ID in the PACS.")
    days_since_stroke: float | None = Field(None, description="When the scan was taken, if that was given.")
    covariates: dict[str, str] = Field({}, description="As typed in the web app, which offers them again.")
    assessed_on: date | None = Field(None, description="The day of the visit, as typed there too.")
    scan_date: date | None = Field(None, description="The day of the study in the PACS.")
    study_uid: str | None = Field(None, description="The study in the PACS that the scan came from.")
    series_uid: str | None = Field(None, description="The series in that study.")


class ScanJob(PatientDetails, BaseJob):
    @property
    def details(self) -> PatientDetails:
        return PatientDetails(**self.model_dump(include=set(PatientDetails.model_fields)))


class NormalisationResult(PatientDetails):
    quality: Quality | None = Field(None, description="Once it has succeeded. A person must still look at the picture.")
    volume_ml: float | None = Field(None, description="Of the lesion in MNI space.")
    scan_volume_ml: float | None = Field(None, description="Of the outline on the scan. Null if stored without it.")
    left_fraction: float | None = Field(None, description="The share of it in the left hemisphere.")
    outline: Outline | None = Field(None, description=OUTLINE_HELP)
    contrast: Contrast | None = Field(None, description="The kind of scan, if its tags or its name tell.")
    scan_id: str | None = Field(None, description="The stored scan that the mask was drawn on, if any.")


class Normalisation(NormalisationResult, ScanJob):
    pass
