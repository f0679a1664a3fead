"""ITK's MetaImage: .mha, or .mhd beside its voxels. Its world is LPS."""

import io
import re

import numpy as np

from app.errors import quoted
from app.lesions.formats.header import SAVE_AS_NIFTI, Header, affine_of, ambiguous, checked_shape, several_volumes
from app.uploads.streams import unreadable

_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8", "FLOAT": "f4", "DOUBLE": "f8"}
_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in _TYPES.items() if code.startswith("i")}


def is_metaimage(start: bytes) -> bool:
    return re.match(rb"\s*(ObjectType|NDims|Comment) *=", start) is not None


def parse(start: bytes) -> Header:
    text, fields = io.BytesIO(start), dict[str, str]()
    for line in text:
        name, _, value = line.decode("latin-1").partition("=")
        fields[name.strip()] = value.strip()
        if "ElementDataFile" in fields:  # always the last
            break

    def numbers(*synonyms: str) -> np.ndarray | None:
        return next((np.array(fields[name].split(), float) for name in synonyms if name in fields), None)

    def is_set(*synonyms: str) -> bool:
        return any(fields.get(name, "").lower() in ("true", "1") for name in synonyms)

    voxel_file, kind = fields["ElementDataFile"], fields["ElementType"].removeprefix("MET_")
    is_text = "BinaryData" in fields and not is_set("BinaryData")
    if is_text or fields.get("HeaderSize", "0") != "0" or re.search(r"^LIST\b|%[0-9]*d", voxel_file):
        raise unreadable("is a MetaImage whose data are text, or lie in many files or another format", SAVE_AS_NIFTI)
    if kind not in _TYPES:
        raise unreadable(f"is a MetaImage of the type {quoted(kind)}", SAVE_AS_NIFTI)
    lengths = fields["DimSize"].split()
    shape = checked_shape(lengths)
    if (channels := int(fields.get("ElementNumberOfChannels", 1))) > 1:
        raise several_volumes(channels)
    directions, origin = numbers("TransformMatrix", "Rotation", "Orientation"), numbers("Offset", "Position", "Origin")
    spacing = numbers("ElementSpacing", "ElementSize")
    if directions is None or origin is None or spacing is None:
        raise ambiguous("The MetaImage header lacks its TransformMatrix, Offset or ElementSpacing")
    steps = directions.reshape(len(lengths), -1)[:3, :3] * spacing[:3, None]
    is_local, is_compressed = voxel_file.upper() == "LOCAL", is_set("CompressedData")
    return Header(
        shape,
        np.dtype((">" if is_set("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<") + _TYPES[kind]),
        affine_of(steps, origin[:3], (-1, -1, 1)),
        offset=text.tell() if is_local else 0,
        voxel_file_suffix=None if is_local else ".zraw" if is_compressed else ".raw",
        codec="zlib" if is_compressed else None,
    )
