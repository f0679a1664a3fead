"""Each patient's scan and mask in a folder. Where either is in doubt, that patient is reported and not guessed at.

A file is what its content says, and among images, what its name says.
"""

import hashlib
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from app.cli.scan_files import FileKind, grid_of, kind_of, with_its_voxels
from app.errors import InvalidInput
from app.lesions.names import contrast_in, contrast_start, other_map_in, says_standard_space

_LESION = re.compile(r"lesion|infarct|(?<![a-z])(les|roi|voi|rtstruct|rtss)(?![a-z])")
_MASK = re.compile(r"(?<!brain)(?<!brain[_-])(?<!bet[_-])mask|(?<![a-z])msk(?![a-z])")
_SEGMENTATION = re.compile(r"(?<![a-z])(seg|segmentation|labels?)(?![a-z])")
_SUBJECT, _SESSION = re.compile(r"(?<![^\W_])sub-[^\W_]+"), re.compile(r"(?<![^\W_])ses-[^\W_]+")
_ANY_SESSION = re.compile(
    r"(?<![^\W_])(ses-[^\W_]+|(?:session|visit|timepoint|tp)[-_ ]?\d+|(?:19|20)\d\d-?[01]\d-?[0-3]\d)(?![^\W_])", re.I
)


@dataclass(frozen=True)
class ScanPair:
    patient: str
    scan: list[Path]
    mask: Path | None
    problem: str = ""  # why the patient can't be done

    def fingerprint(self, options: object) -> str:
        paths = [*self.scan, *(with_its_voxels(self.mask) if self.mask else [])]
        files = [file for path in paths for file in (sorted(path.rglob("*")) or [path])]
        facts = [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        return hashlib.sha256(ascii([facts, options]).encode()).hexdigest()


def find_pairs(folder: Path, output: Path) -> list[ScanPair]:
    pairs = [_pair(patient, files) for patient, files in _patients_in(folder, output).items()]
    if not any(pair.mask for pair in pairs):
        raise InvalidInput(
            "no_masks",
            "No scan with its mask was found. Give a scan and its mask, or a folder with a subfolder for each patient, "
            f"where the mask has 'lesion' or 'mask' in its name. {pairs[0].problem if pairs else ''}".strip(),
        )
    return pairs


def find_scans(folder: Path, output: Path) -> list[ScanPair]:
    """Finds each patient's best scan: a T2, or else a T1, or else their only one.

    A folder that holds DICOM files alone is one patient.
    """
    patients = _patients_in(folder, output)
    slices = {file: kind for files in patients.values() for file, kind in files.items()}
    if set(slices.values()) == {"slice"} and any(file.parent == folder for file in slices):
        patients = {folder.resolve().name: slices}
    found = []
    for patient, files in patients.items():
        scans = _scans_among(files)
        best = next(
            filter(None, ([s for s in scans if contrast_in(s[0].name) == name] for name in ("T2", "T1"))), scans
        )
        problem = _doubt_among(scans, best, folder)
        found.append(ScanPair(patient, [] if problem else best[0], None, problem))
    if not found:
        raise InvalidInput("no_masks", "No scan was found. Give a scan, or a folder with a subfolder for each patient.")
    return found


def _doubt_among(scans: list[list[Path]], best: list[list[Path]], folder: Path) -> str:
    """Why no scan can be chosen for a patient, or nothing. A session's label doesn't say which follows the stroke."""
    labels = (_ANY_SESSION.findall(scan[0].relative_to(folder).as_posix()) for scan in scans)
    if len(sessions := sorted({found[-1].lower() for found in labels if found})) > 1:
        listed = ", ".join(sessions)
        return f"There are {len(sessions)} sessions ({listed}). Give the folder of the one that follows the stroke."
    if len(best) != 1:
        return f"{len(best)} scans could be meant. Leave one, or name their contrasts, such as T2w."
    return ""


def _patients_in(folder: Path, output: Path) -> dict[str, dict[Path, FileKind]]:
    """Each patient's images and DICOM files, but for those whose names say that they are in MNI space already."""
    from app.client import files_in  # httpx is slow to import

    by_patient: dict[str, dict[Path, FileKind]] = defaultdict(dict)
    for file in files_in(folder) if folder.is_dir() else []:
        if output.resolve() not in file.resolve().parents and (kind := kind_of(file)):
            files = by_patient[_patient_of(file.relative_to(folder))]
            if not (says_standard_space(file.name) or other_map_in(file.name)):
                files[file] = kind
    return {patient: files for patient, files in sorted(by_patient.items()) if patient}


def _patient_of(path: Path) -> str:
    """Tells whose file this is.

    The BIDS label decides, or else the top folder, or else what comes before the contrast or the word for a mask.
    """
    if subjects := _SUBJECT.findall(path.as_posix()):
        return subjects[-1]
    if len(path.parts) > 1:
        return path.parts[0]
    words = [found.start() for word in (_LESION, _MASK, _SEGMENTATION) if (found := word.search(path.name.lower()))]
    ends = [*words, contrast_start(path.name), len(path.name.partition(".")[0])]
    return path.name[: min(end for end in ends if end is not None)].rstrip("_-. ")


def _pair(patient: str, files: dict[Path, FileKind]) -> ScanPair:
    if len(masks := _masks_among(files)) != 1:
        remedy = "Leave one that is in the scan's space, with 'lesion' in its name."
        return ScanPair(patient, [], None, f"{len(masks)} files could be the lesion's mask. {remedy}")
    [mask], scans = masks, _scans_among(files)
    session, contrast = _SESSION.findall(mask.as_posix())[-1:], contrast_in(mask.name)
    scans = [scan for scan in scans if _SESSION.findall(scan[0].as_posix())[-1:] in (session, [])]
    if contrast:
        scans = [s for s in scans if contrast_in(s[0].name) == contrast] or [
            s for s in scans if not contrast_in(s[0].name)
        ]
    if len(scans) > 1 and (grid := grid_of(mask)):
        scans = [scan for scan in scans if grid_of(scan[0]) == grid and contrast_in(scan[0].name) != "other"] or scans
    if len(scans) == 1:
        return ScanPair(patient, scans[0], mask)
    remedy = "Leave the one that it was drawn on, or name its contrast in both names, such as T2w."
    return ScanPair(patient, [], None, f"{len(scans)} scans could belong to the mask. {remedy}")


def _masks_among(files: dict[Path, FileKind]) -> list[Path]:
    """Finds the files that most clearly say that they are the mask.

    A segmentation that is named after a scan, as T1_seg is, shows that scan's tissues and is no lesion.
    """
    images = {file: file.name.lower() for file, kind in files.items() if kind in ("image", "archive")}
    return (
        [file for file, kind in files.items() if kind == "outline" or _LESION.search(images.get(file, ""))]
        or [file for file, name in images.items() if _MASK.search(name)]
        or [file for file, name in images.items() if _SEGMENTATION.search(name) and not contrast_in(file.name)]
    )


def _scans_among(files: dict[Path, FileKind]) -> list[list[Path]]:
    """Finds the scans among a patient's files: each image that is not named as a mask, or else the DICOM slices.

    An archive beside DICOM slices is taken for a viewer, and passed over.
    """
    slices = [file for file, kind in files.items() if kind == "slice"]
    kinds = ("image",) if slices else ("image", "archive")
    images = [
        with_its_voxels(file)
        for file, kind in files.items()
        if kind in kinds and not any(word.search(file.name.lower()) for word in (_LESION, _MASK, _SEGMENTATION))
    ]
    return images or ([slices] if slices else [])
