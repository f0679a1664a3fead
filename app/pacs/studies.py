"""Finding studies and their series in the PACS."""

from datetime import date

from app.errors import InvalidInput, NotFound
from app.lesions.names import contrast_in
from app.pacs.dicomweb import DicomWeb, is_uid
from app.pacs.replies import Record, bad_reply, first_value
from app.scans.choosing import Candidate
from app.scans.dicom.dates import read_date
from app.scans.identity import Person, require_one_in_study
from app.schemas.pacs import PacsSeries, Study
from app.schemas.scans import ScanSeries
from app.system import logs

PATIENT_ID, ACCESSION = "00100020", "00080050"
_STUDY_UID, _SERIES_UID = "0020000D", "0020000E"
_PATIENT_NAME, _BIRTH_DATE, _STUDY_DATE, _STUDY_DESCRIPTION = "00100010", "00100030", "00080020", "00081030"
_SERIES_NUMBER, _SERIES_DESCRIPTION, _MODALITY, _INSTANCES = "00200011", "0008103E", "00080060", "00201209"
_WILDCARDS = "*?\\"
_FEWEST_SLICES, _HEAD_MM = 10, 150


def find(pacs: DicomWeb, wanted: dict[str, str]) -> list[Study]:
    """The studies with exactly these values, by tag. Newest first."""
    studies = [_study(pacs, record) for record in _matching(pacs, wanted)]
    return sorted(studies, key=lambda study: study.study_date or date.min, reverse=True)


def get(pacs: DicomWeb, study_uid: str) -> tuple[Study, Person]:
    """A study and its one patient."""
    record = _of_one_patient(pacs, study_uid)
    return _study(pacs, record), person_in(record)


def patient_of(pacs: DicomWeb, study_uid: str) -> Person:
    return person_in(_of_one_patient(pacs, study_uid))


def person_in(record: Record) -> Person:
    return Person.of(_text(record, PATIENT_ID), _written_name(record), _text(record, _BIRTH_DATE))


def _of_one_patient(pacs: DicomWeb, study_uid: str) -> Record:
    if not (records := _matching(pacs, {_STUDY_UID: study_uid})):
        raise NotFound("study_not_found", "The PACS has no study with this UID. Search for the patient again.")
    require_one_in_study([person_in(record) for record in records])
    return records[0]


def _matching(pacs: DicomWeb, wanted: dict[str, str]) -> list[Record]:
    if any(sign in value for value in wanted.values() for sign in _WILDCARDS):
        raise InvalidInput("invalid_field", "A search is exact, so *, ? and \\ are not allowed. Give the whole number.")
    query = [*wanted.items(), *(("includefield", tag) for tag in (_STUDY_DESCRIPTION, _BIRTH_DATE))]
    # Two patients can stand under one UID, and then both records count.
    records = pacs.search("studies", query, lambda record: (_text(record, _STUDY_UID), person_in(record)))
    # A PACS may ignore case, match a part, or pass over a key that it doesn't know.
    exact = [record for record in records if all(_text(record, tag) == value for tag, value in wanted.items())]
    return _with_sound_uids(exact, _STUDY_UID)


def _with_sound_uids(records: list[Record], tag: str) -> list[Record]:
    """What has a malformed UID can't be fetched. It is passed over, unless there is nothing else."""
    sound = [record for record in records if is_uid(first_value(record, tag))]
    if len(sound) < len(records):
        logs.error("the PACS gave malformed UIDs", count=len(records) - len(sound))
    if records and not sound and tag == _STUDY_UID:
        raise bad_reply("gave a malformed UID")
    return sound


def scans_of(study: Study) -> list[ScanSeries]:
    """The series that may show a head, without reports, outlines and the like."""
    scans = [series for series in study.series if series.modality in ("MR", "CT")]
    return [
        ScanSeries(
            place=place,
            chosen=False,
            uid=series.series_uid,
            number=series.number,
            description=series.description,
            contrast="CT" if series.modality == "CT" else contrast_in(series.description or ""),
            n_slices=series.n_instances,
            study_date=study.study_date,
        )
        for place, series in enumerate(scans, 1)
    ]


def as_candidate(series: ScanSeries) -> Candidate:
    """A search tells only how many files a series has, and one file may hold a whole series."""
    count = series.n_slices or 0
    is_partial = 1 < count < _FEWEST_SLICES
    return Candidate(series.place, series.contrast, is_partial=is_partial, slices_per_mm=count / _HEAD_MM)


def _written_name(record: Record) -> str:
    name = first_value(record, _PATIENT_NAME)
    return _plain(next(filter(None, name.values()), "") if isinstance(name, dict) else name or "")


def _study(pacs: DicomWeb, record: Record) -> Study:
    study_uid = first_value(record, _STUDY_UID)
    # Azure gives these only when asked.
    query = [("includefield", tag) for tag in (_SERIES_DESCRIPTION, _SERIES_NUMBER, _INSTANCES)]
    listed = pacs.search(f"studies/{study_uid}/series", query, lambda each: _text(each, _SERIES_UID))
    series = [_series(each) for each in _with_sound_uids(listed, _SERIES_UID)]
    family, *others = _written_name(record).split("^")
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
    return read_date(_text(record, tag) or "")
