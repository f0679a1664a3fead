"""Finding studies and their series in the PACS."""

from contextlib import suppress
from datetime import date

from app.errors import InvalidInput, NotFound
from app.lesions.names import BEST_CONTRAST_FIRST, contrast_in
from app.pacs.dicomweb import DicomWeb, Record, checked_uid, first_value
from app.schemas.pacs import PacsSeries, Study

PATIENT_ID, ACCESSION = "00100020", "00080050"
_STUDY_UID, _SERIES_UID = "0020000D", "0020000E"
_PATIENT_NAME, _BIRTH_DATE, _STUDY_DATE, _STUDY_DESCRIPTION = "00100010", "00100030", "00080020", "00081030"
_SERIES_NUMBER, _SERIES_DESCRIPTION, _MODALITY, _INSTANCES = "00200011", "0008103E", "00080060", "00201209"
_WILDCARDS = "*?\\"
_FEWEST_SLICES = 10


def find(pacs: DicomWeb, wanted: dict[str, str]) -> list[Study]:
    """The studies with exactly these values, by tag. Newest first."""
    if any(sign in value for value in wanted.values() for sign in _WILDCARDS):
        raise InvalidInput("invalid_field", "A search is exact, so *, ? and \\ are not allowed. Give the whole number.")
    records = pacs.search("studies", _STUDY_UID, wanted | {"includefield": _STUDY_DESCRIPTION})
    # A PACS may ignore case, match a part, or pass over a key that it doesn't know.
    exact = [record for record in records if all(_text(record, tag) == value for tag, value in wanted.items())]
    studies = [_study(pacs, record) for record in exact]
    return sorted(studies, key=lambda study: study.study_date or date.min, reverse=True)


def get(pacs: DicomWeb, study_uid: str) -> Study:
    if not (found := find(pacs, {_STUDY_UID: study_uid})):
        raise NotFound("study_not_found", "The PACS has no study with this UID. Search for the patient again.")
    return found[0]


def contrast_of(series: PacsSeries) -> str | None:
    return "CT" if series.modality == "CT" else contrast_in(series.description or "")


def scans_of(study: Study) -> list[PacsSeries]:
    """The series that may show a head, without reports, outlines and the like."""
    return [series for series in study.series if series.modality in ("MR", "CT")]


def best_first(found: list[PacsSeries]) -> list[PacsSeries]:
    """Ranks series by what a search tells, so that only the best is fetched. One file may hold a whole series."""

    def rank(series: PacsSeries) -> tuple[bool, int, int]:
        count = series.n_instances or 0
        return 1 < count < _FEWEST_SLICES, BEST_CONTRAST_FIRST.index(contrast_of(series)), -count

    return sorted(found, key=rank)


def _study(pacs: DicomWeb, record: Record) -> Study:
    study_uid = checked_uid(first_value(record, _STUDY_UID))
    series = [_series(each) for each in pacs.search(f"studies/{study_uid}/series", _SERIES_UID, {})]
    name = first_value(record, _PATIENT_NAME)
    written = next(filter(None, name.values()), "") if isinstance(name, dict) else name or ""
    family, *others = _plain(written).split("^")
    return Study(
        study_uid=study_uid,
        patient_id=_text(record, PATIENT_ID),
        patient_name=", ".join(filter(None, [family, " ".join(filter(None, others))])) or None,
        birth_date=_date(record, _BIRTH_DATE),
        study_date=_date(record, _STUDY_DATE),
        accession=_text(record, ACCESSION),
        description=_text(record, _STUDY_DESCRIPTION),
        series=sorted(series, key=lambda each: ((each.number or "").zfill(12), each.series_uid)),
    )


def _series(record: Record) -> PacsSeries:
    count = _text(record, _INSTANCES) or ""
    return PacsSeries(
        series_uid=first_value(record, _SERIES_UID),
        number=_text(record, _SERIES_NUMBER),
        description=_text(record, _SERIES_DESCRIPTION),
        modality=_text(record, _MODALITY),
        n_instances=int(count) if count.isdecimal() else None,
    )


def _plain(value: object) -> str:
    return "".join(filter(str.isprintable, str(value))).strip()[:200]


def _text(record: Record, tag: str) -> str | None:
    return None if (value := first_value(record, tag)) is None else _plain(value) or None


def _date(record: Record, tag: str) -> date | None:
    with suppress(ValueError):
        return date.fromisoformat(_text(record, tag) or "")
    return None
