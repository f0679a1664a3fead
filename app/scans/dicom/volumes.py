"""Telling apart the volumes that one series may hold: echoes, diffusion weightings, repeats and the like."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

import pydicom
from pydicom.multival import MultiValue

from app.lesions.names import contrast_in
from app.scans.dicom.files import frame_value
from app.schemas.normalisations import Contrast

# The functional group of an enhanced file, and the attribute.
_ECHO_TIMES = [("MREchoSequence", "EffectiveEchoTime"), ("MREchoSequence", "EchoTime")]
_OTHER_VARYING = [
    ("MREchoSequence", "EchoNumbers"),
    ("MRModifierSequence", "InversionTime"),
    ("FrameContentSequence", "TemporalPositionIndex"),
    ("FrameContentSequence", "TemporalPositionIdentifier"),
]
_T2_ECHO_MS, _SHORTEST_T2_ECHO_MS, _LONGEST_OTHER_ECHO_MS = 100, 60, 45
_PRIVATE_B_VALUES = {"SIEMENS": 0x0019100C, "GE": 0x00431039, "PHILIPS": 0x20011003, "UIH": 0x00651009}
_GE_B_OFFSET = 1e9  # GE may add multiples of this
_MAPS = {"ADC", "EADC", "FA", "T1 MAP", "T2 MAP"}
_NO_MAGNITUDE = {"P", "PHASE", "R", "REAL", "I", "IMAGINARY", *_MAPS}
_TILED_TYPES = {"MOSAIC", "VFRAME"}
_UIH_TILES = 0x00651051  # a sequence with an item for each
_WIDER_THAN_A_SCANNER_MM = 700


def rank_of(dataset: pydicom.Dataset, frame: int, to_show_a_lesion: bool) -> tuple[float, ...]:
    """Sorts the frames at one place, so that the same volume comes first everywhere. Instance numbers may repeat.

    That is the first echo and the lowest b-value or, `to_show_a_lesion`, the echo most like a T2's and the highest.
    """
    kinds = frame_value(dataset, frame, "MRImageFrameTypeSequence", "FrameType") or dataset.get("ImageType") or []
    echo, b_value = _echo_ms(dataset, frame), _b_value(dataset, frame)
    others = [frame_value(dataset, frame, group, name) for group, name in _OTHER_VARYING]
    return (
        not _NO_MAGNITUDE.isdisjoint(kinds[2:]),
        *((abs(echo - _T2_ECHO_MS), -b_value) if to_show_a_lesion else (echo, b_value)),
        *map(_number, [*others, dataset.get("AcquisitionNumber"), dataset.get("InstanceNumber")]),
        frame,
    )


def stated_contrast(dataset: pydicom.Dataset) -> Contrast | None:
    """The kind of scan, by the modality, the description or else the timing. None if the file doesn't tell."""
    if (modality := dataset.get("Modality")) != "MR":
        return "CT" if modality == "CT" else "other"
    described, kinds = contrast_in(str(dataset.get("SeriesDescription") or "")), dataset.get("ImageType") or []
    if described == "other" or not _MAPS.isdisjoint(kinds):
        return "other"
    if "DIFFUSION" in kinds or _b_value(dataset, 0) > 0:
        return "DWI"
    echo_ms = max(_echo_ms(dataset, frame) for frame in range(int(dataset.get("NumberOfFrames") or 1)))
    if echo_ms > _SHORTEST_T2_ECHO_MS and described in (None, "T2"):
        return "FLAIR" if _number(dataset.get("InversionTime")) > 1500 else "T2"
    if described == "T2" and (0 < echo_ms < _LONGEST_OTHER_ECHO_MS or dataset.get("ScanningSequence") == "GR"):
        return "other"  # a gradient echo, or the proton density half of a double echo
    return None if described == "CT" else described


def contrast_of_series(of_its_files: Collection[Contrast | None]) -> Contrast | None:
    """A diffusion series has unweighted volumes too, and a double echo has one that is no T2."""
    most_telling_first: tuple[Contrast, ...] = ("DWI", "T2", "FLAIR", "T1", "CT", "other")
    return next((contrast for contrast in most_telling_first if contrast in of_its_files), None)


def _echo_ms(dataset: pydicom.Dataset, frame: int) -> float:
    return max(_number(frame_value(dataset, frame, group, name)) for group, name in _ECHO_TIMES)


def _b_value(dataset: pydicom.Dataset, frame: int) -> float:
    maker = str(dataset.get("Manufacturer", "")).upper()
    private = (
        dataset[tag].value for name, tag in _PRIVATE_B_VALUES.items() if maker.startswith(name) and tag in dataset
    )
    standard = frame_value(dataset, frame, "MRDiffusionSequence", "DiffusionBValue")
    return _number(next(private, None) if standard is None else standard) % _GE_B_OFFSET


def is_tiled(dataset: pydicom.Dataset) -> bool:
    """Whether an image holds many slices side by side, as Siemens' and United Imaging's diffusion images do."""
    is_wide = (
        dataset.get("Modality") == "MR"
        and dataset.Rows * _number(dataset.get("PixelSpacing")) > _WIDER_THAN_A_SCANNER_MM
    )
    is_grid = str(dataset.get("Manufacturer", "")).upper().startswith("UIH") and _UIH_TILES in dataset
    return is_wide or is_grid or not _TILED_TYPES.isdisjoint(dataset.get("ImageType") or [])


def _number(value: Any) -> float:
    """The first number in an attribute, or 0. A private one may come as bytes of text."""
    with suppress(TypeError, ValueError, IndexError):
        if isinstance(value, bytes):
            return float(value.split(b"\\")[0])
        return float(value[0] if isinstance(value, MultiValue) else value)
    return 0.0
