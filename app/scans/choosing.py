"""Which series to outline. An upload and the PACS both go by this rule."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Generic, TypeVar

from app.errors import AqError, InvalidInput, Notice, TooLarge
from app.lesions.names import BEST_CONTRAST_FIRST

_MOST_TRIED_OF_A_STUDY, _MOST_TRIED = 4, 8
_MAY_GET_A_PROPOSAL = ("T2", "T1", None)
Result = TypeVar("Result")


@dataclass(frozen=True)
class Candidate:
    """What is known of a series before its pixels are read."""

    place: int
    contrast: str | None = None  # as its tags or its name state it
    study_uid: str = ""
    study_date: date | None = None
    study_time: str = ""
    is_partial: bool = False  # it can't hold a whole brain
    slices_per_mm: float = 0


@dataclass(frozen=True)
class Choice(Generic[Result]):
    """The series that was chosen with what became of it, or None twice. `refusals` has the unusable ones, by place."""

    candidate: Candidate | None
    result: Result | None
    refusals: dict[int, AqError]

    @property
    def first_refusal(self) -> AqError:
        return next(iter(self.refusals.values()))


def best_first(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Ranks series for finding a chronic lesion.

    The latest study comes first, since an earlier one may be from before the stroke. Within a study, a whole brain
    comes before a part, a T2 before a T1, and thin slices before thick ones.
    """

    def rank(each: Candidate) -> tuple[bool, int, float]:
        return each.is_partial, BEST_CONTRAST_FIRST.index(each.contrast), -each.slices_per_mm

    return sorted(sorted(candidates, key=rank), key=lambda each: _taken_at(each, candidates), reverse=True)


def _taken_at(candidate: Candidate, among: Sequence[Candidate]) -> tuple[date, str]:
    """When its study began. The files of one study don't always agree on that."""
    study = [each for each in among if (each.study_uid, each.study_date) == (candidate.study_uid, candidate.study_date)]
    return candidate.study_date or date.min, min(each.study_time for each in study)


def choose(
    candidates: Sequence[Candidate], prepare: Callable[[Candidate], Result], is_of_use: Callable[[Result], bool]
) -> Choice[Result]:
    """Prepares the series in turn, best first, until one is of use for a proposal.

    One that merely shows the head is taken if its study has nothing better. It never gives way to an earlier study.
    """
    refusals: dict[int, AqError] = {}
    tried: Counter[str] = Counter()
    second_best = Choice[Result](None, None, refusals)
    for candidate in best_first(candidates):
        if tried[candidate.study_uid] >= _MOST_TRIED_OF_A_STUDY or tried.total() >= _MOST_TRIED:
            continue
        if second_best.candidate and not _may_do_better(candidate, second_best.candidate):
            continue
        tried[candidate.study_uid] += 1
        try:
            result = prepare(candidate)
        except (InvalidInput, TooLarge) as error:
            if error.code == "several_patients":
                raise
            refusals[candidate.place] = error
            continue
        if is_of_use(result):
            return Choice(candidate, result, refusals)
        if not second_best.candidate:
            second_best = Choice(candidate, result, refusals)
    return second_best


def _may_do_better(candidate: Candidate, than: Candidate) -> bool:
    return candidate.study_date == than.study_date and candidate.contrast in _MAY_GET_A_PROPOSAL


def other_studies(candidates: Sequence[Candidate], chosen: Candidate) -> list[Notice]:
    """Says which study is shown, where there are several."""
    count = len({(each.study_uid, each.study_date) for each in candidates if each.study_uid or each.study_date})
    if count < 2:
        return []
    day = f"{chosen.study_date.day} {chosen.study_date:%b %Y}" if chosen.study_date else "an unknown day"
    which = _whether_latest(chosen, candidates)
    detail = (
        f"The upload holds {count} studies, and this scan is from {day}. {which}. Check that it follows the stroke."
    )
    return [Notice("several_studies", detail)]


def _whether_latest(chosen: Candidate, candidates: Sequence[Candidate]) -> str:
    if not all(each.study_date for each in candidates):
        return "It may not be the latest"
    latest = max(_taken_at(each, candidates) for each in candidates)
    return "It is the latest" if _taken_at(chosen, candidates) == latest else "It is not the latest"
