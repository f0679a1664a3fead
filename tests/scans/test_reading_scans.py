"""Files to a scan and its mask in patient coordinates. The scan is a synthetic block with a mark on the left."""

import io
from copy import deepcopy

import numpy as np
import pydicom
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from app.errors import AqError
from app.scans.reading import read_pair
from app.scans.tasks import NormalisationTask
from app.system.limits import Limits
from app.uploads.members import Upload
from tests.support import dicom, files
from tests.support.fuzzing import mutations
from tests.support.phantoms import ball_on_the_left, dice, template_in_slices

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
        return read_pair(NormalisationTask(uploads[1:], uploads[0], series, segment, Limits(**limits)))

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
    single, drawn = dicom.as_files(slices), {"lesion": mask[:, :, ::order]}
    for scan, outline in [
        (dicom.to_bytes(dicom.enhanced(slices)), files.nifti(mask, affine)),
        (single, dicom.segmentation(slices, drawn)),
        (single, dicom.structure_set(slices, drawn)),
    ]:
        pair = read(scan, outline)
        assert centre(pair.head.tissue) == pytest.approx(MARK, abs=0.1)
        assert centre(pair.mask) == pytest.approx(MARK, abs=0.5)
        assert dice(pair.mask.on_grid(affine, mask.shape) >= 0.5, mask) > 0.99
        assert pair.warnings == []


@pytest.mark.parametrize(
    "syntax", ["ImplicitVRLittleEndian", "RLELossless", "JPEGLosslessProcess14_1", "JPEGLSLossless", "JPEG2000Lossless"]
)
def test_compressions(read, syntax, tmp_path):
    data, mask, affine = block()
    slices = dicom.series(data, affine, keep=range(8, 22))
    recoded = [dicom.recoded(each, syntax, tmp_path) for each in slices]
    assert recoded[0].file_meta.TransferSyntaxUID != slices[0].file_meta.TransferSyntaxUID
    plain, packed = (
        read(dicom.as_files(each), files.nifti(mask, affine)).head.tissue.data for each in (slices, recoded)
    )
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
    assert centre(pair.head.tissue) == pytest.approx(MARK, abs=0.3)
    assert pair.warnings == []


def test_choosing_among_series(read):
    data, mask, affine = block()
    t2, flair = dicom.series(data, affine), dicom.series(data[::-1], affine, "FLAIR", 4)
    both, drawn = dicom.as_files(flair, "a") | dicom.as_files(t2, "b"), files.nifti(mask, affine)
    error = refusal(read, both, drawn)
    assert error.code == "ambiguous_series" and "#1 'T2' (26 slices); #2 'FLAIR'" in error.detail
    assert refusal(read, both, drawn, series="DWI").code == "unknown_series"
    for name in ("t2", "3", "#1", t2[0].SeriesInstanceUID):
        assert centre(read(both, drawn, series=name).head.tissue) == pytest.approx(MARK, abs=0.1)
    for outline in (dicom.segmentation(t2, {"a": mask}), dicom.structure_set(t2, {"a": mask})):
        assert centre(read(both, outline).head.tissue) == pytest.approx(MARK, abs=0.1)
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


@pytest.mark.slow
def test_a_mask_must_lie_on_its_scan(read):
    data, mask, affine = block()
    scan = files.nifti(data, affine)
    assert (
        refusal(read, scan, files.nifti(mask, from_matvec(np.eye(3), [0, 0, 90]) @ affine)).code == "mask_not_on_scan"
    )
    turned = from_matvec(Rotation.from_euler("x", 8, degrees=True).as_matrix()) @ affine
    assert [warning.code for warning in read(scan, files.nifti(mask, turned)).warnings] == ["mask_on_other_axes"]
    assert refusal(read, scan, files.nifti(0 * mask, affine)).code == "empty_mask"
    head, drawn, placed = template_in_slices()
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


def codes(pair):
    return [warning.code for warning in pair.warnings]


def millilitres(volume):
    return volume.data.sum() * volume.voxel_mm.prod() / 1000


@pytest.mark.parametrize("outline", [dicom.segmentation, dicom.structure_set])
def test_an_outline_keeps_the_thickness_of_the_slices_that_it_was_drawn_on(read, outline):
    data, mask, affine = block()
    thick = dicom.series(data, affine)
    thin = dicom.series(
        data.repeat(4, 2), affine @ np.diag([1, 1, 0.25, 1]), frame_of_reference=thick[0].FrameOfReferenceUID
    )
    pair = read(dicom.as_files(thin), outline(thick, {"lesion": mask}))
    assert millilitres(pair.mask) == pytest.approx(mask.sum() * 0.02, rel=0.05)
    assert codes(pair) == ["incomplete_outline", "mask_from_other_series"]
    skipping = read(dicom.as_files(thick), outline(thick, {"lesion": mask * (np.arange(26) % 2)}))
    assert codes(skipping) == ["incomplete_outline"]


def changed(content, change):
    dataset = pydicom.dcmread(io.BytesIO(content))
    change(dataset)
    return dicom.to_bytes(dataset)


def test_contours_that_overlap_are_joined(read):
    data, mask, affine = block()
    slices, other = dicom.series(data, affine), np.roll(mask, 4, 0)

    def into_one(dataset):
        dataset.ROIContourSequence[0].ContourSequence.extend(dataset.ROIContourSequence.pop().ContourSequence)

    pair = read(dicom.as_files(slices), changed(dicom.structure_set(slices, {"a": mask, "b": other}), into_one))
    assert dice(pair.mask.on_grid(affine, mask.shape) >= 0.5, mask | other) > 0.99


