"""`aq train` and `aq evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.connecting import connect
from app.cli.model_names import MODEL_HELP, ModelName, model_id_of
from app.cli.output import AsJson, progress_bar, say, say_json, say_notices, say_table

if TYPE_CHECKING:
    from app.client import Client, Job
    from app.schemas.jobs import Check, CovariateValues, Exclusion, Pairing
    from app.schemas.models import Model, Validation

_LESIONS = typer.Argument(exists=True, help="A folder, zip or tar of masks.")
_SCORES = typer.Argument(exists=True, dir_okay=False, help="The table of IDs and scores.")
SkipInvalid = Annotated[bool, typer.Option("--skip-invalid", help="Leave unusable masks out, instead of failing.")]
PersonColumn = Annotated[str | None, typer.Option(help="The column that says which rows are one person.")]
Subgroups = Annotated[str | None, typer.Option(help="Comma-separated columns to report error and coverage by.")]
IdPattern = Annotated[
    str | None, typer.Option(help="Where the ID stands in a mask's path, such as '*_patient{id}' or '{id}/lesion'.")
]


def train(
    lesions: Annotated[Path | None, _LESIONS] = None,
    scores: Annotated[Path | None, _SCORES] = None,
    cohort: Annotated[
        str | None,
        typer.Option(
            help="In place of the files. arc is the public cohort, and recorded the patients with a measured AQ."
        ),
    ] = None,
    recalibrate: Annotated[
        str | None, typer.Option(metavar="MODEL", help=f"Keep this model's fit, and recalibrate it. {MODEL_HELP}")
    ] = None,
    name: str | None = None,
    description: Annotated[str | None, typer.Option(help="Whom it is trained on: side, time since stroke.")] = None,
    stage: Annotated[
        str | None, typer.Option(help="When the scores were taken: acute, subacute, chronic or mixed.")
    ] = None,
    scan_stage: Annotated[str | None, typer.Option(help="When the scans were taken. By default, the stage.")] = None,
    id_column: str | None = None,
    id_pattern: IdPattern = None,
    score_column: str | None = None,
    person_column: PersonColumn = None,
    subgroups: Subgroups = None,
    covariates: Annotated[str | None, typer.Option(help="Comma-separated columns for the mean.")] = None,
    variance_covariates: Annotated[str | None, typer.Option(help="The same for the variance.")] = None,
    optional_covariates: Annotated[
        str | None, typer.Option(help="Up to four columns of numbers that a prediction may leave out.")
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(help="hprobe (the default), ensemble, forest, volume, ebreg, lasso, probe or hprobe-published."),
    ] = None,
    compare: Annotated[str | None, typer.Option(help="Comma-separated methods to validate as well, or all.")] = None,
    activate: Annotated[bool | None, typer.Option(help="By default, only if no real model is active.")] = None,
    seed: int = 0,
    synthetic: Annotated[bool, typer.Option("--synthetic", help="Mark the cohort as made up.")] = False,
    skip_invalid: SkipInvalid = False,
    check: Annotated[bool, typer.Option("--check", help="Only report how the input would be read.")] = False,
    as_json: AsJson = False,
) -> None:
    """Train a model in the running service."""
    if not (lesions and scores) and (check or not cohort):
        raise typer.BadParameter("Give LESIONS and SCORES, or --cohort without --check.")
    fields: dict[str, Any] = {
        "cohort": cohort,
        "stage": stage,
        "scan_stage": scan_stage,
        "name": name,
        "description": description,
        "id_column": id_column,
        "id_pattern": id_pattern,
        "score_column": score_column,
        "person_column": person_column,
        "subgroups": subgroups,
        "covariates": covariates,
        "variance_covariates": variance_covariates,
        "optional_covariates": optional_covariates,
        "method": method,
        "compare": compare,
        "activate": activate,
        "seed": seed,
        "synthetic": synthetic,
        "skip_invalid": skip_invalid or None,
    }
    with connect() as client:
        fields["recalibrate"] = recalibrate and model_id_of(client, recalibrate)
        if check and lesions and scores:
            findings = client.check(lesions, scores, **fields)
            (say_json if as_json else _say_check)(findings)
            raise typer.Exit(0 if findings.ok else 1)
        training = follow(client, client.train(lesions, scores, **fields))
        if as_json:
            say_json(training)
        else:
            _say_pairing(training.pairing)
            _say_excluded(training.excluded)
            say_model(model := client.model(str(training.model_id)))
            say_notices("Warning", [warning for warning in training.warnings if warning not in model.warnings])


def evaluate(
    model_id: ModelName,
    lesions: Annotated[Path, _LESIONS],
    scores: Annotated[Path, _SCORES],
    id_column: str | None = None,
    id_pattern: IdPattern = None,
    score_column: str | None = None,
    person_column: PersonColumn = None,
    subgroups: Subgroups = None,
    skip_invalid: SkipInvalid = False,
    as_json: AsJson = False,
) -> None:
    """Validate a stored model on another cohort."""
    with connect() as client:
        started = client.evaluate(
            model_id_of(client, model_id),
            lesions,
            scores,
            id_column=id_column,
            id_pattern=id_pattern,
            score_column=score_column,
            person_column=person_column,
            subgroups=subgroups,
            skip_invalid=skip_invalid,
        )
        evaluation = follow(client, started)
    if as_json:
        say_json(evaluation)
    elif evaluation.validation:
        _say_pairing(evaluation.pairing)
        _say_excluded(evaluation.excluded)
        _say_validation(f"{evaluation.n_patients} patients", evaluation.validation)
        say_notices("Warning", evaluation.warnings)


def follow(client: "Client", job: "Job") -> "Job":
    try:
        with progress_bar(job.stage) as show:
            said: set[str] = set()

            def report(current: "Job") -> None:
                show(current.stage, current.progress)
                for detail in {each.detail for each in current.warnings if each.code == "rate_limited"} - said:
                    said.add(detail)
                    say(detail, err=True)

            return client.wait(job, on_progress=report)
    except KeyboardInterrupt:
        client.cancel(job)
        raise


def say_model(model: "Model") -> None:
    from app.reports.verdict import better_method, verdict

    state = "active" if model.active else f"not active; `aq models activate {model.id}` makes it so"
    say(f"Model {model.id}, {model.name}: {model.n_patients} patients, {state}.")
    if model.recalibration:
        say(f"Recalibrated to {model.recalibration.n_people} people, each left out in turn:")
        _say_validation("after", model.validation)
        say(verdict(model)[0])
    else:
        say("Nested validation:")
        _say_validation(model.method, model.validation)
        say(*better_method(model))
    say_notices("Warning", model.warnings)


def _say_validation(label: str, validation: "Validation") -> None:
    available = [(name, other) for name, other in validation.comparators.items() if other.available is True]
    results: list[tuple[str, Any]] = [(label, validation), *available]
    for subset in validation.with_optional:
        results += [
            (f"with {', '.join(subset.inputs)}", subset),
            ("  the same without the lesion", subset.without_lesion),
        ]
    results += [(f"{each.column}: {each.group} ({each.n_patients})", each) for each in validation.by_subgroup]
    say_table(
        ["", "mean error", "MSPE", "MAD", "coverage", "below", "above", "interval length"],
        [
            [
                name,
                None if r.mean_error is None else f"{r.mean_error:+.1f}",
                f"{r.mspe:.0f}",
                f"{r.mad:.1f}",
                *(None if s is None else f"{s:.1%}" for s in (r.coverage, r.missed_below, r.missed_above)),
                f"{r.interval_length:.1f}",
            ]
            for name, r in results
        ],
    )


def _say_pairing(pairing: "Pairing | None") -> None:
    if pairing:
        say(f"Pairing: {pairing.rule}", *(f"  {pair.file} belongs to {pair.id}" for pair in pairing.examples))


def _say_excluded(excluded: list["Exclusion"]) -> None:
    say(*(f"Left out: {item.id} ({item.reason})" for item in excluded))


def _values_of(covariate: "CovariateValues") -> str:
    if covariate.levels:
        return ", ".join(f"{level} ({count})" for level, count in covariate.levels.items())
    if covariate.median is None:
        return "no values"
    return f"{covariate.lowest:g} to {covariate.highest:g}, median {covariate.median:g}, in {covariate.n_patients} rows"


def _say_check(check: "Check") -> None:
    say(
        f"ID column: {check.id_column}. Score column: {check.score_column}.",
        f"Covariates: {', '.join(check.covariates) or 'none'}.",
        *(f"  {each.name}: {_values_of(each)}" for each in check.covariate_values),
    )
    _say_pairing(check.pairing)
    if scores := check.score_range:
        correlation = (
            "" if check.volume_correlation is None else f" Correlation with volume: {check.volume_correlation:.2f}."
        )
        say(f"Scores: {scores.lowest:g} to {scores.highest:g}.{correlation}")
    say_table(
        ["file", "ID", "score", "mL", "side", "findings"],
        [
            [m.file, m.id, m.score, m.volume_ml, m.side, " ".join(n.code for n in [m.error, *m.warnings] if n)]
            for m in check.masks
        ],
    )
    _say_excluded(check.excluded)
    say_notices("Warning", check.warnings)
    say_notices("Fault", check.faults)
    say(f"Ready to train on {check.n_patients} patients." if check.ok else "Mend the faults, then check again.")
