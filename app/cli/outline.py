"""`aq outline`: proposals for a researcher to correct, in a folder that `aq normalise` takes as it is."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.output import AsJson, say, say_json
from app.cli.scan_batches import SHEET, Record, Series, for_each_patient, once, say_findings, write_sheet
from app.errors import InvalidInput
from app.system.atomic_files import write_whole

if TYPE_CHECKING:
    from app.cli.scan_folders import ScanPair
    from app.client import Client


def outline(
    source: Annotated[Path, typer.Argument(exists=True, help="A scan, or a folder of patients (BIDS too).")],
    output: Annotated[Path, typer.Option("--output", "-o", file_okay=False, help="For the proposals.")] = Path(
        "outlines"
    ),
    series: Series = None,
    as_json: AsJson = False,
) -> None:
    """Propose each patient's lesion, on the scan's own grid. Run it again to resume. Exits with 1 on a failure."""
    from app.cli.scan_files import with_its_voxels  # both are slow to import
    from app.cli.scan_folders import ScanPair, find_scans

    if source.resolve().is_relative_to(output.resolve()):
        raise InvalidInput("invalid_field", "The results would land among the scans. Give another folder in --output.")
    one = ScanPair(source.name.partition(".")[0], with_its_voxels(source), None)
    pairs = find_scans(source, output) if source.is_dir() else [one]
    results = for_each_patient(pairs, "proposing", lambda client, pair: _one(client, pair, output, series))
    results.sort(key=lambda result: (not result["error"], bool(result.get("proposal"))))
    write_sheet(output, "proposal_sheet.html", results)
    if as_json:
        say_json(results)
    else:
        say_findings(results)
        say(*(f"{result['id']}: {result['no_proposal']}" for result in results if result.get("no_proposal")))
        say(
            f"{sum(bool(result.get('proposal')) for result in results)} of {len(results)} patients have a proposal in "
            f"{output}. See {output / SHEET}, correct each, and then run `aq normalise` on that folder."
        )
    raise typer.Exit(1 if any(result["error"] for result in results) else 0)


def _one(client: "Client", pair: "ScanPair", output: Path, series: str | None) -> Record:
    """Writes one patient's scan and proposal. An outline that is there stays, since a person may have corrected it."""
    folder = output / pair.patient
    image, lesion, picture = folder / "scan.nii.gz", folder / "lesion.nii.gz", folder / "proposal.png"

    def work() -> Record:
        job = client.wait(client.propose(pair.scan, series=series))
        write_whole(image, client.scan_image(job.id))
        write_whole(picture, client.scan_picture(job.id))
        is_kept = lesion.exists()
        if job.proposal and not is_kept:
            write_whole(lesion, client.proposal(job.id))
        client.delete_scan(job.id)
        facts = job.model_dump(include={"quality", "warnings", "proposal", "no_proposal"})
        kept = {"code": "outline_kept", "detail": f"{lesion} was there already, and is kept. Delete it for a new one."}
        return facts | {"warnings": facts["warnings"] + [kept] * is_kept}

    record = folder / "proposal.json"
    if not lesion.exists():  # so that it is tried again: the weights may have been fetched meanwhile
        record.unlink(missing_ok=True)
    return once(pair, series, record, [image, picture], work)
