"""NIfTI-1 and -2, as one file or as a pair. MRIcron's .voi is one too."""

import math
from typing import Any

import nibabel
import numpy as np
from nibabel.spatialimages import HeaderDataError

from app.errors import InvalidInput
from app.lesions.formats.header import Header, HeaderForm, ambiguous, checked_shape
from app.uploads.streams import unreadable

_KINDS = {348: nibabel.Nifti1Header, 540: nibabel.Nifti2Header}
_KNOWN_FORM_CODES = range(1, 6)
_WAYS = ("from left to right", "from front to back", "from top to bottom")
_UNITS = {1: ("metre", 1000.0), 3: ("micrometre", 0.001)}


def byte_order(start: bytes) -> Any:
    """The byte order of a NIfTI header, or None if this is not one."""
    return next((order for order in ("little", "big") if int.from_bytes(start[:4], order) in _KINDS), None)


def parse(start: bytes) -> Header:
    size = int.from_bytes(start[:4], order := byte_order(start))
    if len(start) < size:
        raise unreadable("is a NIfTI image that is cut short")
    header = _KINDS[size](start[:size], "<" if order == "little" else ">", check=False)
    magic = header["magic"].item()[:3]
    if magic not in (b"n+1", b"n+2", b"ni1", b"ni2"):
        raise ambiguous(
            "The file is in the Analyze 7.5 format. Its sides depend on a setting of the program that wrote it, and "
            "a .mat file that SPM left beside it is not read"
        )
    if not 1 <= header["dim"][0] <= 7:
        raise ValueError("impossible number of dimensions")
    shape = checked_shape(header["dim"][1 : header["dim"][0] + 1])
    dtype = header.get_data_dtype()
    if dtype.kind not in "iufc":
        raise InvalidInput("not_a_mask", "The file holds colours or other non-numbers. Save the mask as 0 and 1.")
    separate = magic.startswith(b"ni")
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if slope == 0 or not math.isfinite(slope):
        slope, intercept = 1.0, 0.0
    offset = max(int(header["vox_offset"]), 0 if separate else header.single_vox_offset)
    unit, millimetres = _UNITS.get(int(header["xyzt_units"]) & 7, (None, 1.0))
    used, *unused = (HeaderForm(np.diag([millimetres] * 3 + [1]) @ form.affine, form.code) for form in _forms(header))
    return Header(
        shape,
        dtype,
        used.affine,
        offset,
        slope,
        intercept if math.isfinite(intercept) else 0.0,
        voxel_file_suffix=".img" if separate else None,
        space_code=used.code,
        unused_form=unused[0] if unused else None,
        unit=unit,
        description=header["descrip"].item(),
    )


def _forms(header: nibabel.Nifti1Header) -> list[HeaderForm]:
    forms = []
    if int(header["sform_code"]) in _KNOWN_FORM_CODES:
        forms.append(HeaderForm(header.get_sform(), int(header["sform_code"])))
    if int(header["qform_code"]) in _KNOWN_FORM_CODES:
        header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
        try:
            forms.append(HeaderForm(header.get_qform(), int(header["qform_code"])))
        except (HeaderDataError, ValueError):
            raise ambiguous("The header's qform is set but malformed") from None
    if not forms:
        raise ambiguous("The header sets neither an sform nor a qform")
    first, last = forms[0].affine[:3, :3], forms[-1].affine[:3, :3]
    if np.linalg.det(first) * np.linalg.det(last) < 0 or first[0] @ last[0] < 0:
        ways = [way for way, ours, theirs in zip(_WAYS, first, last, strict=True) if ours @ theirs < 0]
        cause = f"The header's sform and qform mirror each other {' and '.join(ways)}".strip()
        raise ambiguous(cause, "the lesion's place is unknown" if ways and _WAYS[0] not in ways else None)
    return forms
