"""A patient's visits over time: where the chart puts them, and the same as a note. Neither draws a conclusion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from app.reports import wording
from app.schemas.models import Model
from app.schemas.patients import Patient
from app.schemas.predictions import Prediction

ON_CHANGE = (
    "A difference between two estimates need not be a change in the patient. In 115 pairs of visits in the public "
    "cohort, the change in the estimate from three bedside scores followed the measured change only loosely "
    "(correlation 0.60), and 19 times in 20 it missed by up to 16 points. Only the full test can show a change. "
    "Nothing here is a forecast."
)
# In percent of the chart's width.
_LEAST_BETWEEN_LABELS, _LEAST_BETWEEN_MARKS = 30, 4


@dataclass(frozen=True)
class Timeline:
    """Each entry begins with its place along the chart, in percent."""

    estimates: list[tuple[float, Prediction]]
    measurements: list[tuple[float, float]]
    days: list[tuple[float, date]]

    @classmethod
    def of(cls, visits: Sequence[Prediction]) -> "Timeline":
        """A result in doubt is not drawn, since a chart has no room to say why."""
        estimates = [(visit.day, visit) for visit in visits if visit.applicable and not visit.in_doubt]
        measured = [(visit.outcome.measured_on or visit.day, visit.outcome.aq) for visit in visits if visit.outcome]
        place_of = _places(sorted({day for day, _ in [*estimates, *measured]}))
        return cls(
            estimates=_side_by_side([(place_of[day], visit) for day, visit in estimates]),
            measurements=[(place_of[day], aq) for day, aq in measured],
            days=_legible([(place, day) for day, place in place_of.items()]),
        )


def _places(days: list[date]) -> dict[date, float]:
    if len(days) < 2:
        return dict.fromkeys(days, 50.0)
    return {day: round(100 * ((day - days[0]) / (days[-1] - days[0])), 2) for day in days}


def _side_by_side(estimates: list[tuple[float, Prediction]]) -> list[tuple[float, Prediction]]:
    """Moves estimates of nearly the same day apart, so that none hides another."""
    least_between = min(_LEAST_BETWEEN_MARKS, 100 / max(len(estimates), 1))
    places = [place for place, _ in estimates]
    for later in range(1, len(places)):
        places[later] = max(places[later], places[later - 1] + least_between)
    for back, earlier in enumerate(reversed(range(len(places)))):
        places[earlier] = min(places[earlier], 100 - back * least_between)
    return [(round(place, 2), visit) for place, (_, visit) in zip(places, estimates, strict=True)]


def _legible(days: list[tuple[float, date]]) -> list[tuple[float, date]]:
    """The first day, the last, and as many between as have room on a phone."""
    kept = days[:1]
    for place, day in days[1:]:
        if place == 100 or min(place - kept[-1][0], 100 - place) >= _LEAST_BETWEEN_LABELS:
            kept.append((place, day))
    return kept


def for_the_note(patient: Patient, models: Mapping[str, Model]) -> str:
    """All visits as text for the patient's record, one on each line."""
    visits = patient.visits
    lines = [
        wording.SYNTHETIC if any(visit.model.synthetic for visit in visits) else None,
        f"Aphasia Quotient (AQ) of patient {patient.patient_ref}, by visit.",
        *(_visit_in_words(visit, models[visit.model.id]) for visit in visits),
        "A difference between two estimates need not be a change in the patient." if visits[1:] else None,
    ]
    return "\n".join(filter(None, lines))


def _visit_in_words(visit: Prediction, model: Model) -> str:
    predicted = f"{wording.answer(visit)} From {wording.basis(visit, model)}, by the model {model.name}."
    parts = [
        f"{wording.day(visit.day)}:",
        *([wording.doubt(visit), predicted] if visit.applicable else [wording.why_not_applicable(visit)]),
        f"Measured AQ {wording.outcome(visit.outcome)}." if visit.outcome else None,
    ]
    return " ".join(filter(None, parts))
