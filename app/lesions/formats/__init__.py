"""A file's header, in whichever format. Content decides, and never the name."""

import numpy as np
from nibabel.spatialimages import HeaderDataError

from app.errors import TooLarge
from app.lesions.formats import metaimage, mgh, nifti, nrrd
from app.lesions.formats.header import Header
from app.lesions.formats.unread import name_unread_format
from app.uploads.streams import Stream, inflates_too_far, unreadable

_TEXT_HEADER_BYTES = 256 * 1024


def read_header(stream: Stream) -> Header:
    """Parses an image's header in any format, and leaves the stream where it was."""
    start = stream.peek(544)
    try:
        with np.errstate(all="ignore"):
            header = _parse(start, stream)
    except (HeaderDataError, ValueError, KeyError, IndexError, TypeError, OverflowError) as error:
        raise unreadable("has a corrupt header") from error
    if header.n_voxels > stream.limits.max_voxels:
        raise TooLarge(
            "too_many_voxels",
            f"The header claims {'×'.join(map(str, header.shape))} voxels, past "
            f"{stream.limits.describe('max_voxels')}. Resample the mask to 1 mm.",
        )
    if header.offset + header.n_voxels * header.layers * header.dtype.itemsize > stream.limits.max_inflated_bytes:
        raise inflates_too_far(stream.limits)
    return header


def _parse(start: bytes, stream: Stream) -> Header:
    if nifti.byte_order(start):
        return nifti.parse(start)
    if start.startswith(b"NRRD"):
        return nrrd.parse(stream.peek(_TEXT_HEADER_BYTES))
    if metaimage.is_metaimage(start):
        return metaimage.parse(stream.peek(_TEXT_HEADER_BYTES))
    if mgh.is_mgh(start):
        return mgh.parse(start)
    raise name_unread_format(start)
