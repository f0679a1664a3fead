"""A result as DICOM files for the study that its scan came from. Its libraries are slow to import."""

import io
import uuid
import warnings
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import highdicom
import numpy as np
import pydicom
from pydicom.sr.coding import Code

from app import __version__
from app.errors import InvalidInput
from app.pacs.headers import ALSO_COPIED, REQUIRED, frame_count
from app.scans.dicom.files import Plane
from app.scans.dicom.stacking import Frame, one_stack
from app.scans.volume import Volume

_MAKER = "Aphasia Quotient"
_NAMESPACE = uuid.UUID("5f0c2d1e-8a47-4b0b-9c55-3f6d7e21a9b4")
_ABNORMAL = Code("49755003", "SCT", "Morphologically Abnormal Structure")
_LESION = Code("52988006", "SCT", "Lesion")
_ALGORITHM = Code("123110", "DCM", "Artificial Intelligence")


@dataclass(frozen=True)
class Uids:
    series: str
    instance: str

    @classmethod
    def of(cls, own_id: str) -> "Uids":
        """The UIDs for a prediction or a normalisation. They never change, so that sending it twice stores it once."""
        return cls(*(f"2.25.{uuid.uuid5(_NAMESPACE, f'{part} {own_id}').int}" for part in ("series", "instance")))


class NoSegmentation(Exception):
    """The series as the PACS has it can't carry the outline. Its text says why."""


def report(pdf: bytes, source: pydicom.Dataset, uids: Uids, made_at: datetime, basis: str) -> bytes:
    """An Encapsulated PDF, under the patient and the study of `source`. `basis` is what the estimate rests on."""
    description = f"Predicted AQ from {basis}, {made_at:%Y-%m-%d %H:%M:%S}"
    values: dict[Any, Any] = {
        "SOPClassUID": pydicom.uid.EncapsulatedPDFStorage,
        "SOPInstanceUID": uids.instance,
        "SeriesInstanceUID": uids.series,
        "Modality": "DOC",
        "SeriesNumber": 9002,
        "InstanceNumber": 1,
        "SeriesDescription": description,
        "DocumentTitle": description,
        "Manufacturer": _MAKER,
        "SoftwareVersions": __version__,
        "ConversionType": "WSD",
        "BurnedInAnnotation": "YES",
        "MIMETypeOfEncapsulatedDocument": "application/pdf",
        "EncapsulatedDocument": pdf + b"\0" * (len(pdf) % 2),
        "EncapsulatedDocumentLength": len(pdf),
        "ConceptNameCodeSequence": [],
        "AcquisitionDateTime": f"{made_at:%Y%m%d%H%M%S}",
        **dict.fromkeys(("ContentDate", "SeriesDate", "InstanceCreationDate"), f"{made_at:%Y%m%d}"),
        **dict.fromkeys(("ContentTime", "SeriesTime", "InstanceCreationTime"), f"{made_at:%H%M%S}"),
    }
    document = pydicom.Dataset()
    document.update(values)
    return _as_file(document, source)


def segmentation(mask: Volume, sources: list[pydicom.Dataset], uids: Uids, was_proposed: bool) -> bytes:
    """A SEG on the series' own slices. Of several echoes or diffusion volumes, it refers to one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _as_file(_segmentation(mask, sources, uids, was_proposed), sources[0])
    except (ValueError, AttributeError, TypeError, KeyError, IndexError, RuntimeError, InvalidInput):
        raise NoSegmentation("the series' headers lack what a segmentation needs") from None


def _segmentation(mask: Volume, sources: list[pydicom.Dataset], uids: Uids, was_proposed: bool) -> pydicom.Dataset:
    if not all(image.get("FrameOfReferenceUID") for image in sources):
        raise NoSegmentation("the series has no frame of reference")
    frames = _slices_drawn_on(sources)
    images = list({id(image): image for image, _ in frames}.values())
    rows, columns = np.indices((images[0].Rows, images[0].Columns))
    pixels = np.stack([rows.ravel(), columns.ravel()])
    slices = [mask.at(plane.origin[:, None] + plane.steps.T @ pixels).reshape(rows.shape) >= 0.5 for _, plane in frames]
    if not any(each.any() for each in slices):
        raise NoSegmentation("the series now has other slices than the outline was drawn on")
    lps = np.array([-1, -1, 1])
    positions = [highdicom.PlanePositionSequence("PATIENT", (plane.origin * lps).tolist()) for _, plane in frames]
    is_every_frame = len(frames) == sum(frame_count(image) for image in images)
    algorithm = highdicom.AlgorithmIdentificationSequence(_MAKER, _ALGORITHM, __version__) if was_proposed else None
    segment = highdicom.seg.SegmentDescription(
        1, "Stroke lesion", _ABNORMAL, _LESION, "SEMIAUTOMATIC" if was_proposed else "MANUAL", algorithm
    )
    return highdicom.seg.Segmentation(
        source_images=images,
        pixel_array=np.stack(slices),
        segmentation_type="BINARY",
        segment_descriptions=[segment],
        series_instance_uid=uids.series,
        series_number=9001,
        sop_instance_uid=uids.instance,
        instance_number=1,
        manufacturer=_MAKER,
        manufacturer_model_name=_MAKER,
        software_versions=__version__,
        device_serial_number="0",
        series_description="Confirmed stroke outline",
        plane_positions=None if is_every_frame else positions,
    )


def _slices_drawn_on(sources: list[pydicom.Dataset]) -> list[tuple[pydicom.Dataset, Plane]]:
    """Picks one frame at each place that the scan was read from. Of several echoes, it is the first listed."""
    frames = [
        Frame(file, index, plane, (image.get("Rows", 0), image.get("Columns", 0)))
        for file, image in enumerate(sources)
        for index in range(frame_count(image))
        if (plane := Plane.of(image, index))
    ]
    if not frames:
        raise NoSegmentation("the series' headers don't say where its slices lie")
    return [(sources[frame.file], frame.plane) for frame in one_stack(frames)]


def _as_file(instance: pydicom.Dataset, source: pydicom.Dataset) -> bytes:
    for name in ("SpecificCharacterSet", *REQUIRED, *ALSO_COPIED):
        if name in source:
            instance[name] = source[name]
    content = io.BytesIO()
    instance.ensure_file_meta()
    instance.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    with warnings.catch_warnings(action="ignore"):
        instance.save_as(content, enforce_file_format=True)
    return content.getvalue()
