"""What `aq normalise` and `aq outline` share: many patients at once, a run that resumes, and the check sheet."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.connecting import connect
from app.cli.output import progress_bar, say
from app.errors import InvalidInput, TooLarge
from app.system.atomic_files import write_whole

if TYPE_CHECKING:
    from app.cli.scan_folders import ScanPair
    from app.client import Client

Series = Annotated[str | None, typer.Option(help="Of several DICOM series: its number, description or UID.")]
Segment = Annotated[str | None, typer.Option(help="Of several segments: its number or name.")]
SHEET = "check.html"
_AT_ONCE = 2
Record = dict[str, Any]


def for_each_patient(
    pairs: Sequence["ScanPair"], doing: str, work: Callable[["Client", "ScanPair"], Record]
) -> list[Record]:
    from concurrent.futures import ThreadPoolExecutor

    records: list[Record] = []
    with connect() as client, progress_bar(doing) as show, ThreadPoolExecutor(_AT_ONCE) as threads:
        for record in threads.map(lambda pair: work(client, pair), pairs):
            records.append(record)
            show(doing, len(records) / len(pairs))
    return records


def once(
    pair: "ScanPair", options: object, record_file: Path, outputs: list[Path], work: Callable[[], Record]
) -> Record:
    """Does one patient's work, unless an earlier run has done it with the same files and options."""
    from app.client import JobFailed

    given = pair.fingerprint(options)
    record: Record = {"id": pair.patient, "input": given, "quality": None, "warnings": [], "error": None}
    if all(map(Path.exists, [record_file, *outputs])) and given in (earlier := record_file.read_text()):
        return json.loads(earlier)
    for stale in (record_file, *outputs):
        stale.unlink(missing_ok=True)
    try:
        if pair.problem:
            raise InvalidInput("ambiguous_match", pair.problem)
        record |= work()
    except (JobFailed, InvalidInput, TooLarge) as error:
        return record | {"error": {"code": error.code, "detail": error.detail}}
    write_whole(record_file, json.dumps(record, indent=1).encode())
    return record


def write_sheet(output: Path, template: str, records: list[Record]) -> None:
    from app.reports.templating import environment

    write_whole(output / SHEET, environment().get_template(template).render(results=records).encode())


def say_findings(records: list[Record]) -> None:
    for record in records:
        say(*(f"{record['id']} ({n['code']}): {n['detail']}" for n in [record["error"], *record["warnings"]] if n))
