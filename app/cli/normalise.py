"""`aq normalise`, which brings a folder of patients' masks to MNI space."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.output import AsJson, say, say_json
from app.cli.scan_batches import SHEET, Record, Segment, Series, for_each_patient, once, say_findings, write_sheet
from app.errors import InvalidInput
from app.system.atomic_files import write_whole

if TYPE_CHECKING:
    from app.cli.scan_folders import ScanPair
    from app.client import Client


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
    from app.cli.scan_files import with_its_voxels  # both are slow to import
    from app.cli.scan_folders import ScanPair, find_pairs

    pairs = (
        [ScanPair(mask.name.partition(".")[0], with_its_voxels(source), mask)] if mask else find_pairs(source, output)
    )
    if mask and (output / f"{pairs[0].patient}.nii.gz").resolve() == mask.resolve():
        raise InvalidInput("invalid_field", "The result would replace the mask. Give another folder in --output.")
    results = for_each_patient(pairs, "normalising", lambda client, pair: _one(client, pair, output, series, segment))
    results.sort(key=lambda result: result["quality"]["fit"] if result["quality"] else -1)
    write_sheet(output, "check_sheet.html", results)
    if as_json:
        say_json(results)
    else:
        say_findings(results)
        done = sum(not result["error"] for result in results)
        say(f"{done} of {len(results)} masks are in {output}. Check every picture in {output / SHEET} first.")
    raise typer.Exit(1 if any(result["error"] for result in results) else 0)


def _one(client: "Client", pair: "ScanPair", output: Path, series: str | None, segment: str | None) -> Record:
    from app.cli.scan_files import as_one_file

    lesion, picture, record = (output / f"{pair.patient}{suffix}" for suffix in (".nii.gz", ".png", ".json"))

    def work() -> Record:
        assert pair.mask
        with as_one_file(pair.mask) as mask:
            job = client.wait(client.normalise(pair.scan, mask, series=series, segment=segment))
        write_whole(picture, client.normalisation_picture(job.id))
        write_whole(lesion, client.normalised_lesion(job.id))
        client.delete_normalisation(job.id)
        return job.model_dump(include={"quality", "warnings", "volume_ml", "left_fraction"})

    return once(pair, {"series": series, "segment": segment}, record, [lesion, picture], work)
