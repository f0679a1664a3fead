import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.connecting import connect
from app.cli.output import AsJson, progress_bar, say, say_json
from app.cli.scan_files import as_one_file, with_its_voxels
from app.cli.scan_folders import ScanPair, find_pairs
from app.errors import InvalidInput, TooLarge
from app.whole_files import write_whole

if TYPE_CHECKING:
    from app.client import Client

Series = Annotated[str | None, typer.Option(help="Of several DICOM series: its number, description or UID.")]
Segment = Annotated[str | None, typer.Option(help="Of several segments: its number or name.")]
SHEET = "check.html"
_AT_ONCE = 2


def normalise(
    source: Annotated[Path, typer.Argument(exists=True, help="A scan, or a folder of patients (BIDS too).")],
    mask: Annotated[Path | None, typer.Argument(exists=True, dir_okay=False, help="The mask, for one scan.")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", file_okay=False, help="For the MNI masks.")] = Path(
        "normalised"
    ),
    series: Series = None,
    segment: Segment = None,
    as_json: AsJson = False,
) -> None:
    """Bring masks from their scans to MNI space, for `aq train`. Run it again to resume. Exits with 1 on a failure."""
    from concurrent.futures import ThreadPoolExecutor

    from app.reports.templating import environment

    pairs = (
        [ScanPair(mask.name.partition(".")[0], with_its_voxels(source), mask)] if mask else find_pairs(source, output)
    )
    if mask and (output / f"{pairs[0].patient}.nii.gz").resolve() == mask.resolve():
        raise InvalidInput("invalid_field", "The result would replace the mask. Give another folder in --output.")
    output.mkdir(parents=True, exist_ok=True)
    results = []
    with connect() as client, progress_bar("normalising") as show, ThreadPoolExecutor(_AT_ONCE) as threads:
        for result in threads.map(lambda pair: _one(client, pair, output, series=series, segment=segment), pairs):
            results.append(result)
            show("normalising", len(results) / len(pairs))
    results.sort(key=lambda result: result["quality"]["fit"] if result["quality"] else -1)
    (output / SHEET).write_text(environment().get_template("check_sheet.html").render(results=results), "utf-8")
    if as_json:
        say_json(results)
    else:
        for result in results:
            say(*(f"{result['id']} ({n['code']}): {n['detail']}" for n in [result["error"], *result["warnings"]] if n))
        done = sum(not result["error"] for result in results)
        say(f"{done} of {len(results)} masks are in {output}. Check every picture in {output / SHEET} first.")
    raise typer.Exit(1 if any(result["error"] for result in results) else 0)


def _one(client: "Client", pair: ScanPair, output: Path, **fields: Any) -> dict[str, Any]:
    """A patient is done once their record is written, and again if their files or the options have changed since."""
    from app.client import JobFailed

    lesion, picture, record = (output / f"{pair.patient}{suffix}" for suffix in (".nii.gz", ".png", ".json"))
    given = pair.fingerprint(fields)
    result: dict[str, Any] = {"id": pair.patient, "input": given, "quality": None, "warnings": [], "error": None}
    if all(map(Path.exists, (lesion, picture, record))) and given in (earlier := record.read_text()):
        return json.loads(earlier)
    for stale in (record, lesion, picture):
        stale.unlink(missing_ok=True)
    try:
        if pair.mask is None:
            raise InvalidInput("ambiguous_match", pair.problem)
        with as_one_file(pair.mask) as mask:
            job = client.wait(client.normalise(pair.scan, mask, **fields))
    except (JobFailed, InvalidInput, TooLarge) as error:
        return result | {"error": {"code": error.code, "detail": error.detail}}
    picture.write_bytes(client.normalisation_picture(job.id))
    write_whole(lesion, client.normalised_lesion(job.id))
    result |= job.model_dump(include={"quality", "warnings", "volume_ml", "left_fraction"})
    write_whole(record, json.dumps(result, indent=1).encode())
    client.delete_normalisation(job.id)
    return result
