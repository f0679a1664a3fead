"""`aq models`, which manages the stored models."""

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.connecting import connect
from app.cli.model_names import ModelName, model_id_of
from app.cli.output import AsJson, say, say_json, say_table

cli = typer.Typer(help="List, activate, label, delete, export and import models.", rich_markup_mode=None)


@cli.callback(invoke_without_command=True)
def _by_default(context: typer.Context, as_json: AsJson = False) -> None:
    if context.invoked_subcommand is None:
        list_models(as_json)


@cli.command("list")
def list_models(as_json: AsJson = False) -> None:
    """List the models, newest first."""
    with connect() as client:
        models = list(client.models())
    if as_json:
        say_json(models)
    elif not models:
        say("There is no model yet. `aq train --cohort arc` trains one on the public cohort.")
    else:
        say_table(
            ["ID", "active", "method", "patients", "MSPE", "coverage", "name"],
            [
                [m.id, "yes" * m.active, m.method, m.n_patients, f"{m.validation.mspe:.0f}",
                 f"{m.validation.coverage:.1%}", m.name + " (synthetic)" * m.synthetic]
                for m in models
            ],
        )  # fmt: skip


@cli.command()
def activate(model_id: ModelName) -> None:
    """Use this model for predictions that name none."""
    with connect() as client:
        say(f"{client.activate(model_id_of(client, model_id)).name} is active.")


@cli.command()
def label(
    model_id: ModelName,
    name: str | None = None,
    description: str | None = None,
    stage: Annotated[str | None, typer.Option(help="acute, subacute, chronic or mixed.")] = None,
    scan_stage: Annotated[str | None, typer.Option(help="When the scans were taken. By default, the stage.")] = None,
    covariate: Annotated[str | None, typer.Option("--input", help="The input that --label and --unit are for.")] = None,
    input_label: Annotated[str | None, typer.Option("--label", help="The input's name for people.")] = None,
    unit: str | None = None,
) -> None:
    """Rename or describe a model, or one of its inputs. An empty description, stage or unit removes it."""
    of_input = {
        field: value or None for field, value in {"label": input_label, "unit": unit}.items() if value is not None
    }
    if bool(covariate) != bool(of_input):
        raise typer.BadParameter("--input goes with --label or --unit.")
    given = {"name": name, "description": description, "stage": stage, "scan_stage": scan_stage}
    with connect() as client:
        changes: dict[str, Any] = {field: value or None for field, value in given.items() if value is not None}
        if covariate:
            changes["inputs"] = [{"name": covariate, **of_input}]
        say(f"{client.relabel_model(model_id_of(client, model_id), **changes).name} is labelled.")


@cli.command()
def delete(model_id: ModelName) -> None:
    """Delete a model. Its predictions stay."""
    with connect() as client:
        client.delete_model(model_id_of(client, model_id))
    say("Deleted.")


@cli.command()
def export(
    model_id: ModelName,
    file: Path,
    include_lesion_maps: Annotated[
        bool, typer.Option("--include-lesion-maps", help="Allow an ensemble, with its patients' coarse lesion maps.")
    ] = False,
) -> None:
    """Write a model to one file, without patient IDs."""
    with connect() as client:
        file.write_bytes(client.export_model(model_id_of(client, model_id), include_lesion_maps))
    say(f"Wrote {file}.")


@cli.command("import")
def import_model(file: Annotated[Path, typer.Argument(exists=True, dir_okay=False)], as_json: AsJson = False) -> None:
    """Check an exported model and store it, not activated."""
    with connect() as client:
        model = client.import_model(file)
    if as_json:
        say_json(model)
    else:
        say(f"Imported {model.name} as {model.id}. Try it on your own patients with `aq evaluate`.")
