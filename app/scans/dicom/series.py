"""Finding the series among files, choosing one, and reading its pixels."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pydicom
from pydicom.pixels import iter_pixels

from app.errors import InvalidInput, TooLarge, quoted
from app.scans.choosing import Candidate
from app.scans.dicom import files
from app.scans.dicom.dates import read_date
from app.scans.dicom.files import Plane, frame_value, parsing
from app.scans.dicom.stacking import Frame, one_stack, stack
from app.scans.dicom.volumes import contrast_of_series, is_tiled, rank_of, stated_contrast
from app.scans.identity import Person, require_one_in_upload
from app.scans.volume import Volume
from app.schemas.normalisations import Contrast
from app.system.limits import Limits
from app.uploads.streams import Opener, unreadable

_FEWEST_SLICES = 10
_MISSING_GAP_MM = 15
_NO_IMAGES = ("SEG", "RTDOSE")
_WHOLE_BRAIN_MM = 110
_SEND_AS_NIFTI = "Convert it to NIfTI with dcm2niix."


@dataclass
class Series:
    openers: Sequence[Opener]
    uid: str
    number: str
    description: str
    frame_of_reference: str
    study_uid: str = ""
    study_date: date | None = None
    study_time: str = ""
    people: set[Person] = field(default_factory=set)
    contrasts: set[Contrast | None] = field(default_factory=set)  # as the tags of its files state them
    is_tiled: bool = False
    frames: list[Frame] = field(default_factory=list)
    damage: InvalidInput | TooLarge | None = None  # of one of its own files
    stray_damage: InvalidInput | None = None  # of a file that doesn't say which series it belongs to

    @property
    def positions(self) -> np.ndarray:
        return np.array([frame.plane.origin for frame in self.frames])

    @property
    def contrast(self) -> Contrast | None:
        return contrast_of_series(self.contrasts)

    def as_candidate(self, place: int) -> Candidate:
        depth_mm = float(np.ptp(self.positions @ self.frames[0].plane.normal))
        is_partial, density = depth_mm < _WHOLE_BRAIN_MM, round(len(self.frames) / max(depth_mm, 1), 3)
        return Candidate(place, self.contrast, self.study_uid, self.study_date, self.study_time, is_partial, density)

    def volume(self, limits: Limits) -> Volume:
        planes = [frame.plane for frame in self.frames]
        gaps = np.diff(np.sort(self.positions @ planes[0].normal))
        if damage := self.damage or (self.stray_damage if gaps.max() > 1.5 * np.median(gaps) else None):
            raise damage
        if (gap := gaps.max()) > _MISSING_GAP_MM:
            raise unreadable(f"has a gap of {gap:.0f} mm between two slices", "Send every slice of the series.")
        with parsing("its pixels are corrupt, or compressed in a way that can't be read"):
            return stack(planes, self.frames[0].shape, self._slices(limits), limits)

    def _slices(self, limits: Limits) -> Iterator[tuple[int, np.ndarray]]:
        by_file: dict[int, dict[int, int]] = defaultdict(dict)
        for position, frame in enumerate(self.frames):
            by_file[frame.file][frame.index] = position
        for file, wanted in sorted(by_file.items()):
            dataset = files.read(self.openers[file], limits)
            assert dataset is not None
            for index, pixels in zip(sorted(wanted), iter_pixels(dataset, indices=sorted(wanted)), strict=True):
                slope, intercept = (
                    np.float32(frame_value(dataset, index, "PixelValueTransformationSequence", name, default))
                    for name, default in (("RescaleSlope", 1), ("RescaleIntercept", 0))
                )
                yield wanted[index], pixels * slope + intercept


def find_series(openers: Sequence[Opener], limits: Limits, to_show_a_lesion: bool = False) -> list[Series]:
    """Groups files into the series that could be a scan.

    Empty if no file is DICOM. Files that are no slices, such as DICOMDIR and reports, are passed over.

    A damaged file, or one too many, counts only against the series that it belongs to. Files of several people are
    refused, whatever they hold.
    """
    found: dict[str, Series] = {}
    people: set[Person] = set()
    is_dicom, stray_damage = False, None
    for file, opener in enumerate(openers):
        series = None
        try:
            if (dataset := files.read(opener, limits, with_pixels=False)) is None:
                continue
            is_dicom = True
            with parsing("it is corrupt"):
                people.add(person := person_in(dataset))
                if _is_a_slice(dataset):
                    described = _described(dataset, openers)
                    series = found.setdefault(described.uid, described)
                    series.people.add(person)
                    _add_frames(series, file, dataset, limits, to_show_a_lesion)
        except (InvalidInput, TooLarge) as error:
            if series:
                series.damage = error
            elif isinstance(error, InvalidInput):
                stray_damage = error
            else:
                raise
    require_one_in_upload(people)
    for series in found.values():
        series.stray_damage = stray_damage
        try:
            with parsing("it is corrupt"):
                series.frames = one_stack(series.frames)
        except InvalidInput as error:
            series.damage = error
    usable = [series for series in found.values() if len(series.frames) >= _FEWEST_SLICES and not series.is_tiled]
    if (is_dicom or stray_damage) and not usable:
        raise stray_damage or _no_series(list(found.values()))
    return sorted(usable, key=lambda series: (series.number.zfill(12), series.description, series.uid))


def person_in(dataset: pydicom.Dataset) -> Person:
    return Person.of(dataset.get("PatientID"), dataset.get("PatientName"), dataset.get("PatientBirthDate"))


def _is_a_slice(dataset: pydicom.Dataset) -> bool:
    return "Rows" in dataset and dataset.get("SamplesPerPixel", 1) == 1 and dataset.get("Modality") not in _NO_IMAGES


def _described(dataset: pydicom.Dataset, openers: Sequence[Opener]) -> Series:
    def text(name: str) -> str:
        return str(dataset.get(name) or "")

    days = (read_date(text(name)) for name in ("StudyDate", "SeriesDate", "AcquisitionDate"))
    return Series(
        openers,
        uid=text("SeriesInstanceUID"),
        number=text("SeriesNumber"),
        description=text("SeriesDescription"),
        frame_of_reference=text("FrameOfReferenceUID"),
        study_uid=text("StudyInstanceUID"),
        study_date=next(filter(None, days), None),
        study_time=text("StudyTime").replace(":", ""),
    )


def _add_frames(series: Series, file: int, dataset: pydicom.Dataset, limits: Limits, to_show_a_lesion: bool) -> None:
    shape, count = (int(dataset.Rows), int(dataset.Columns)), int(dataset.get("NumberOfFrames") or 1)
    files.check_size(len(series.frames) + count, 0, limits)
    series.is_tiled |= is_tiled(dataset)
    series.contrasts.add(stated_contrast(dataset))
    for index in range(count):
        if plane := Plane.of(dataset, index):
            series.frames.append(Frame(file, index, plane, shape, rank_of(dataset, index, to_show_a_lesion)))


def _no_series(found: list[Series]) -> InvalidInput | TooLarge:
    if any(series.is_tiled for series in found):
        return unreadable("is a mosaic, with many slices tiled in each image", _SEND_AS_NIFTI)
    if damage := next((series.damage for series in found if series.damage), None):
        return damage
    if found and not any(series.frames for series in found):
        return files.without_place()
    return unreadable(f"is DICOM, but no series of {_FEWEST_SLICES} slices or more", "Send the whole series, as a zip.")


def choose_series(found: list[Series], wanted: str | None, referred_to: Collection[str]) -> Series:
    """Picks the series that the user or the mask names.

    `wanted` is a series' number, description or UID, or its place in the list, such as #2.
    """
    if wanted:
        chosen = [
            series
            for place, series in enumerate(found, 1)
            if wanted.casefold() in (series.number, series.description.casefold(), series.uid, f"#{place}")
        ]
    else:
        chosen = [series for series in found if series.uid in referred_to] or found
    if len(chosen) == 1:
        return chosen[0]
    listed = "; ".join(f"#{n} {quoted(s.description)} ({len(s.frames)} slices)" for n, s in enumerate(found[:30], 1))
    code, cause = (
        ("ambiguous_series", "Several series could be meant")
        if chosen
        else ("unknown_series", "No series fits `series`")
    )
    raise InvalidInput(code, f"{cause}: {listed}. Give the one that the mask was drawn on in `series`, such as #1.")
