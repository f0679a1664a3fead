"""Files to a scan and its mask in patient coordinates. The scan is a synthetic block with a mark on the left."""

from copy import deepcopy

import numpy as np
import pydicom
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from app.errors import AqError
from app.limits import Limits
from app.scans.reading import Request, read_pair
from app.uploads.members import Upload
from tests.support import dicom, files
from tests.support.phantoms import ball_on_the_left, dice, of_the_template

MARK = np.array([-25.0, 10, 8])
# For each position on the table, the patient's axes along the picture's columns and rows.
POSITIONS = {
    "HFS": "-x -y",
    "HFP": "+x +y",
    "HFDR": "-y +x",
    "HFDL": "+y -x",
    "FFS": "+x -y",
    "FFP": "-x +y",
    "FFDR": "+y +x",
    "FFDL": "-y -x",
    "sagittal": "-y -z",
    "coronal": "-x -z",
}


def block(position="HFS", tilt=0.0):
    across, down = (float(f"{axis[0]}1") * np.eye(3)["xyz".index(axis[1])] for axis in POSITIONS[position].split())
    matrix = np.column_stack([2 * across, 2.5 * down, 4 * (np.cross(across, down) + tilt * down)])
    matrix, shape = Rotation.from_euler("xyz", [9, -4, 6], degrees=True).as_matrix() @ matrix, np.array([64, 48, 26])
    affine = from_matvec(matrix, -matrix @ (shape - 1) / 2)
    distance = np.linalg.norm(apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1)) - MARK, axis=-1)
    return 100 * np.exp(-((distance / 9) ** 2)), (distance < 14).astype(np.uint8), affine


@pytest.fixture
def read(tmp_path):
    def reader(scan, mask, series=None, segment=None, **limits):
        def upload(number, name, content):
            (tmp_path / str(number)).write_bytes(content)
            return Upload(name, tmp_path / str(number))

        named = scan.items() if isinstance(scan, dict) else [("scan", scan)]
        uploads = [upload(number, *pair) for number, pair in enumerate([("mask", mask), *named])]
        return read_pair(Request(uploads[1:], uploads[0], series, segment, Limits(**limits)))

    return reader


def centre(volume):
    return apply_affine(volume.affine, ndimage.center_of_mass(volume.data))


def refusal(read, *arguments, **options):
    with pytest.raises(AqError) as raised:
        read(*arguments, **options)
    assert dicom.SECRET not in raised.value.detail
    return raised.value


@pytest.mark.parametrize("position", POSITIONS)
@pytest.mark.parametrize("order", [1, -1])
def test_left_and_right_come_from_patient_coordinates_alone(read, position, order):
    data, mask, affine = block(position)
    slices = dicom.series(data, affine, keep=range(26)[::order], PatientPosition="FFP")  # mostly a wrong one
    for scan in (dicom.as_files(slices), dicom.to_bytes(dicom.enhanced(slices))):
        pair = read(scan, files.nifti(mask, affine))
        assert centre(pair.scan) == pytest.approx(MARK, abs=0.1)
        assert pair.warnings == []
    for outline in (dicom.segmentation, dicom.structure_set):
        pair = read(dicom.as_files(slices), outline(slices, {"lesion": mask[:, :, ::order]}))
        assert centre(pair.mask) == pytest.approx(MARK, abs=0.5)
        assert dice(pair.mask.on_grid(affine, mask.shape) >= 0.5, mask) > 0.99


@pytest.mark.parametrize(
    "syntax", ["ImplicitVRLittleEndian", "RLELossless", "JPEGLosslessProcess14_1", "JPEGLSLossless", "JPEG2000Lossless"]
)
def test_compressions(read, syntax, tmp_path):
    data, mask, affine = block()
    slices = dicom.series(data, affine)
    recoded = [dicom.recoded(each, syntax, tmp_path) for each in slices]
    assert recoded[0].file_meta.TransferSyntaxUID != slices[0].file_meta.TransferSyntaxUID
    plain, packed = (read(dicom.as_files(each), files.nifti(mask, affine)).scan.data for each in (slices, recoded))
    assert np.array_equal(plain, packed)


def test_a_tilted_gantry_uneven_slices_and_stray_files(read):
    data, mask, affine = block(tilt=0.35)
    slices = dicom.series(data, affine, keep=[*range(14), *range(14, 26, 2)])
    index = deepcopy(slices[0])
    del index.Rows, index.PixelData
    localiser = dicom.series(*block("sagittal")[::2], "Localiser", 1, keep=[3, 4, 5])
    stray = {"DICOMDIR": dicom.to_bytes(index), "README.TXT": b"Open the viewer", "viewer.exe": b"MZ" + bytes(500)}
    packed = files.zipped(dicom.as_files(slices) | dicom.as_files(localiser, "first") | stray)
    pair = read(packed, files.nifti(mask, affine))
    assert centre(pair.scan) == pytest.approx(MARK, abs=0.3)
    assert pair.warnings == []


