"""The public cohort's bedside scores. They lie in a MATLAB file of another repository, at a pinned commit."""

import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.cohorts.tables.cells import to_number
from app.downloads.cache import Commit, has_sha256, is_kept

if TYPE_CHECKING:
    from app.downloads.github import GitHub

SOURCE = Commit("rordenlab/AphasiaResearchCohortQuery", "4436027a0dcbee8524b5371598cf87a3d0cfcf0b")
FILE = "behavior.mat"
SHA256 = "2a5ca3ab7c35003a4ddcc1522ac36a22124effac55a5fa1d1c735b39b015eb5f"
CREDIT = f"Bedside scores: github.com/{SOURCE.repository}, BSD 2-clause licence."
_FIELDS = {
    "word_fluency": "wab_word_flu",
    "sentence_completion": "wab_sent_compl",
    "responsive_speech": "wab_resp_speech",
}
_SAME_AQ = 0.1 + 1e-6


def download(github: "GitHub", folder: Path) -> None:
    github.save(SOURCE, FILE, folder / FILE, has_sha256(SHA256))


def kept(folder: Path) -> bool:
    return is_kept(folder / FILE, has_sha256(SHA256))


def table_with_scores(participants: Path) -> bytes:
    """The cohort's table, with a column for each bedside score from the file beside it."""
    from scipy.io import loadmat  # slow to import

    patients = loadmat(participants.with_name(FILE), simplify_cells=True)
    rows = csv.DictReader(io.StringIO(participants.read_text("utf-8-sig")), delimiter="\t")
    writer = csv.DictWriter(joined := io.StringIO(), [*(rows.fieldnames or []), *_FIELDS], delimiter="\t")
    writer.writeheader()
    for row in rows:
        visit = _visit_of(row, patients.get(row["participant_id"].removeprefix("sub-"), {}))
        writer.writerow(row | {name: _number(visit, field) for name, field in _FIELDS.items()})
    return joined.getvalue().encode()


def _visit_of(row: dict[str, str], visits: dict[str, Any]) -> dict[str, Any]:
    """The sitting that gave this row's AQ, and of several the nearest in time. `a895` is the visit on day 895."""
    aq, day = to_number(row["wab_aq"]), to_number(row["wab_days"]) or 0
    matching = [
        (abs((to_number(name[1:]) or 0) - day), name)
        for name, visit in visits.items()
        if aq is not None and (own := _number(visit, "wab_aq")) is not None and abs(own - aq) <= _SAME_AQ
    ]
    return visits[min(matching)[1]] if matching else {}


def _number(visit: Any, field: str) -> float | None:
    return to_number(str(visit.get(field))) if isinstance(visit, dict) else None
