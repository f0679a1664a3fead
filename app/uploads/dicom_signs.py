"""Telling DICOM files by their first bytes, without the libraries that read them."""

TELLING_BYTES = 1024
_WITHOUT_PREAMBLE = (b"\x08\0\x05\0", b"\x08\0\x08\0", b"\x08\0\0\0", b"\2\0\0\0UL", b"\2\0\1\0OB")
# The SOP classes of a segmentation, a label map and an RT structure set.
_OUTLINE_CLASSES = [b"1.2.840.10008.5.1.4.1.1." + end for end in (b"66.4", b"66.7", b"481.3")]


def is_dicom(start: bytes) -> bool:
    return start[128:132] == b"DICM" or start.startswith(_WITHOUT_PREAMBLE)


def is_dicom_outline(start: bytes) -> bool:
    """Whether a file is a DICOM outline. Its first UID tells, since it names its own class before any other."""
    first = start.find(b"1.2.840.10008.")
    return is_dicom(start) and start.startswith(tuple(_OUTLINE_CLASSES), first)
