"""Where a confirmed outline came from, and which of the doubts about its start still hold. Overlap decides both."""

from dataclasses import dataclass

from app.errors import Notice
from app.schemas.normalisations import Outline

# Dice between the outline that a person started from and the one that they confirmed.
_AS_GOOD_AS_UNCHANGED, _MOSTLY_THE_SAME = 0.95, 0.8
_ABOUT_THE_UPLOAD = ("several_studies",)
_UNCHANGED = Notice(
    "unchanged_proposal",
    "The service proposed this outline, and it was confirmed with little or no change. A proposal can miss deep parts "
    "and take in healthy ones, and the estimate follows the outline.",
)


@dataclass(frozen=True)
class Start:
    """The outline that the editor opened with."""

    is_proposal: bool
    warnings: list[Notice]


def outline_from(start: Start | None, overlap: float) -> Outline:
    if not (start and start.is_proposal and overlap > 0):
        return "drawn"
    return "proposed" if overlap >= _AS_GOOD_AS_UNCHANGED else "corrected"


def warnings_from(start: Start | None, overlap: float) -> list[Notice]:
    if not start or overlap < _MOSTLY_THE_SAME:
        return []
    is_unchanged = outline_from(start, overlap) == "proposed"
    if start.is_proposal and not is_unchanged:  # a person has seen its cautions, and has acted
        return []
    inherited = [warning for warning in start.warnings if warning.code not in _ABOUT_THE_UPLOAD]
    return [_UNCHANGED, *inherited] if is_unchanged else inherited
