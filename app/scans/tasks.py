"""What the worker hands to the child process that opens a scan, and what it gets back. Images are .nii.gz."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from app.errors import AqError, Notice, TooLarge
from app.lesions import Lesion
from app.scans.identity import Person
from app.schemas.normalisations import Contrast, Quality
from app.schemas.scans import Proposal, ScanSeries
from app.system.limits import Limits
from app.uploads.members import Upload


@dataclass(frozen=True)
class OutlineTask:
    """A scan to prepare for outlining. The uploads must lie in one folder."""

    scan: Sequence[Upload]
    limits: Limits
    weights: bytes | None
    lesion: Upload | None = None
    series: str | None = None
    segment: str | None = None
    contrast: Contrast | None = None  # as the file's name or an earlier reading states it
    pacs_patient: Person | None = None  # whose files these must be


@dataclass(frozen=True)
class NormalisationTask:
    """A scan and its mask. The uploads must lie in one folder."""

    scan: Sequence[Upload]
    lesion: Upload
    series: str | None
    segment: str | None
    limits: Limits
    starting_outline: Path | None = None  # on the scan's grid
    hints: Path | None = None  # their grid gives the pose that was found when the scan was prepared


@dataclass(frozen=True)
class Findings:
    """What was found on the series that is to be outlined."""

    quality: Quality
    contrast: Contrast | None
    hints: bytes
    mask: bytes | None
    proposal: Proposal | None
    no_proposal_code: str | None
    no_proposal: str | None
    warnings: list[Notice]

    @property
    def is_of_use(self) -> bool:
        """Whether this series did what another one could do."""
        return self.no_proposal_code not in ("other_contrast", "unreliable")


@dataclass(frozen=True)
class Outlined:
    """A scan's series, and the findings on the chosen one, or else the error that says why none can be used."""

    outcome: Findings | AqError
    series: list[ScanSeries]
    images: dict[int, bytes] = field(default_factory=dict)  # without the face, by the series' place
    patient_id: str | None = None  # as the scan's own files give it
    notices: list[Notice] = field(default_factory=list)  # about the choice of series


@dataclass(frozen=True)
class Normalised:
    lesion: Lesion
    brain: bytes
    quality: Quality
    warnings: list[Notice]
    contrast: Contrast | None  # as a DICOM series states it
    drawn: bytes  # the mask on the scan's own grid
    scan_volume_ml: float
    overlap_with_start: float  # as Dice, and 0 without a starting outline


def out_of_memory(limits: Limits) -> TooLarge:
    limit = limits.describe("max_scan_memory_bytes")
    return TooLarge("scan_too_large", f"The scan needs more memory than {limit}. Send thicker slices.")