def test_choosing_among_series(read):
    data, mask, affine = block()
    t2, flair = dicom.series(data, affine), dicom.series(data[::-1], affine, "FLAIR", 4)
    both, drawn = dicom.as_files(flair, "a") | dicom.as_files(t2, "b"), files.nifti(mask, affine)
    error = refusal(read, both, drawn)
    assert error.code == "ambiguous_series" and "#1 'T2' (26 slices); #2 'FLAIR'" in error.detail
    assert refusal(read, both, drawn, series="DWI").code == "unknown_series"
    for name in ("t2", "3", "#1", t2[0].SeriesInstanceUID):
        assert centre(read(both, drawn, series=name).scan) == pytest.approx(MARK, abs=0.1)
    for outline in (dicom.segmentation(t2, {"a": mask}), dicom.structure_set(t2, {"a": mask})):
        assert centre(read(both, outline).scan) == pytest.approx(MARK, abs=0.1)
        assert refusal(read, both, outline, series="FLAIR").code == "mask_not_on_scan"


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP", "RTSTRUCT"])
def test_choosing_among_segments_and_keeping_gaps_and_holes(read, kind):
    data, mask, affine = block()
    slices, lesion = dicom.series(data, affine), mask & ~ndimage.binary_erosion(mask, np.ones((7, 7, 1)))
    lesion[5:12, 5:12, [0, 2]] = 1  # a second stroke, at the end of the scan and with an empty slice in it
    masks = {dicom.SECRET: mask[::-1], "Infarct": lesion}
    outline = dicom.structure_set(slices, masks) if kind == "RTSTRUCT" else dicom.segmentation(slices, masks, kind)
    scan = dicom.as_files(slices)
    assert refusal(read, scan, outline).code == "ambiguous_segment"
    assert refusal(read, scan, outline, segment="3").code == "unknown_segment"
    for name in ("2", "infarct"):
        assert dice(read(scan, outline, segment=name).mask.on_grid(affine, mask.shape) >= 0.5, lesion) > 0.99


def test_a_mask_must_lie_on_its_scan(read):
    data, mask, affine = block()
    scan = files.nifti(data, affine)
    assert (
        refusal(read, scan, files.nifti(mask, from_matvec(np.eye(3), [0, 0, 90]) @ affine)).code == "mask_not_on_scan"
    )
    turned = from_matvec(Rotation.from_euler("x", 8, degrees=True).as_matrix()) @ affine
    assert [warning.code for warning in read(scan, files.nifti(mask, turned)).warnings] == ["mask_on_other_axes"]
    assert refusal(read, scan, files.nifti(0 * mask, affine)).code == "empty_mask"
    head, drawn, placed = of_the_template()
    assert refusal(read, files.nifti(drawn, placed), files.nifti(head, placed)).code == "not_a_mask"


def test_what_is_wrong_with_a_series_is_said_without_its_tags(read):
    data, mask, affine = block()
    slices, drawn = dicom.series(data, affine), files.nifti(mask, affine)
    whole, pictures = dicom.as_files(slices), deepcopy(slices)
    for each in pictures:
        del each.ImagePositionPatient
    cut_short = {name: content[:-3000] for name, content in whole.items()}
    for scan, words in [
        (dicom.as_files(slices[:1]), "Send the whole series"),
        (dicom.as_files(slices[:8] + slices[14:]), "gap of 28 mm"),
        (dicom.as_files(pictures), "left and right can't be told apart"),
        (cut_short, "corrupt"),
        (files.zipped({f"{dicom.SECRET}.txt": b"a letter"}), "The scan: "),
    ]:
        assert words in refusal(read, scan, drawn).detail
    assert refusal(read, whole, dicom.to_bytes(slices[0])).code == "not_a_mask"
    assert "AQ_MAX_SCAN_SLICES" in refusal(read, whole, drawn, max_scan_slices=25).detail


def test_outlines_on_a_real_series(read, shared):
    path = shared / "scans/dicom/t1_2d_HFDR.zip"
    slices, data, affine = dicom.read_zip(path)
    mask = ball_on_the_left(data, affine)
    for outline in (dicom.segmentation, dicom.structure_set):
        pair = read(path.read_bytes(), outline(slices, {"lesion": mask}))
        assert dice(pair.mask.on_grid(affine, mask.shape) >= 0.5, mask) > 0.99


def test_a_segmentation_that_another_program_wrote(read, shared):
    path = shared / "scans/dicom/seg/liver_seg.dcm"
    scan = files.nifti(np.arange(64.0**3).reshape(64, 64, 64), from_matvec(9 * np.eye(3), [-280, -280, -400]))
    assert read(scan, path.read_bytes()).mask.data.sum() == pydicom.dcmread(path).pixel_array.sum()
