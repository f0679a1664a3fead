"""One lesion, saved as different programs and people would save it."""

import io
import struct
import zlib
from functools import cache

import nibabel
import nrrd
import numpy as np
from PIL import Image
from scipy import ndimage

from app.lesions import template
from tests.support.files import FSL, cropped, deflate64, gzipped, nifti, on_grid, reoriented, tarred, volume, zipped

MIRROR = np.diag([-1.0, 1, 1, 1])


@cache
def box():
    return cropped(volume(), margin=6)


def valued(lesion, background=0, dtype=np.float32, **fields):
    return nifti(np.where(box()[0], lesion, background).astype(dtype), box()[1], **fields)


def plain(**fields):
    return nifti(*box(), **fields)


def moved(matrix):
    return nifti(box()[0], matrix @ box()[1])


def noise(size):
    return np.random.default_rng(0).uniform(-size, size, box()[0].shape)


def soft(scale):
    """Above half of the scale exactly in the lesion."""
    return valued(scale * (0.76 + noise(0.24)), scale * 0.4 * ndimage.uniform_filter(box()[0].astype(float), 5))


def pair():
    header = plain(magic=b"ni1", vox_offset=0)[:348]
    return {"lesion.HDR": header, "lesion.IMG": box()[0].tobytes("F")}


def mgh():
    return nibabel.MGHImage(*reoriented(*box(), (0, 2, 1), (1, 1, -1))).to_bytes()


def slicer(space="left-posterior-superior", signs=(-1, -1, 1), encoding="gzip", **fields):
    data, affine = reoriented(*box(), (1, 0, 2), (1, -1, 1))
    world = affine[:3] * np.array(signs)[:, None]
    header = {"space": space, "space directions": world[:, :3].T, "space origin": world[:, 3], "encoding": encoding}
    nrrd.write(
        file := io.BytesIO(), data.astype(np.int16), {k: v for k, v in (header | fields).items() if v is not None}
    )
    return file.getvalue()


def detached_nrrd(encoding="gzip", suffix=".raw.gz"):
    header, _, voxels = slicer(encoding=encoding).partition(b"\n\n")
    return zipped({"a.seg.nhdr": header + f"\ndata file: a.seg{suffix}\n".encode(), f"a.seg{suffix}": voxels})


def slicer_layers():
    """Two segments that overlap, and together make the lesion."""
    data, affine = box()
    rows = np.arange(data.shape[1])[:, None]
    layers = np.stack([data * (rows < 0.6 * len(rows)), data * (rows > 0.4 * len(rows))]).astype(np.uint8)
    directions = np.vstack([np.full(3, np.nan), affine[:3, :3].T])
    header = {"space": "right-anterior-superior", "space directions": directions, "space origin": affine[:3, 3]}
    nrrd.write(file := io.BytesIO(), layers, header | {"Segment0_Name": "infarct", "Segment1_Name": "cavity"})
    return file.getvalue()


def metaimage(compressed=True, big_endian=False, voxel_file="LOCAL", **changes):
    """The header and the voxels. The axes are rotated, so that rows taken for columns would show."""
    data, affine = reoriented(*box(), (1, 2, 0), (1, -1, 1))
    world = affine[:3] * np.array([[-1], [-1], [1]])
    fields = (
        {
            "ObjectType": "Image",
            "NDims": 3,
            "BinaryData": True,
            "BinaryDataByteOrderMSB": big_endian,
            "CompressedData": compressed,
            "TransformMatrix": " ".join(map(str, world[:, :3].T.ravel())),
            "Offset": " ".join(map(str, world[:, 3])),
            "ElementSpacing": "1 1 1",
            "DimSize": " ".join(map(str, data.shape)),
            "ElementType": "MET_SHORT",
        }
        | changes
        | {"ElementDataFile": voxel_file}
    )
    voxels = data.astype(">i2" if big_endian else "<i2").tobytes("F")
    header = "".join(f"{name} = {value}\n" for name, value in fields.items() if value is not None)
    return header.encode(), zlib.compress(voxels) if compressed else voxels


