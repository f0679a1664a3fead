"""The Aphasia Recovery Cohort, at pinned commits."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from app.downloads import bedside
from app.downloads.cache import Commit, Verifier, blob_sha1, has_sha256, is_kept
from app.errors import Unavailable
from app.system.atomic_files import write_whole

if TYPE_CHECKING:
    from app.downloads.github import GitHub

FOLDER = "arc"
MASKS = Commit("neurolabusc/AphasiaRecoveryCohortDemo", "1d24ad4049f4dba536d51f5f80efdb0900393ac0")
N_MASKS = 228
SCORES = Commit("OpenNeuroDatasets/ds004884", "0885e5939abc8f909a175dd782369b7afc3fdd08")
SCORES_SHA256 = "37a8e84577bbb5a8af8cb8a95b494473a939fed2fccbb35578262a620b1e184e"
CREDIT = (
    "Cite: Gibson et al. (2024), the Aphasia Recovery Cohort, Scientific Data 11:981.",
    "Scores: OpenNeuro ds004884, CC0.",
    f"Masks: github.com/{MASKS.repository}, BSD 2-clause licence, Chris Rorden.",
    bedside.CREDIT,
)
TRAINING_DEFAULTS = {
    "name": "Aphasia Recovery Cohort",
    "description": "People with a chronic left-hemisphere stroke, from the public Aphasia Recovery Cohort (Gibson et "
    "al. 2024, Scientific Data 11:981; scores CC0; masks BSD 2-clause, Chris Rorden)",
    "stage": "chronic",
    "compare": "forest,ensemble",
    "subgroups": "sex,race,age_at_stroke",
    "skip_invalid": True,  # nobody here could mend a published mask
}
_LESIONS, _TABLE, _LISTING = "lesions", "participants.tsv", "listing.json"
# The folder also holds scans, atlases and a mean of all lesions.
_MASK_NAME = re.compile(r"wsub-[A-Za-z0-9_-]+_lesion\.nii\.gz")


def download(github: "GitHub", folder: Path, on_progress: Callable[[float], None]) -> tuple[Path, Path]:
    """Downloads the cohort, unless it is there already. Gives the folder of masks and the table of scores."""
    if not kept(folder):
        hashes = {name: sha for name, sha in github.blobs(MASKS, "NIfTI").items() if _MASK_NAME.fullmatch(name)}
        if len(hashes) != N_MASKS:
            cause = f"The listing of {MASKS.repository} has {len(hashes)} masks, and the cohort has {N_MASKS}"
            raise Unavailable("download_failed", f"{cause}. Check the mirror in AQ_GITHUB_API_URL, or try again.")
        github.save(SCORES, _TABLE, folder / _TABLE, has_sha256(SCORES_SHA256))
        for done, (name, sha) in enumerate(sorted(hashes.items()), 1):
            github.save(MASKS, f"NIfTI/{name}", folder / _LESIONS / name, _is_blob(sha))
            on_progress(done / len(hashes))
        write_whole(folder / "README.txt", "\n".join([*CREDIT, ""]).encode())
        write_whole(folder / _LISTING, json.dumps(hashes, indent=1).encode())
    return folder / _LESIONS, folder / _TABLE


def kept(folder: Path) -> tuple[list[Path], Path] | None:
    """The masks and the table, if a download was finished and each of its files is still right."""
    try:
        hashes = dict(json.loads((folder / _LISTING).read_bytes()))
        masks = {folder / _LESIONS / name: _is_blob(sha) for name, sha in hashes.items() if _MASK_NAME.fullmatch(name)}
    except (OSError, ValueError, TypeError):
        return None
    is_whole = len(masks) == N_MASKS and all(
        is_kept(*each) for each in [*masks.items(), (folder / _TABLE, has_sha256(SCORES_SHA256))]
    )
    return (sorted(masks), folder / _TABLE) if is_whole else None


def _is_blob(sha: str) -> Verifier:
    return lambda content: blob_sha1(content) == sha