def test_outlines_as_other_programs_write_them(read):
    data, mask, affine = block()
    slices = dicom.series(data, affine)

    def with_new_frame(dataset):
        dataset.ReferencedFrameOfReferenceSequence[0].FrameOfReferenceUID = pydicom.uid.generate_uid()

    def with_ones(dataset):
        dataset.PixelData = (dataset.pixel_array > 0).astype(np.uint8).tobytes()

    for outline in (
        changed(dicom.structure_set(slices, {"a": mask}), with_new_frame),
        changed(dicom.segmentation(slices, {"a": mask}, "FRACTIONAL"), with_ones),
    ):
        pair = read(dicom.as_files(slices), outline)
        assert dice(pair.mask.on_grid(affine, mask.shape) >= 0.5, mask) > 0.99 and pair.warnings == []


def test_a_mask_on_another_grid_warns_and_a_cut_out_or_a_finer_one_does_not(read):
    data, mask, affine = block()
    scan, finer = files.nifti(data, affine), affine @ from_matvec(np.diag([0.5, 0.5, 1]), [-0.25, -0.25, 0])
    for drawn, expected in [
        (files.cropped(mask, affine), []),
        ((mask.repeat(2, 0).repeat(2, 1), finer), []),
        ((mask, affine @ from_matvec(np.eye(3), [5, 0, 0])), ["mask_on_other_grid"]),
        ((mask[3:], affine @ from_matvec(np.eye(3), [3.4, 0, 0.5])), ["mask_from_other_series"]),
    ]:
        assert codes(read(scan, files.nifti(*drawn))) == expected
    native = files.nifti(np.ones((128, 128, 128), np.uint8), from_matvec(2 * np.eye(3), [-128] * 3))
    assert "MNI space already" in read(native, files.nifti(files.volume())).warnings[0].detail


@pytest.mark.parametrize("tag", ["EchoTime", "DiffusionBValue", "TemporalPositionIdentifier"])
def test_the_volumes_of_a_series_are_told_apart_before_instance_numbers(read, tag):
    data, mask, affine = block()
    first = dicom.series(data, affine, **{tag: 1})
    second = dicom.series(data[::-1], affine, **{tag: 2, "SeriesInstanceUID": first[0].SeriesInstanceUID})
    mixed = [each for k, both in enumerate(zip(first, second, strict=True)) for each in both[:: (-1) ** k]]
    assert centre(read(dicom.as_files(mixed), files.nifti(mask, affine)).head.tissue) == pytest.approx(MARK, abs=0.1)


def test_a_damaged_file_counts_only_against_its_own_series(read):
    data, mask, affine = block()
    t2, flair = dicom.series(data, affine), dicom.series(data, affine, "FLAIR", 4)
    flair[3].ImageOrientationPatient = [1, 0, 0]
    both = dicom.as_files(t2, "a") | dicom.as_files(flair, "b")
    assert read(both, dicom.segmentation(t2, {"a": mask})).warnings == []
    assert "corrupt" in refusal(read, both, files.nifti(mask, affine), series="FLAIR").detail


def test_a_padded_mr_is_no_ct(read):
    data, mask, affine = block()
    padded = np.where(np.arange(64)[:, None, None] < 12, -2000, 100 + 20 * data)
    slices = dicom.series(
        padded + 2000, affine, RescaleSlope=round((padded.max() + 2000) / 2000, 4), RescaleIntercept=-2000
    )
    for scan in (files.nifti(padded, affine), dicom.as_files(slices)):
        assert read(scan, files.nifti(mask, affine)).head.tissue.data.max() > 1000


@pytest.mark.parametrize("kind", ["MOSAIC", "VFRAME"])
def test_a_tiled_series_is_told_to_convert(read, kind):
    data, mask, affine = block()
    tiled = dicom.series(data, affine, ImageType=["ORIGINAL", "PRIMARY", "DIFFUSION", kind])
    assert "dcm2niix" in refusal(read, dicom.as_files(tiled), files.nifti(mask, affine)).detail


@pytest.mark.slow
def test_damaged_outlines_and_series_give_a_result_or_one_of_our_errors(read):
    data, mask, affine = block()
    slices = dicom.series(data[::4, ::4], affine @ np.diag([4, 4, 1, 1]), keep=range(8, 20))
    mask = mask[::4, ::4, 8:20]
    scan, outlines = (
        dicom.as_files(slices),
        [each(slices, {"a": mask}) for each in (dicom.segmentation, dicom.structure_set)],
    )
    name, seen = min(scan), set()
    damaged = [(scan, each) for each in mutations(outlines, 60)]
    for arguments in damaged + [(scan | {name: each}, outlines[1]) for each in mutations([scan[name]], 40, 1000)]:
        try:
            seen.add(type(read(*arguments)).__name__)
        except AqError as error:
            seen.add(error.code)
    assert {"ScanWithMask", "unreadable_file"} <= seen


def test_segment_picks_one_label_of_an_image(tmp_path):
    scan, mask, affine = block()
    (tmp_path / "scan").write_bytes(files.nifti(scan, affine))
    (tmp_path / "mask").write_bytes(files.nifti(2 * mask + np.roll(mask, 25, axis=0), affine))

    def marked(segment):
        uploads = [Upload("scan", tmp_path / "scan")], Upload("mask", tmp_path / "mask")
        return read_pair(NormalisationTask(*uploads, None, segment, Limits())).mask

    second = marked("2")
    assert (second.data.sum(), marked(None).data.sum()) == (mask.sum(), 2 * mask.sum())
    assert apply_affine(second.affine, np.argwhere(second.data).mean(axis=0)) == pytest.approx(MARK, abs=1)
    for segment, cause in (("3", "No voxel has the label 3"), ("lesion", "a label's number")):
        with pytest.raises(AqError, match=cause):
            marked(segment)
