"""A scan that waits for its outline."""

from datetime import date

from pydantic import BaseModel, Field

from app.schemas.common import Incoming, Line
from app.schemas.normalisations import Contrast, PatientDetails, Quality, ScanJob, ScanUploadFields
from app.schemas.pacs import Uid


class ScanFields(ScanUploadFields):
    series: Line | None = Field(
        None, description="Of several DICOM series: its number, description or UID. By default, the best one."
    )
    study_uid: Uid | None = Field(None, description="In place of `scan`: a study in the PACS. It needs a clinician.")
    series_uid: Uid | None = Field(None, description="One of that study's series. By default, the best one.")


class SeriesChoice(Incoming):
    place: int = Field(strict=True, description="That of one of the scan's `series`.", examples=[2])


class Proposal(BaseModel):
    volume_ml: float = Field(description="In the scan's own space.")
    left_fraction: float = Field(description="The share of it in the left hemisphere.")


class ScanSeries(BaseModel):
    place: int = Field(description="Its place among the upload's series, from 1.")
    chosen: bool = Field(description="Whether the image and the proposal are of this one.")
    uid: str | None = Field(None, description="Its DICOM UID. Null for an image file.")
    number: str | None = Field(None, description="Its DICOM series number.")
    description: str | None = Field(None, description="As the scanner named it.")
    contrast: Contrast | None = Field(None, description="The kind of scan, if its tags tell.")
    n_slices: int | None = Field(None, description="Of a DICOM series.")
    study_date: date | None = Field(None, description="The day of its study, if its tags tell.")
    problem: str | None = Field(None, description="Why it can't be used, if it was tried and refused.")


class ScanResult(PatientDetails):
    quality: Quality | None = Field(None, description="How well the head was found, once it has succeeded.")
    contrast: Contrast | None = Field(None, description="The kind of scan. Null if it is no T1 or T2, and doesn't say.")
    proposal: Proposal | None = Field(None, description="A person must confirm it. Null if there is none.")
    no_proposal: str | None = Field(None, description="Why there is none, for people. It never means no stroke.")
    no_proposal_code: str | None = Field(
        None, description="`other_contrast`, `no_network`, `nothing_found`, `unreliable` or `outline_given`."
    )
    series: list[ScanSeries] = Field(
        [],
        description="Up to eight of an upload, or all of a study in the PACS. One can be picked, even after a failure.",
    )


class Scan(ScanResult, ScanJob):
    @property
    def chosen_series(self) -> ScanSeries:
        return next(each for each in self.series if each.chosen)
