from typing import Literal

from pydantic import BaseModel, Field

from app.schemas.common import Incoming, Line
from app.schemas.jobs import BaseJob


class NormalisationFields(Incoming):
    series: Line | None = Field(
        None, description="Of several DICOM series: its number, description or UID. By default, the mask's own."
    )
    segment: Line | None = Field(
        None, description="Of several segments or outlines: its number or name. In an image of labels, the label."
    )


class Quality(BaseModel):
    fit: float = Field(description="From 0 to 1: how well the template explains the scan's detail.")
    coverage: float = Field(description="The share of the brain that the scan shows.")
    verdict: Literal["pass", "warn"] = Field(description="`warn` if the fit or the lesion's place is in doubt.")


class Normalisation(BaseJob):
    quality: Quality | None = Field(None, description="Once it has succeeded. A person must still look at the picture.")
    volume_ml: float | None = Field(None, description="Of the lesion in MNI space.")
    left_fraction: float | None = Field(None, description="The share of it in the left hemisphere.")
