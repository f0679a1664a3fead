"""The model that a page predicts with: the active one, unless a researcher has chosen another."""

from dataclasses import dataclass

from starlette.requests import Request

from app.http.services import services_of
from app.operations import models
from app.schemas.models import Model

_MOST_OFFERED = 100


@dataclass(frozen=True)
class ModelChoice:
    chosen: Model | None
    offered: list[Model]  # empty where there is nothing to choose

    @classmethod
    def of(cls, request: Request, wanted_id: str | None) -> "ModelChoice":
        store = services_of(request).store
        active = models.active(store)
        if not request.state.caller.may("researcher"):
            return cls(active, [])
        chosen = models.get(store, wanted_id) if wanted_id else active
        listed = [active, chosen, *models.page(store, None, _MOST_OFFERED).items]
        offered = list({model.id: model for model in listed if model}.values())
        return cls(chosen, offered if len(offered) > 1 else [])
