"""Each patient's scan and mask in a folder. Where either is in doubt, that patient is reported and not guessed at."""

import hashlib
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from app.errors import InvalidInput

_MASK = re.compile(
    r"lesion|(?<!brain)(?<!brain[_-])mask|(?<![a-z])(roi|seg|rtstruct|rtss)(?![a-z])|\.voi$", re.IGNORECASE
)
_IMAGE = re.compile(r"\.(nii|nii\.gz|mgz|mgh|nrrd|mha|zip|tar|tgz|tar\.gz)$", re.IGNORECASE)
_SUBJECT, _SESSION = re.compile(r"(?<![^\W_])sub-[^\W_]+"), re.compile(r"(?<![^\W_])ses-[^\W_]+")
_CONTRAST = re.compile(r"(?<![^\W_])(t1|t2|flair|dwi|adc|ct)w?(?![^\W_])", re.IGNORECASE)
_NORMALISED = re.compile("space-mni", re.IGNORECASE)


@dataclass(frozen=True)
class ScanPair:
    patient: str
    scan: list[Path]
    mask: Path | None
    problem: str = ""  # if there is no mask

    def fingerprint(self, options: object) -> str:
        files = [file for path in [*self.scan, self.mask] if path for file in (sorted(path.rglob("*")) or [path])]
        facts = [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        return hashlib.sha256(ascii([facts, options]).encode()).hexdigest()


def find_pairs(folder: Path, output: Path) -> list[ScanPair]:
    from app.client import files_in

    by_patient = defaultdict(list)
    for file in files_in(folder) if folder.is_dir() else []:
        if output.resolve() not in file.resolve().parents and not _NORMALISED.search(file.name):
            by_patient[_patient_of(file.relative_to(folder))].append(file)
    pairs = [_pair(patient, files) for patient, files in sorted(by_patient.items()) if patient]
    if not any(pair.mask for pair in pairs):
        raise InvalidInput(
            "no_masks",
            "No scan with its mask was found. Give a scan and its mask, or a folder with a subfolder for each patient, "
            f"where the mask has 'lesion' or 'mask' in its name. {pairs[0].problem if pairs else ''}".strip(),
        )
    return pairs


def _patient_of(path: Path) -> str:
    """By the BIDS label, or else the top folder, or else what comes before the contrast or the word for a mask."""
    if subjects := _SUBJECT.findall(path.as_posix()):
        return subjects[-1]
    if len(path.parts) > 1:
        return path.parts[0]
    found = [match.start() for pattern in (_MASK, _CONTRAST, _IMAGE) if (match := pattern.search(path.name))]
    return path.name[: min(found, default=0)].rstrip("_-. ")


def _pair(patient: str, files: list[Path]) -> ScanPair:
    masks = [file for file in files if _MASK.search(file.name)]
    if len(masks) != 1:
        return ScanPair(
            patient, [], None, f"{len(masks)} files are named as a mask. Leave one, with 'lesion' in its name."
        )
    [mask], others = masks, [file for file in files if file not in masks]
    session = _SESSION.findall(mask.as_posix())[-1:]
    images = [f for f in others if _IMAGE.search(f.name) and _SESSION.findall(f.as_posix())[-1:] in (session, [])]
    if contrasts := _contrasts(mask):
        images = [file for file in images if _contrasts(file) & contrasts] or [f for f in images if not _contrasts(f)]
    if len(images) == 1:
        return ScanPair(patient, images, mask)
    if others and not any(_IMAGE.search(file.name) for file in others):  # a DICOM series
        return ScanPair(patient, others, mask)
    remedy = "Leave the one that it was drawn on, or name its contrast in both names, such as T2w."
    return ScanPair(patient, [], None, f"{len(images)} scans could belong to the mask. {remedy}")


def _contrasts(file: Path) -> set[str]:
    return {name.lower() for name in _CONTRAST.findall(file.name)}