def parts(count, along):
    """The lesion as numbered slabs."""
    index = np.indices(box()[0].shape)[along]
    return valued(1 + index * count // (index.max() + 1), dtype=np.int16)


def parcels(count):
    shape = box()[0].shape
    labels = np.random.default_rng(0).integers(1, count + 1, [length // 5 + 1 for length in shape])
    return valued(labels[tuple(np.indices(shape) // 5)], dtype=np.int16)


def interpolated(label, dtype=np.float32):
    """Soft edges around a plateau, and above half of it exactly in the lesion."""
    blurred = ndimage.uniform_filter(box()[0].astype(float), 3)
    edges = np.where(box()[0], np.maximum(blurred, 0.6), np.minimum(blurred, 0.4)) * label
    return nifti((edges if dtype is np.float32 else edges.round()).astype(dtype), box()[1])


def on_scanner_grid(shape=(256, 256, 30), steps=(0.9375, 0.9375, 5), code=1, first=None):
    first = -(np.array(shape) - 1) * steps / 2 if first is None else first
    affine = nibabel.affines.from_matvec(np.diag(steps), first)
    to_fsl = np.linalg.inv(FSL) @ affine
    data = ndimage.affine_transform(volume(), to_fsl, output_shape=shape, order=0)
    return gzipped(nifti(data, affine, sform_code=code, qform_code=0))


def shifted(by, **fields):
    return gzipped(nifti(volume(), nibabel.affines.from_matvec(np.eye(3), by) @ FSL, **fields))


def picture():
    Image.new("L", (64, 64)).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def with_mirrored_sform():
    return plain(srow_x=(MIRROR @ box()[1])[0])


def bad_checksum():
    content = gzipped(plain())
    return content[:-8] + struct.pack("<I", 1) + content[-4:]


SAME = {
    "nii": plain,
    "whole FSL grid": lambda: gzipped(nifti(volume())),
    "NIfTI-2": lambda: plain(kind=nibabel.Nifti2Image),
    "big-endian": lambda: valued(1, endianness=">"),
    "big-endian NIfTI-2": lambda: valued(1, dtype=np.int16, endianness=">", kind=nibabel.Nifti2Image),
    **{
        dtype: lambda dtype=dtype: valued(1, dtype=dtype)
        for dtype in ("int8", "uint16", "int64", "float64", "complex64")
    },
    "gzip members": lambda: gzipped(plain()[:100]) + gzipped(b"") + gzipped(plain()[100:]) + bytes(64),
    "gzipped twice": lambda: gzipped(gzipped(plain())),
    "header extension": lambda: plain(vox_offset=400)[:352] + bytes(48) + plain()[352:],
    "voi with junk qform": lambda: gzipped(plain(qform_code=0, quatern_b=7, qoffset_x=np.nan)),
    "pair in a zip": lambda: zipped(pair()),
    "in a tar.gz": lambda: gzipped(tarred({"a/lesion.nii": plain(), "a/._lesion.nii": b"junk"})),
    "mgh": mgh,
    "mgz": lambda: gzipped(mgh()),
    "FreeSurfer label volume": lambda: gzipped(struct.pack(">i", 257) + mgh()[4:]),
    "detached nrrd": detached_nrrd,
    "detached nrrd, raw": lambda: detached_nrrd("raw", ".raw"),
    "mha": lambda: b"".join(metaimage()),
    "mha, plain and big-endian": lambda: b"".join(metaimage(False, True)),
    "mhd": lambda: zipped(dict(zip(("a.mhd", "a.zraw"), metaimage(voxel_file="a.zraw"), strict=True))),
    "Deflate64": lambda: deflate64({"lesion.nii": plain()}),
    "scanner qform beside an MNI sform": lambda: plain(qform_code=1, qoffset_y=40),
    "padded to 256": lambda: gzipped(
        nifti(*on_grid(volume(), (256, 256, 256), -1, (127, -145, -109)), sform_code=1, qform_code=0)
    ),
    "nrrd LPS": slicer,
    "nrrd RAS raw": lambda: slicer("right-anterior-superior", (1, 1, 1), "raw"),
    "nrrd bzip2": lambda: slicer(encoding="bzip2"),
    "axes permuted and flipped": lambda: nifti(*reoriented(*box(), (2, 0, 1), (-1, 1, -1))),
    "SPM grid": lambda: gzipped(nifti(*on_grid(volume(), (181, 217, 181), -1, (90, -126, -72)))),
    "MRIcron grid": lambda: gzipped(nifti(*on_grid(volume(), (181, 217, 181), 1, (-90, -125, -71)))),
    "Clinical Toolbox grid": lambda: gzipped(nifti(*on_grid(volume(), (157, 189, 136), -1, (78, -112, -50)))),
    "ICBM 2009c grid": lambda: gzipped(nifti(*on_grid(volume(), (193, 229, 193), 1, (-96, -132, -78)))),
    "affine off by rounding": lambda: nifti(box()[0], box()[1] + 1e-3 * np.array([[1, -1, 1, -1]] * 3 + [[0] * 4])),
    "affine in metres": lambda: nifti(box()[0], np.diag([1e-3, 1e-3, 1e-3, 1]) @ box()[1], xyzt_units=1),
    "value 255": lambda: valued(255, dtype=np.uint8),
    "100 by slope 0.01": lambda: valued(100, dtype=np.uint8, scl_slope=0.01, scl_inter=0),
    "intercept": lambda: valued(-32767, -32768, np.int16, scl_slope=1, scl_inter=32768),
    "0.99999998": lambda: valued(0.99999998, dtype=np.float64),
    "1.00000006": lambda: valued(1.00000006),
    "slope 0": lambda: plain(scl_slope=0, scl_inter=5),
    "slope NaN": lambda: plain(scl_slope=np.nan),
    "NaN background": lambda: valued(1, np.nan),
    "rounding noise": lambda: valued(1 + noise(1e-6), noise(1e-6)),
    "fourth dimension": lambda: nifti(box()[0][..., None], box()[1]),
    "sform alone": lambda: plain(qform_code=0),
    "qform alone": lambda: plain(sform_code=0, srow_x=(MIRROR @ box()[1])[0]),
    "form code 1": lambda: plain(sform_code=1, qform_code=1),
}

# The same voxels, with a warning.
WARNED = {
    "probabilities": (lambda: soft(1), "thresholded"),
    "percentages": (lambda: soft(100), "thresholded"),
    "soft bytes": (lambda: soft(255), "thresholded"),
    "peak below full scale": (lambda: valued(0.6, 0.4 * ndimage.binary_dilation(box()[0])), "thresholded"),
    "spline overshoot": (lambda: valued(110 + noise(20), noise(15)), "thresholded"),
    "labels": (lambda: valued(2 + np.sign(noise(1)), dtype=np.uint8), "labels_merged"),
    "60 slabs across the rows": (lambda: parts(60, 1), "labels_merged"),
    "60 slabs along the rows": (lambda: parts(60, 0), "labels_merged"),
    "12 parcels": (lambda: parcels(12), "labels_merged"),
    "255 parcels": (lambda: parcels(255), "labels_merged"),
    "1,000 parcels": (lambda: parcels(1000), "labels_merged"),
    "Slicer's layers": (slicer_layers, "labels_merged"),
    "label 2, interpolated": (lambda: interpolated(2), "thresholded"),
    "label 1,000, interpolated": (lambda: interpolated(1000), "thresholded"),
    "whole percentages": (lambda: interpolated(100, np.uint8), "thresholded"),
    "few grey levels": (
        lambda: valued(
            255,
            64 * ndimage.binary_dilation(box()[0]).astype(int) + 32 * ndimage.binary_dilation(box()[0], iterations=2),
            np.uint8,
        ),
        "thresholded",
    ),
}

# With what the warning names.
IN_DOUBT = {
    "origin in the middle": (lambda: shifted([0, 17, -19]), "template's shape"),
    "forms 25 mm apart": (lambda: shifted([0, 0, 0], sform_code=1, qoffset_y=-101), "25 mm apart"),
    "two MNI forms 4 mm apart": (lambda: plain(qoffset_z=box()[1][2, 3] + 4), "4 mm apart"),
    "Talairach box": (lambda: on_scanner_grid((161, 191, 151), (-1, -1, 1), 3, (80, 80, -65)), "Talairach"),
    "a 1 mm scan's grid": (lambda: on_scanner_grid((176, 256, 256), (1, 1, 1)), "no template's"),
    "a scanner's voxels, cropped": (lambda: on_scanner_grid((90, 130, 20), first=(-80, -70, -30)), "a scanner's"),
}

REFUSED = {
    "forms disagree": (with_mirrored_sform, "ambiguous_orientation", "mirror"),
    "no form": (lambda: plain(sform_code=0, qform_code=0), "ambiguous_orientation", "neither"),
    "Analyze": (lambda: zipped(pair() | {"lesion.HDR": plain(magic=b"")[:348]}), "ambiguous_orientation", "Analyze"),
    "nrrd without a space": (lambda: slicer(space=None), "ambiguous_orientation", "NRRD"),
    "mgh without orientation": (lambda: mgh()[:28] + bytes(2) + mgh()[30:], "ambiguous_orientation", "MGH"),
    "oblique": (
        lambda: moved(nibabel.affines.from_matvec(nibabel.eulerangles.euler2mat(x=0.1))),
        "not_in_mni_space",
        "Normalise",
    ),
    "origin in a corner": (lambda: gzipped(nifti(volume(), np.eye(4))), "not_in_mni_space", "corner"),
    "outside the brain": (
        lambda: moved(nibabel.affines.from_matvec(np.eye(3), [0, 0, 95])),
        "not_in_mni_space",
        "outside",
    ),
    "off the grid": (lambda: moved(nibabel.affines.from_matvec(np.eye(3), [900, 0, 0])), "not_in_mni_space", "100%"),
    "anatomical scan": (lambda: gzipped(nifti(template.anatomy())), "not_a_mask", "anatomical"),
    "scan from 0 to 1": (lambda: gzipped(nifti(template.anatomy() / np.float32(400))), "not_a_mask", "anatomical"),
    "scan in 12 bits": (lambda: gzipped(nifti(template.anatomy() * np.int16(16))), "not_a_mask", "anatomical"),
    "inverted": (lambda: gzipped(nifti(1 - volume())), "not_a_mask", "inverted"),
    "inverted and cropped": (lambda: valued(0, 1), "not_a_mask", "inverted"),
    "several volumes": (lambda: nifti(np.stack([box()[0]] * 2, -1), box()[1]), "not_a_mask", "2 volumes"),
    "infinite": (lambda: valued(np.inf), "not_a_mask", "infinite"),
    "empty": (lambda: valued(0), "empty_mask", "every value is 0"),
    "faint": (lambda: valued(0.3), "empty_mask", "0.3"),
    "cut short": (lambda: plain()[:-9], "unreadable_file", "cut short"),
    "gzip cut short": (lambda: gzipped(plain())[:-4], "unreadable_file", "cut short"),
    "bad checksum": (bad_checksum, "unreadable_file", "corrupt"),
    "hdr alone": (lambda: pair()["lesion.HDR"], "unreadable_file", ".img"),
    "background 1, cropped": (lambda: valued(2, 1), "not_a_mask", "background"),
    "background 1": (lambda: gzipped(nifti(1 + volume())), "not_a_mask", "background"),
    "thick slices": (on_scanner_grid, "not_in_mni_space", "a scanner's"),
    "micrometres": (lambda: plain(xyzt_units=3), "unreadable_file", "micrometre"),
    "mha without directions": (lambda: b"".join(metaimage(TransformMatrix=None)), "ambiguous_orientation", "MetaImage"),
    "mhd alone": (lambda: metaimage(voxel_file="a.zraw")[0], "unreadable_file", ".zraw"),
    "AFNI": (
        lambda: zipped({"a+tlrc.HEAD": b"\ntype = string-attribute\nname = TYPESTRING\n", "a+tlrc.BRIK.gz": bytes(99)}),
        "unreadable_file",
        "3dAFNItoNIFTI",
    ),
    "MRtrix": (lambda: gzipped(b"mrtrix image\ndim: 9,9,9\nEND\n" + bytes(729)), "unreadable_file", "mrconvert"),
    "Analyze with SPM's .mat": (
        lambda: zipped(pair() | {"lesion.HDR": plain(magic=b"")[:348], "lesion.mat": bytes(99)}),
        "ambiguous_orientation",
        ".mat",
    ),
    "Deflate64 with a bad checksum": (lambda: deflate64({"a": plain()}, checksum=1), "unreadable_file", "corrupt"),
    "nhdr alone": (
        lambda: slicer().replace(b"encoding:", b"data file: other.raw\nencoding:"),
        "unreadable_file",
        "elsewhere",
    ),
    "DICOM": (lambda: bytes(128) + b"DICM" + bytes(500), "unreadable_file", "DICOM"),
    "picture": (picture, "unreadable_file", "PNG"),
    "no bytes": (lambda: b"", "unreadable_file", "empty"),
}


def at_resolution(data, steps):
    """`data` on the FSL grid, with voxels of 2 or 0.5 mm along some axes."""
    affine = FSL.copy()
    for axis, step in enumerate(steps):
        if step == 2:
            data = data.take(range(0, data.shape[axis], 2), axis)
        elif step == 0.5:
            data = data.repeat(2, axis)
            affine[axis, 3] -= 0.25 * affine[axis, axis]
        affine[axis, axis] *= step
    return gzipped(nifti(data, affine))
