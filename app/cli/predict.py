"""`aq predict`, for one patient or many."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.connecting import connect
from app.cli.model_names import MODEL_HELP, model_id_of
from app.cli.output import AsJson, progress_bar, say, say_json, say_notices
from app.cli.scan_batches import Segment, Series
from app.cli.train import IdPattern, follow

if TYPE_CHECKING:
    from app.client import Client
    from app.schemas.predictions import Batch, Prediction


def predict(
    masks: Annotated[list[Path] | None, typer.Argument(exists=True, help="Masks, folders or archives.")] = None,
    covariates: Annotated[
        str | None, typer.Option(help="For one mask, age=61,sex=F or JSON. For many, the path of a table.")
    ] = None,
    patient_ref: Annotated[str | None, typer.Option(help="For one mask.")] = None,
    days_since_stroke: Annotated[float | None, typer.Option(help="For one mask: when the scan was taken.")] = None,
    assessed_on: Annotated[
        str | None,
        typer.Option(
            metavar="YYYY-MM-DD", help="For one mask: the day of the visit. With --prediction-id, a new visit."
        ),
    ] = None,
    model_id: Annotated[
        str | None, typer.Option("--model", "--model-id", help=f"{MODEL_HELP} By default, the active one.")
    ] = None,
    prediction_id: Annotated[
        str | None, typer.Option(help="In place of a mask: that prediction's lesion again, as with bedside scores.")
    ] = None,
    level: Annotated[float | None, typer.Option(help="By default, 0.95.")] = None,
    scan: Annotated[
        Path | None, typer.Option(exists=True, help="For one mask, the scan that it was drawn on: a file or a folder.")
    ] = None,
    series: Series = None,
    segment: Segment = None,
    id_column: Annotated[str | None, typer.Option(help="In the table of covariates.")] = None,
    id_pattern: IdPattern = None,
    pdf: Annotated[Path | None, typer.Option(help="Write the report to this file; for many masks, a folder.")] = None,
    csv: Annotated[Path | None, typer.Option(dir_okay=False, help="Write the results to this table.")] = None,
    as_json: AsJson = False,
) -> None:
    """Predict the AQ for one mask or many. Exits with 1 if any is refused."""
    values = _values(covariates)
    table, masks = covariates if values is None else None, masks or []
    if bool(masks) == bool(prediction_id) or (prediction_id and (table or scan)):
        raise typer.BadParameter("Give masks, or --prediction-id without a table or a scan.")
    one_file = not masks or (len(masks) == 1 and masks[0].is_file() and not table)
    is_of_one_patient = bool(values or patient_ref or assessed_on) or days_since_stroke is not None
    if is_of_one_patient and not one_file:
        raise typer.BadParameter(
            "For many masks, give covariates, references and days as columns of a table in --covariates."
        )
    if scan and not one_file:
        raise typer.BadParameter("--scan goes with one mask. For many, use `aq normalise`, and then predict its masks.")
    name = masks[0].name if masks else ""
    is_archive = name.lower().endswith((".zip", ".tar", ".tar.gz", ".tgz"))
    is_single = one_file and bool(scan or is_of_one_patient or not is_archive)
    _check_outputs(pdf, csv, is_single)
    with connect() as client:
        from app.schemas.predictions import Batch, BatchItem

        fields: dict[str, Any] = {"model_id": model_id and model_id_of(client, model_id), "level": level}
        if scan:
            fields["normalisation_id"] = follow(
                client, client.normalise(scan, masks[0], series=series, segment=segment)
            ).id
        if is_single:
            mask = masks[0] if masks and not scan else None
            fields |= {"days_since_stroke": days_since_stroke, "assessed_on": assessed_on}
            prediction = client.predict(mask, values, patient_ref=patient_ref, prediction_id=prediction_id, **fields)
            batch = Batch(items=[BatchItem(file=name, prediction=prediction, error=None)])
            (say_json if as_json else say_prediction)(prediction)
            if scan:
                say(f"Check how the lesion was placed, at /results/{prediction.id} in the web app.", err=True)
        else:
            with progress_bar("predicting") as show:
                batch = client.predict_batch(masks, table, id_column=id_column, id_pattern=id_pattern, **fields)
                show("done", 1)
            (say_json if as_json else _say_batch)(batch)
        _write_outputs(client, batch, pdf, csv, is_single)
    raise typer.Exit(1 if any(item.error for item in batch.items) else 0)


def _values(text: str | None) -> dict[str, Any] | None:
    """Parses --covariates, given as name=value pairs or as JSON. None if there are none, or if it names a table."""
    if not text or os.path.isfile(text):  # noqa: PTH113 (Path raises on a text that is too long for a name)
        return None
    if not text.lstrip().startswith("{"):
        pairs = [[part.strip() for part in pair.split("=", 1)] for pair in text.split(",")]
        if all(len(pair) == 2 and all(pair) for pair in pairs) and len(dict(pairs)) == len(pairs):
            return dict(pairs)
    with suppress(ValueError):
        if isinstance(values := json.loads(text), dict):
            return values
    raise typer.BadParameter(
        "--covariates is no file, and no values. Write age=61,sex=F, or JSON as in '{\"age\": 61}'."
    )


def _check_outputs(pdf: Path | None, csv: Path | None, is_single: bool) -> None:
    """Refuses output paths that can't be used, before anything is predicted and stored."""
    for option, path in (("--pdf", pdf), ("--csv", csv)):
        if path and not path.parent.is_dir():
            raise typer.BadParameter(f"The folder of {option} doesn't exist.")
    if pdf and not is_single and (pdf.is_file() or pdf.suffix.lower() == ".pdf"):
        raise typer.BadParameter("For many masks, --pdf is a folder, which gets a file for each prediction.")


