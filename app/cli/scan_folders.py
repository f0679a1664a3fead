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

_LESION = re.compile(r"lesion|infarct|(?<![a-z])(les|roi|voi|rtstruct|rtss)(?![a-z])")
_MASK = re.compile(r"(?<!brain)(?<!brain[_-])(?<!bet[_-])mask|(?<![a-z])msk(?![a-z])")
_SEGMENTATION = re.compile(r"(?<![a-z])(seg|segmentation|labels?)(?![a-z])")
_SUBJECT, _SESSION = re.compile(r"(?<![^\W_])sub-[^\W_]+"), re.compile(r"(?<![^\W_])ses-[^\W_]+")
_CONTRASTS = {
    "t1": "t1w?|mp2?rage|f?spgr|bravo|tfe",
    "flair": "flair",
    "t2": "t2w?(?![_-]?flair)",
    "dwi": "dwi|trace|b1000",
    "adc": "adc",
    "ct": "n?c?ct",
}
_ANY_CONTRAST = re.compile(rf"(?<![^\W_])({'|'.join(_CONTRASTS.values())})(?![^\W_])")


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


def _patients_in(folder: Path, output: Path) -> dict[str, dict[Path, FileKind]]:
    """Each patient's images and DICOM files, but for those whose names say that they are in MNI space already."""
    from app.client import files_in  # these are slow to import
    from app.lesions.names import other_map_in, says_standard_space

    by_patient: dict[str, dict[Path, FileKind]] = defaultdict(dict)
    for file in files_in(folder) if folder.is_dir() else []:
        if output.resolve() not in file.resolve().parents and (kind := kind_of(file)):
            files = by_patient[_patient_of(file.relative_to(folder))]
            if not (says_standard_space(file.name) or other_map_in(file.name)):
                files[file] = kind
    return {patient: files for patient, files in sorted(by_patient.items()) if patient}


def _patient_of(path: Path) -> str:
    """By the BIDS label, or else the top folder, or else what comes before the contrast or the word for a mask."""
    if subjects := _SUBJECT.findall(path.as_posix()):
        return subjects[-1]
    if len(path.parts) > 1:
        return path.parts[0]
    words = (pattern.search(path.name.lower()) for pattern in (_LESION, _MASK, _SEGMENTATION, _ANY_CONTRAST))
    return path.name[: min([found.start() for found in words if found] + [len(path.name.partition(".")[0])])].rstrip(
        "_-. "
    )


def _pair(patient: str, files: dict[Path, FileKind]) -> ScanPair:
    if len(masks := _masks_among(files)) != 1:
        remedy = "Leave one that is in the scan's space, with 'lesion' in its name."
        return ScanPair(patient, [], None, f"{len(masks)} files could be the lesion's mask. {remedy}")
    [mask], scans = masks, _scans_among(files)
    session, contrasts = _SESSION.findall(mask.as_posix())[-1:], _contrasts(mask)
    scans = [scan for scan in scans if _SESSION.findall(scan[0].as_posix())[-1:] in (session, [])]
    if contrasts:
        scans = [s for s in scans if _contrasts(s[0]) & contrasts] or [s for s in scans if not _contrasts(s[0])]
    if len(scans) > 1 and (grid := grid_of(mask)):
        scans = [scan for scan in scans if grid_of(scan[0]) == grid and _contrasts(scan[0]) != {"adc"}] or scans
    if len(scans) == 1:
        return ScanPair(patient, scans[0], mask)
    remedy = "Leave the one that it was drawn on, or name its contrast in both names, such as T2w."
    return ScanPair(patient, [], None, f"{len(scans)} scans could belong to the mask. {remedy}")


def _masks_among(files: dict[Path, FileKind]) -> list[Path]:
    """Those with the clearest sign. A segmentation that is named after a scan, as T1_seg, is one of its tissues."""
    images = {file: file.name.lower() for file, kind in files.items() if kind in ("image", "archive")}
    return (
        [file for file, kind in files.items() if kind == "outline" or _LESION.search(images.get(file, ""))]
        or [file for file, name in images.items() if _MASK.search(name)]
        or [file for file, name in images.items() if _SEGMENTATION.search(name) and not _contrasts(file)]
    )


def _scans_among(files: dict[Path, FileKind]) -> list[list[Path]]:
    """Each image that is named as no mask, or else all DICOM slices as one. Beside slices, an archive is a viewer."""
    slices = [file for file, kind in files.items() if kind == "slice"]
    kinds = ("image",) if slices else ("image", "archive")
    images = [
        with_its_voxels(file)
        for file, kind in files.items()
        if kind in kinds and not any(word.search(file.name.lower()) for word in (_LESION, _MASK, _SEGMENTATION))
    ]
    return images or ([slices] if slices else [])


def _contrasts(file: Path) -> set[str]:
    words = _ANY_CONTRAST.findall(file.name.lower())
    return {name for name, spellings in _CONTRASTS.items() for word in words if re.fullmatch(spellings, word)}
