"""FreeSurfer's .mgh and .mgz."""

import numpy as np
from nibabel.freesurfer import mghformat

from app.lesions.formats.header import Header, ambiguous, checked_shape

_DATA_OFFSET = 284


def is_mgh(start: bytes) -> bool:
    """Whether a file begins as an MGH image does, with version 1.

    The byte before the version may vary, since it says what the volume is for, such as labels.
    """
    return len(start) >= _DATA_OFFSET and start[:2] == b"\0\0" and start[3] == 1


def parse(start: bytes) -> Header:
    fields = np.frombuffer(start, mghformat.header_dtype, 1)[0]
    shape = checked_shape(fields["dims"])
    header = mghformat.MGHHeader(start[: mghformat.header_dtype.itemsize], check=False)
    dtype = header.get_data_dtype()
    if fields["goodRASFlag"] <= 0:
        raise ambiguous("The MGH header records no orientation")
    return Header(shape, dtype, header.get_affine().astype(float), _DATA_OFFSET)
