"""Synthetic DICOM files, written with pydicom and highdicom and so without the code under test.

A volume's axes are its columns, rows and slices, and its affine is nibabel's.
"""

import io
import zipfile
from copy import deepcopy

import contourpy
import gdcm
import highdicom
import numpy as np
import pydicom
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.sr.codedict import codes

SECRET = "CONFIDENTIAL"  # stands in every tag that could identify a patient
KOREAN = {"SpecificCharacterSet": ["", "ISO 2022 IR 149"], "PatientName": "Hong^Gildong=洪^吉洞=홍^길동"}
JAPANESE = {"SpecificCharacterSet": ["", "ISO 2022 IR 87"], "PatientName": "Yamada^Tarou=山田^太郎"}
UNTIDY = {"PatientSex": "U", "PatientBirthDate": "00000000", "StudyTime": "12:30:05", "SliceThickness": None}
_LPS = np.diag([-1.0, -1, 1, 1])


def _item(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def _numbers(values):
    return [round(float(value), 6) for value in values]


def series(data, affine, description="T2", number=3, keep=None, frame_of_reference=None, **tags):
    """One dataset for each slice, or for those in `keep`."""
    lps, stored = _LPS @ affine, np.rint(np.maximum(data, 0) * 2000 / data.max()).astype(np.uint16)
    spacing = np.linalg.norm(lps[:3, :3], axis=0)
    common = {
        **dict.fromkeys(["PatientID", "AccessionNumber", "StudyID", "InstitutionName"], SECRET),
        **dict.fromkeys(["PatientName", "ReferringPhysicianName"], f"{SECRET}^{SECRET}"),
        **{"PatientBirthDate": "19500101", "PatientSex": "O", "StudyDate": "20200101", "StudyTime": "120000"},
        **{"StudyInstanceUID": uid.generate_uid(), "SeriesInstanceUID": uid.generate_uid()},
        **{"FrameOfReferenceUID": frame_of_reference or uid.generate_uid(), "PositionReferenceIndicator": ""},
        **{"SOPClassUID": uid.MRImageStorage, "Modality": "MR", "ImageType": ["ORIGINAL", "PRIMARY", "OTHER"]},
        **{"SeriesDescription": description, "SeriesNumber": number, "SliceThickness": round(spacing[2], 4)},
        "PixelSpacing": _numbers(spacing[1::-1]),
        "ImageOrientationPatient": _numbers((lps[:3, :2] / spacing[:2]).T.ravel()),
    }
    slices = []
    for index in range(data.shape[2]) if keep is None else keep:
        position = _numbers((lps @ [0, 0, index, 1])[:3])
        dataset = _item(**common | tags, InstanceNumber=len(slices) + 1, ImagePositionPatient=position)
        dataset.file_meta = FileMetaDataset()
        dataset.set_pixel_data(np.ascontiguousarray(stored[:, :, index].T), "MONOCHROME2", 16)
        slices.append(dataset)
    return slices


def enhanced(slices):
    """The same slices as the frames of one file."""
    one = deepcopy(slices[0])
    one.SOPClassUID = uid.EnhancedMRImageStorage
    one.SharedFunctionalGroupsSequence = [
        _item(
            PlaneOrientationSequence=[_item(ImageOrientationPatient=one.ImageOrientationPatient)],
            PixelMeasuresSequence=[_item(PixelSpacing=one.PixelSpacing)],
        )
    ]
    one.PerFrameFunctionalGroupsSequence = [
        _item(PlanePositionSequence=[_item(ImagePositionPatient=each.ImagePositionPatient)]) for each in slices
    ]
    del one.ImageOrientationPatient, one.ImagePositionPatient, one.PixelSpacing
    one.set_pixel_data(np.array([each.pixel_array for each in slices]), "MONOCHROME2", 16)
    return one


def to_bytes(dataset):
    content = io.BytesIO()
    dataset.save_as(content, enforce_file_format=True)
    return content.getvalue()


def as_files(slices, folder=SECRET):
    return {f"{folder}/IM{number}": to_bytes(each) for number, each in enumerate(slices)}


def recoded(dataset, syntax, folder):
    """In the transfer syntax with this name in GDCM."""
    path = folder / "recoded.dcm"
    dataset.save_as(path, enforce_file_format=True)
    reader, change, writer = gdcm.ImageReader(), gdcm.ImageChangeTransferSyntax(), gdcm.ImageWriter()
    reader.SetFileName(str(path))
    assert reader.Read()
    change.SetTransferSyntax(gdcm.TransferSyntax(getattr(gdcm.TransferSyntax, syntax)))
    change.SetInput(reader.GetImage())
    assert change.Change()
    writer.SetFileName(str(path))
    writer.SetFile(reader.GetFile())
    writer.SetImage(change.GetOutput())
    assert writer.Write()
    return pydicom.dcmread(path)


def segmentation(slices, masks, kind="BINARY"):
    """`masks` is {name: volume}, with a slice for each of `slices`."""
    descriptions = [
        highdicom.seg.SegmentDescription(number, name, codes.SCT.Tissue, codes.SCT.Lesion, "MANUAL")
        for number, name in enumerate(masks, 1)
    ]
    pixels = np.stack([mask.T for mask in masks.values()], -1).astype(np.float32 if kind == "FRACTIONAL" else np.uint8)
    identity = (uid.generate_uid(), 99, uid.generate_uid(), 1, *["synthetic"] * 4)
    return to_bytes(highdicom.seg.Segmentation(slices, pixels, kind, descriptions, *identity))


def structure_set(slices, masks):
    def contours(mask):
        for pixels, dataset in zip(mask.T, slices, strict=True):
            steps = np.reshape(dataset.ImageOrientationPatient, (2, 3)) * np.array(dataset.PixelSpacing)[::-1, None]
            for line in contourpy.contour_generator(z=np.pad(pixels, 1).astype(float)).lines(0.5):
                points = (line[:-1] - 1) @ steps + dataset.ImagePositionPatient
                yield _item(ContourGeometricType="CLOSED_PLANAR", ContourData=points.round(2).ravel().tolist())

    study = _item(RTReferencedSeriesSequence=[_item(SeriesInstanceUID=slices[0].SeriesInstanceUID)])
    frame = _item(FrameOfReferenceUID=slices[0].FrameOfReferenceUID, RTReferencedStudySequence=[study])
    dataset = _item(
        SOPClassUID=uid.RTStructureSetStorage,
        SOPInstanceUID=uid.generate_uid(),
        Modality="RTSTRUCT",
        PatientName=SECRET,
        ReferencedFrameOfReferenceSequence=[frame],
        StructureSetROISequence=[_item(ROINumber=number, ROIName=name) for number, name in enumerate(masks, 1)],
        ROIContourSequence=[
            _item(ReferencedROINumber=number, ContourSequence=list(contours(mask)))
            for number, mask in enumerate(masks.values(), 1)
        ],
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    return to_bytes(dataset)


def read_zip(path):
    """A real series: its slices in order along their normal, the voxels, and the affine if they are evenly spaced."""
    with zipfile.ZipFile(path) as archive:
        slices = [pydicom.dcmread(archive.open(entry)) for entry in archive.infolist() if not entry.is_dir()]
    axes = np.reshape(slices[0].ImageOrientationPatient, (2, 3)).astype(float)
    slices.sort(key=lambda each: np.cross(*axes) @ np.array(each.ImagePositionPatient, float))
    first, last = (np.array(each.ImagePositionPatient, float) for each in (slices[0], slices[-1]))
    columns = [*axes * np.array(slices[0].PixelSpacing, float)[::-1, None], (last - first) / (len(slices) - 1), first]
    affine = _LPS @ np.vstack([np.transpose(columns), [0, 0, 0, 1]])
    return slices, np.array([each.pixel_array for each in slices]).T, affine
