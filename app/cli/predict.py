import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.connecting import connect
from app.cli.normalise import Segment, Series
from app.cli.output import AsJson, progress_bar, say, say_json, say_notices
from app.cli.train import IdPattern, follow

if TYPE_CHECKING:
    from app.schemas.predictions import Prediction


def predict(
    masks: Annotated[list[Path], typer.Argument(exists=True, help="Masks, folders or archives.")],
    covariates: Annotated[
        str | None, typer.Option(help='For one mask, JSON such as {"age": 61}. For many, the path of a table.')
    ] = None,
    patient_ref: Annotated[str | None, typer.Option(help="For one mask.")] = None,
    model_id: Annotated[str | None, typer.Option(help="By default, the active model.")] = None,
    level: float = 0.95,
    scan: Annotated[
        Path | None, typer.Option(exists=True, help="For one mask, the scan that it was drawn on: a file or a folder.")
    ] = None,
    series: Series = None,
    segment: Segment = None,
    id_column: Annotated[str | None, typer.Option(help="In the table of covariates.")] = None,
    id_pattern: IdPattern = None,
    as_json: AsJson = False,
) -> None:
    """Predict the AQ for one mask or many. Exits with 1 if any is refused."""
    values = _json_object(covariates)
    table = covariates if values is None else None
    one_file = len(masks) == 1 and masks[0].is_file() and not table
    if (values or patient_ref) and not one_file:
        raise typer.BadParameter(
            "For many masks, give covariates and patient_ref as columns of a table in --covariates."
        )
    if scan and not one_file:
        raise typer.BadParameter("--scan goes with one mask. For many, use `aq normalise`, and then predict its masks.")
    is_archive = masks[0].name.lower().endswith((".zip", ".tar", ".tar.gz", ".tgz"))
    with connect() as client:
        if scan:
            job = follow(client, client.normalise(scan, masks[0], series=series, segment=segment))
            prediction = client.predict(
                None, values, normalisation_id=job.id, patient_ref=patient_ref, model_id=model_id, level=level
            )
            (say_json if as_json else say_prediction)(prediction)
            say(f"Check how the lesion was placed, at /results/{prediction.id} in the web app.", err=True)
            return
        if one_file and (values or patient_ref or not is_archive):
            prediction = client.predict(masks[0], values, patient_ref=patient_ref, model_id=model_id, level=level)
            (say_json if as_json else say_prediction)(prediction)
            return
        with progress_bar("predicting") as show:
            batch = client.predict_batch(
                masks, table, model_id=model_id, level=level, id_column=id_column, id_pattern=id_pattern
            )
            show("done", 1)
    if as_json:
        say_json(batch)
    else:
        for item in batch.items:
            say("", item.file)
            if item.prediction:
                say_prediction(item.prediction)
            say_notices("Error", [item.error] if item.error else [])
    raise typer.Exit(1 if any(item.error for item in batch.items) else 0)


def _json_object(text: str | None) -> dict[str, float | str] | None:
    try:
        return json.loads(text) if text and text.lstrip().startswith("{") else None
    except ValueError:
        raise typer.BadParameter("--covariates is not valid JSON. Write it as '{\"age\": 61}'.") from None


def say_prediction(prediction: "Prediction") -> None:
    interval, lesion = prediction.interval, prediction.lesion
    chances = ", ".join(f"{name} {share:.0%}" for name, share in prediction.category_probabilities.items())
    if prediction.probability_no_aphasia is not None:
        chances += f" (no aphasia {prediction.probability_no_aphasia:.0%})"
    say(
        f"Predicted AQ: {prediction.aq} ({prediction.severity.replace('_', ' ')})",
        f"{100 * interval.level:g}% interval: {interval.lower} to {interval.upper}",
        f"Categories covered: {', '.join(prediction.categories)}".replace("_", " "),
        f"Probabilities: {chances}".replace("_", " "),
        f"Lesion: {lesion.volume_ml:.1f} mL, {lesion.left_fraction:.0%} on the left",
    )
    say_notices("Warning", prediction.warnings)
