"""Finding a model by what a person would type."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from app.errors import InvalidInput, NotFound, quoted

if TYPE_CHECKING:
    from app.client import Client

MODEL_HELP = "Its name, its ID, or the start of its ID."
ModelName = Annotated[str, typer.Argument(metavar="MODEL", help=MODEL_HELP)]


def model_id_of(client: "Client", typed: str) -> str:
    if re.fullmatch("[0-9a-f]{32}", typed):
        return typed
    models = list(client.models())
    found = [model for model in models if model.name == typed] or [
        model for model in models if model.name.casefold() == typed.casefold() or (typed and model.id.startswith(typed))
    ]
    if len(found) == 1:
        return found[0].id
    if not found:
        raise NotFound("model_not_found", f"No model has the name or ID {quoted(typed)}. `aq models` lists them.")
    listed = "; ".join(f"{model.id} {quoted(model.name)}" for model in found[:10])
    raise InvalidInput("ambiguous_model", f"{quoted(typed)} fits {len(found)} models: {listed}. Give more of the ID.")