def _write_outputs(client: "Client", batch: "Batch", pdf: Path | None, csv: Path | None, is_single: bool) -> None:
    if csv:
        from app.reports.spreadsheets import batch_csv

        csv.write_bytes(batch_csv(batch).encode())
    for prediction in (item.prediction for item in batch.items):
        if pdf and prediction:
            target = pdf if is_single and not pdf.is_dir() else pdf / f"prediction-{prediction.id}.pdf"
            target.parent.mkdir(exist_ok=True)
            target.write_bytes(client.report(prediction.id))
    say(*(f"Wrote {path}." for path in (csv, pdf) if path), err=True)


def _say_batch(batch: "Batch") -> None:
    for item in batch.items:
        say("", item.file)
        if item.prediction:
            say_prediction(item.prediction)
        say_notices("Error", [item.error] if item.error else [])
    say_notices("Warning", batch.warnings)


def say_prediction(prediction: "Prediction") -> None:
    from app.reports import wording

    interval, names = prediction.interval, wording.CATEGORY_LABELS
    scores = ", ".join(f"{name} {prediction.covariates[name]:g}" for name in prediction.optional_used)
    chances = (f"{names[name]} {wording.percent(share)}" for name, share in prediction.category_probabilities.items())
    result = [
        wording.doubt(prediction),
        f"Predicted AQ: {prediction.aq}",
        f"{wording.level(interval)} interval: {interval.lower} to {interval.upper}",
        f"Categories covered: {', '.join(names[name] for name in prediction.categories).lower()}",
        f"Probabilities: {', '.join(chances).lower()}",
        wording.of_ten_people(prediction),
        scores and f"Scores used: {scores}",
        wording.lesion_only(prediction),
        wording.stage(prediction.stage),
    ]
    say(
        *filter(None, result if prediction.applicable else [wording.why_not_applicable(prediction)]),
        f"Lesion: {wording.size_and_side(prediction.lesion)}",
        f"Prediction ID: {prediction.id}",
    )
    warnings = prediction.warnings
    say_notices("Warning", warnings if prediction.applicable else filter(wording.needs_no_number, warnings))
