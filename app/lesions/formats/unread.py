"""Formats that are known and not read, each with the way out."""

import re

from app.errors import InvalidInput
from app.uploads.streams import unreadable

FROM_MATLAB = "Save each lesion as NIfTI; for NiiStat, send the images that its .mat files were made from."
_ACCEPTED = "Send a lesion mask as NIfTI (.nii, .nii.gz), .voi, .mgz, .nrrd or .mha."
_AS_VOLUME = "Export the lesion from the program that drew it as a NIfTI volume."
_REPACK = "Unpack it, and send the masks as they are or in one zip."
_FORMATS = [
    (rb".{128}DICM", "a DICOM image", _ACCEPTED),
    (rb"\x89PNG", "a PNG picture", _ACCEPTED),
    (rb"\xff\xd8\xff", "a JPEG picture", _ACCEPTED),
    (rb"GIF8", "a GIF picture", _ACCEPTED),
    (rb"BM", "a BMP picture", _ACCEPTED),
    (rb"II\*\0|MM\0\*", "a TIFF picture", _ACCEPTED),
    (rb"%PDF", "a PDF document", _ACCEPTED),
    (rb"PK", "a zip archive", _REPACK),
    (rb".{257}ustar", "a tar archive", _REPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _REPACK),
    (rb"Rar!", "a RAR archive", _REPACK),
    (rb"\xfd7zXZ", "compressed with xz", _REPACK),
    (rb"BZh", "compressed with bzip2", _REPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _REPACK),
    (rb"MATLAB", "a MATLAB .mat file", FROM_MATLAB),
    (rb"\x89HDF|CDF[\1\2]", "a MINC or HDF5 file", "Convert it with mnc2nii."),
    (rb"\s*(type\s*=\s*\w+-attribute|<AFNI_)", "an AFNI dataset (.HEAD and .BRIK)", "Convert it with 3dAFNItoNIFTI."),
    (rb"mrtrix image", "an MRtrix image", "Convert it with `mrconvert lesion.mif lesion.nii.gz`."),
    (rb"#!ascii label", "a FreeSurfer .label list", "Make a volume of it with mri_label2vol."),
    (rb"\s*FileVersion:", "a BrainVoyager VOI", _AS_VOLUME),
    (rb".*<GIFTI", "a GIFTI surface", _AS_VOLUME),
    (rb"# vtk|.*<VTKFile", "a VTK file", _AS_VOLUME),
    (rb"# (AmiraMesh|Avizo)", "an Amira file", _AS_VOLUME),
    (rb"Iout", "an ImageJ ROI", _AS_VOLUME),
    (rb".{252}(\xef\xff\xe9\xb0|\x2a\xe3\x89\xb8)", "a GIPL image", _AS_VOLUME),
    (rb"MATRIX7", "an ECAT image", _AS_VOLUME),
    (rb"# === DATA DESCRIPTION", "a Philips PAR header", "Convert it with dcm2niix."),
    (rb"\x93NUMPY", "a NumPy array, which has no place in the brain", "Save it as NIfTI, with its scan's affine."),
    (rb"version https://git-lfs", "a Git LFS pointer in place of the image", "Fetch the image with `git lfs pull`."),
    (rb"\S*/annex/objects/", "a git-annex link in place of the image", "Fetch the image with `datalad get`."),
    (rb"\Z", "empty", _ACCEPTED),
    (rb"[\t\r\n -\xff]+\Z", "text", _ACCEPTED),
]
_UNKNOWN = "of an unknown format, or voxels without their header, such as an .img without its .hdr (zip the two)"


def name_unread_format(start: bytes) -> InvalidInput:
    known = ((name, way_out) for magic, name, way_out in _FORMATS if re.match(magic, start, re.DOTALL))
    name, way_out = next(known, (_UNKNOWN, _ACCEPTED))
    return unreadable(f"seems to be {name}", way_out)
