"""Synthetic masks and cohorts, written with nibabel and so without the code under test."""

import io
import struct
import tarfile
import zipfile
import zlib
from functools import cache

import nibabel
import numpy as np
from isal import igzip

from app.cohorts.synthetic import synthetic_cohort, synthetic_lesion, with_bedside_scores
from tests.support import SHARED
from tests.support.once import once_in_a_run

FSL = np.array([[-1.0, 0, 0, 90], [0, 1, 0, -126], [0, 0, 1, -72], [0, 0, 0, 1]])


def gzipped(content):
    return igzip.compress(content, 1, mtime=0)


def nifti(data, affine=FSL, kind=nibabel.Nifti1Image, endianness="<", **fields):
    """Uncompressed. `fields` overwrite the header's, and the data are stored exactly as given."""
    header = kind.header_class(endianness=endianness)
    header.set_data_shape(data.shape)
    header.set_data_dtype(data.dtype)
    header.set_sform(affine, 4)
    header.set_qform(affine, 4)
    header["vox_offset"] = header.single_vox_offset
    for name, value in fields.items():
        header[name] = value
    return header.binaryblock + bytes(4) + data.astype(header.get_data_dtype()).tobytes("F")


def cropped(volume, affine=FSL, margin=0):
    flat = volume.any(axis=2)
    filled = [np.flatnonzero(each) for each in (flat.any(axis=1), flat.any(axis=0), volume.any(axis=(0, 1)))]
    box = [slice(max(axis[0] - margin, 0), axis[-1] + 1 + margin) for axis in filled]
    return volume[tuple(box)], affine @ nibabel.affines.from_matvec(np.eye(3), [axis.start for axis in box])


def reoriented(data, affine, order, flips):
    image = nibabel.Nifti1Image(data, affine, dtype=data.dtype).as_reoriented(np.column_stack([order, flips]))
    return np.asarray(image.dataobj), image.affine


def on_grid(volume, shape, x_step, first_voxel):
    affine = nibabel.affines.from_matvec(np.diag([x_step, 1.0, 1.0]), first_voxel)
    places = nibabel.affines.apply_affine(np.linalg.inv(affine) @ FSL, np.argwhere(volume))
    data = np.zeros(shape, np.uint8)
    data[tuple(np.rint(places).astype(int).T)] = 1
    return data, affine


def small_file(lesion):
    return gzipped(nifti(*cropped(lesion.to_volume())))


def zipped(members, compression=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", compression, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, compression, 1)
    return packed.getvalue()


def raw_zip(entries):
    """Each entry is the name as bytes, the method, the checksum, the size, and the stored bytes. No flag is set."""
    body = index = b""
    for name, method, checksum, size, stored in entries:
        shared = struct.pack("<5H3I2H", 21, 0, method, 0, 33, checksum, len(stored), size, len(name), 0)
        index += b"PK\1\2\x15\0" + shared + struct.pack("<3H2I", 0, 0, 0, 0, len(body)) + name
        body += b"PK\3\4" + shared + name + stored
    return body + index + b"PK\5\6" + struct.pack("<4H2IH", 0, 0, len(entries), len(entries), len(index), len(body), 0)


def deflate64(members, checksum=None):
    """Deflate64 differs from Deflate only in its longest matches, which short pieces never have."""

    def packed(content):
        packer = zlib.compressobj(wbits=-15)
        pieces = (content[start : start + 256] for start in range(0, len(content), 256))
        return b"".join(packer.compress(piece) + packer.flush(zlib.Z_SYNC_FLUSH) for piece in pieces) + packer.flush()

    return raw_zip(
        [(name.encode(), 9, checksum or zlib.crc32(data), len(data), packed(data)) for name, data in members.items()]
    )


def tarred(members):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


def csv_of(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(map(str, row)) + end for row in rows)


@cache
def volume():
    """A synthetic patient's 55 mL lesion, who is in no cohort."""
    return synthetic_lesion(np.random.default_rng(3), 55).to_volume()


@cache
def mask():
    return gzipped(nifti(*cropped(volume())))


_synthetic_cohort = once_in_a_run(synthetic_cohort)


def patients(n=48, seed=0):
    return _synthetic_cohort(n, seed)


@once_in_a_run
def _files(n, seed):
    return [small_file(lesion) for lesion in patients(n, seed).patients.lesions]


def masks(n=48, seed=0):
    return {f"p{number:02}.nii.gz": content for number, content in enumerate(_files(n, seed), 1)}


def rows(n=48, seed=0):
    people = zip(patients(n, seed).scores.tolist(), patients(n, seed).patients.values[:, 0], strict=True)
    return [["id", "aq", "age", "sex"]] + [
        [f"p{i:02}", aq, int(age), "FM"[i % 2]] for i, (aq, age) in enumerate(people, 1)
    ]


@cache
def cohort(n=48, seed=0):
    return zipped(masks(n, seed)), csv_of(rows(n, seed))


@cache
def cohort_with_scores():
    """With made-up bedside scores, which a quarter of the patients lack."""
    optional = with_bedside_scores(patients()).optional
    cells = [
        list(optional),
        *(["" if np.isnan(value) else int(value) for value in row] for row in zip(*optional.values(), strict=True)),
    ]
    return cohort()[0], csv_of(row + more for row, more in zip(rows(), cells, strict=True))


def shared_masks(name):
    return sorted((SHARED / name / "lesions").iterdir())


def shared_cohort(name):
    packed = zipped({path.name: path.read_bytes() for path in shared_masks(name)}, zipfile.ZIP_STORED)
    return packed, (SHARED / name / "scores.csv").read_bytes()
