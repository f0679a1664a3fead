"""Puts the commands together as `aq`."""

import sys
from typing import Annotated

import typer

from app import __version__
from app.cli import backups, fetch, keys, models, normalise, outline, predict, service_commands, train
from app.cli.output import say
from app.errors import AqError

cli = typer.Typer(
    help="Predicts the Aphasia Quotient from a lesion map. Decision support, not a certified medical device.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"aq {__version__}")
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


for command in (
    service_commands.serve,
    service_commands.worker,
    service_commands.demo,
    train.train,
    train.evaluate,
    predict.predict,
    outline.outline,
    normalise.normalise,
    backups.backup,
    backups.restore,
    backups.compact,
):
    cli.command()(command)
cli.add_typer(models.cli, name="models")
cli.add_typer(keys.cli, name="keys")
cli.add_typer(fetch.cli, name="fetch")


def main() -> None:
    try:
        cli(prog_name="aq")
    except AqError as error:
        if "--json" in sys.argv:
            import json

            print(json.dumps({"error": error.as_problem()}))
        for fault in error.as_faults():
            say(f"Error ({fault.code}): {fault.detail}", err=True)
        sys.exit(1)
    except OSError as error:
        say(f"Error: {error}", err=True)
        sys.exit(1)
