"""`aq keys`, which makes, lists and revokes keys."""

import os
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.connecting import connect, open_store
from app.cli.output import AsJson, say, say_json, say_table

if TYPE_CHECKING:
    from app.cli.local_keys import LocalKeys
    from app.client import Client

cli = typer.Typer(
    help="Create, list and revoke keys. With AQ_API_KEY set, through the service. Without it, directly in the "
    "installation at AQ_DATA_DIR, which needs no key.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def _keys() -> "Client | LocalKeys":
    if os.environ.get("AQ_API_KEY"):
        return connect()
    from app.cli.local_keys import LocalKeys

    return LocalKeys(open_store(must_exist=True))


@cli.command()
def create(
    name: str,
    role: Annotated[str, typer.Option(help="clinician, researcher, admin, requester or monitor.")] = "clinician",
    expires_in_days: Annotated[float | None, typer.Option(min=0, max=36500)] = None,
    as_json: AsJson = False,
) -> None:
    """Make a key. It is shown this once."""
    from pydantic import ValidationError

    from app.schemas.access import KeyRequest

    expiry = None if expires_in_days is None else datetime.now(UTC) + timedelta(days=expires_in_days)
    fields: dict[str, Any] = {"name": name, "role": role, "expires_at": expiry}
    try:
        wanted = KeyRequest(**fields)
    except ValidationError as error:
        raise typer.BadParameter("; ".join(f"{fault['loc'][0]}: {fault['msg']}" for fault in error.errors())) from None
    key = _keys().create_key(wanted.name, wanted.role, wanted.expires_at)
    if as_json:
        say_json(key)
    else:
        say(f"ID:  {key.id}", f"Key: {key.key}", "Keep the key now. It can't be shown again.")


@cli.command("list")
def list_keys(as_json: AsJson = False) -> None:
    """List the keys, newest first."""
    keys = list(_keys().keys())
    if as_json:
        say_json(keys)
    else:
        say_table(
            ["ID", "role", "expires", "revoked", "name"],
            [
                [k.id, k.role, k.expires_at and k.expires_at.date(), k.revoked_at and k.revoked_at.date(), k.name]
                for k in keys
            ],
        )


@cli.command()
def revoke(key_id: str) -> None:
    """End a key and its web sessions."""
    _keys().revoke_key(key_id)
    say("Revoked.")
