"""Studies in the hospital's PACS, and what is stored there."""

from datetime import date
from typing import Annotated

from pydantic import BaseModel, Field

UID_PATTERN = r"^[0-9]+(\.[0-9]+)+$"
Uid = Annotated[str, Field(pattern=UID_PATTERN, max_length=64)]


class PacsSeries(BaseModel):
    series_uid: str = Field(description="Its DICOM UID.")
    number: str | None = Field(description="Its series number.")
    description: str | None = Field(description="As the scanner named it.")
    modality: str | None = Field(description="Only `MR` and `CT` can be outlined.")
    n_instances: int | None = Field(description="How many files it has, if the PACS tells.")


class Study(BaseModel):
    """The name and the birth date are for a person to check. The service keeps neither."""

    study_uid: str = Field(description="Its DICOM UID, for `POST /v1/scans`.")
    patient_id: str | None = Field(description="It becomes the patient reference.")
    patient_name: str | None = Field(description="Family name first.")
    birth_date: date | None = Field(description="Of the patient.")
    study_date: date | None = Field(description="The day of the scan.")
    accession: str | None = Field(description="Its accession number.")
    description: str | None = Field(description="As the PACS has it.")
    series: list[PacsSeries] = Field(description="By number.")


class StoredInPacs(BaseModel):
    study_uid: str = Field(description="The study that now holds them.")
    report_uid: str = Field(description="The SOP instance of the PDF.")
    outline_uid: str | None = Field(description="The SOP instance of the segmentation. Null if it couldn't be stored.")
    outline_problem: str | None = Field(None, description="Why only the PDF was stored, if so.")
    already_stored: bool = Field(description="Whether both were there before this request.")
