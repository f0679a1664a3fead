"""The headers of a series in the PACS, tidied so that valid objects can be made from them."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pydicom
from pydicom.datadict import dictionary_VR, tag_for_keyword
from pydicom.valuerep import format_number_as_ds, validate_value

from app.pacs.replies import Record
from app.scans.dicom.dates import read_date
from app.scans.dicom.files import Plane, frame_value

# DICOM lets these be empty, and anonymisers often drop them. A new instance must have them.
REQUIRED = (
    *("PatientID", "PatientName", "PatientBirthDate", "PatientSex"),
    *("AccessionNumber", "StudyID", "StudyDate", "StudyTime", "ReferringPhysicianName"),
)
ALSO_COPIED = ("StudyInstanceUID", "IssuerOfPatientID", "StudyDescription")
# Nothing else is read, so that no other fault of the source can get into the new objects.
_FOR_A_SEGMENTATION = (
    *("SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID", "Modality"),
    *("Rows", "Columns", "NumberOfFrames", "PixelSpacing", "SliceThickness", "SpacingBetweenSlices"),
    *("ImagePositionPatient", "ImageOrientationPatient", "LossyImageCompression"),
    *("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"),
)
# The PACS files an object by these, so they stay as they are even if they are malformed.
_IDENTIFYING = ("PatientID", "IssuerOfPatientID", "PatientName")
_UTF_8 = "ISO_IR 192"  # DICOM's JSON is in UTF-8, whatever the source's files are in
_LONGEST_DESCRIPTION = 64


def source_images(records: list[Record]) -> list[pydicom.Dataset]:
    with warnings.catch_warnings(action="ignore"):
        images = [_tidied(record) for record in records]
        with suppress(ValueError, TypeError, IndexError):  # then no segmentation can be made, which says so itself
            _give_thickness(images)
    return images


def _tidied(record: Record) -> pydicom.Dataset:
    image = pydicom.Dataset()
    image.file_meta = pydicom.dataset.FileMetaDataset()
    image.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    image.SpecificCharacterSet = _UTF_8
    for name in (*REQUIRED, *ALSO_COPIED, *_FOR_A_SEGMENTATION):
        tag = f"{tag_for_keyword(name):08X}"
        # Links to bulk data are dropped, and never followed. So is a value that can't be read.
        with suppress(ValueError, TypeError, KeyError, AttributeError):
            image.update(pydicom.Dataset.from_json({tag: record[tag]}, lambda *_: None))
    for name in REQUIRED:
        image.setdefault(name, "")
    for name in (*REQUIRED, "StudyDescription"):
        if name in image and name not in _IDENTIFYING:
            setattr(image, name, _valid(name, str(image.get(name) or "").strip()))
    for element in image.iterall():
        if element.VR == "DS" and element.VM:  # as JSON's numbers, they can have more digits than DICOM allows
            numbers = element.value if element.VM > 1 else [element.value]
            element.value = [format_number_as_ds(float(number)) for number in numbers if np.isfinite(number or 0)]
    return image


def _valid(name: str, text: str) -> str:
    """The value as DICOM wants it written, or else nothing."""
    representation = dictionary_VR(name)
    if name == "PatientSex":
        return text[0].upper() if text.upper() in ("M", "F", "O", "MALE", "FEMALE", "OTHER") else ""
    if representation == "DA":
        return day.isoformat().replace("-", "") if (day := read_date(text)) else ""
    if representation == "TM":
        text = re.sub(r"(\.\d{6})\d+", r"\1", text.replace(":", ""))
    if name == "StudyDescription":
        text = text[:_LONGEST_DESCRIPTION]
    try:
        validate_value(representation, text, pydicom.config.RAISE)
    except ValueError:
        return ""
    return text


def _give_thickness(images: list[pydicom.Dataset]) -> None:
    """A segmentation must state its slices' thickness. Where the source doesn't, their spacing stands in."""
    lacking = [image for image in images if not frame_value(image, 0, "PixelMeasuresSequence", "SliceThickness")]
    if not lacking:
        return
    planes = [plane for image in images for n in range(frame_count(image)) if (plane := Plane.of(image, n))]
    heights = np.unique(np.round([plane.origin @ planes[0].normal for plane in planes], 2))
    spacing = format_number_as_ds(round(float(np.median(np.diff(heights))), 3))
    for image in lacking:
        groups = [*image.get("SharedFunctionalGroupsSequence", []), *image.get("PerFrameFunctionalGroupsSequence", [])]
        for holder in [image, *(item for group in groups for item in group.get("PixelMeasuresSequence", []))]:
            holder.SliceThickness = spacing


def frame_count(image: pydicom.Dataset) -> int:
    return int(image.get("NumberOfFrames") or 1)
