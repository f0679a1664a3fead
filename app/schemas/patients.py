"""A patient, who is all that is stored under one reference."""

from pydantic import BaseModel, Field

from app.schemas.normalisations import Normalisation
from app.schemas.predictions import Prediction
from app.schemas.scans import Scan


class PatientSummary(BaseModel):
    id: str = Field(description="32 hexadecimal digits that don't reveal the reference, since paths end up in logs.")
    patient_ref: str = Field(description="As it was given.")


class Patient(PatientSummary):
    visits: list[Prediction] = Field(description="The latest prediction of each visit, by date, oldest first.")
    scans: list[Scan] = Field(description="The scans that have not expired yet, oldest first.")
    normalisations: list[Normalisation] = Field(description="Oldest first.")
