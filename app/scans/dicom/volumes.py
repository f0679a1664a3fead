"""Telling apart the volumes that one series may hold: echoes, diffusion weightings, repeats and the like."""

from contextlib import suppress
from typing import Any

import pydicom
from pydicom.multival import MultiValue

from app.scans.dicom.files import frame_value

# The functional group of an enhanced file, and the attribute.
_VARYING = [
    ("MREchoSequence", "EffectiveEchoTime"),
    ("MREchoSequence", "EchoTime"),
    ("MREchoSequence", "EchoNumbers"),
    ("MRDiffusionSequence", "DiffusionBValue"),
    ("MRModifierSequence", "InversionTime"),
    ("FrameContentSequence", "TemporalPositionIndex"),
    ("FrameContentSequence", "TemporalPositionIdentifier"),
]
_PRIVATE_B_VALUES = {"SIEMENS": 0x0019100C, "GE": 0x00431039, "PHILIPS": 0x20011003, "UIH": 0x00651009}
_NO_MAGNITUDE = {"P", "PHASE", "R", "REAL", "I", "IMAGINARY", "ADC", "EADC", "FA"}
_TILED_TYPES = {"MOSAIC", "VFRAME"}
_UIH_TILES = 0x00651051  # a sequence with an item for each
_WIDER_THAN_A_SCANNER_MM = 700


def rank_of(dataset: pydicom.Dataset, frame: int) -> tuple[float, ...]:
    """Sorts the frames at one place, so that the same volume comes first everywhere. Instance numbers may repeat."""
    kinds = frame_value(dataset, frame, "MRImageFrameTypeSequence", "FrameType") or dataset.get("ImageType") or []
    maker = str(dataset.get("Manufacturer", "")).upper()
    private = [
        dataset[tag].value for name, tag in _PRIVATE_B_VALUES.items() if maker.startswith(name) and tag in dataset
    ]
    values = [
        *(frame_value(dataset, frame, group, name) for group, name in _VARYING),
        next(iter(private), None),
        dataset.get("AcquisitionNumber"),
        dataset.get("InstanceNumber"),
    ]
    return not _NO_MAGNITUDE.isdisjoint(kinds[2:]), *map(_number, values), frame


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
        first = (
            value.split(b"\\")[0] if isinstance(value, bytes) else value[0] if isinstance(value, MultiValue) else value
        )
        return float(first)
    return 0.0
