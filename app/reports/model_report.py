"""All the evidence on one model."""

import base64
import hashlib
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files
from typing import cast, get_args

import numpy as np

from app.clinical.metrics import HeldOut
from app.clinical.model import FittedModel
from app.errors import NotFound
from app.reports.atlas import Atlas, Region
from app.reports.maps import model_map
from app.reports.templating import environment
from app.schemas.models import MapName, Model
from app.store.files.model_files import Roster

STYLESHEET = files("app.reports") / "templates/report.css"
_REGIONS = 6
_OF_HELD_OUT = (
    *("length_against_volume", "coverage_against_level", "coverage_by_volume"),
    *("reliability", "log_squared_residuals"),
)
_MAPS = get_args(MapName)
_templates = cache(environment)
_drawing = threading.Lock()  # matplotlib's text layout isn't thread-safe


@dataclass(frozen=True)
class _Drawable:
    """A model as the key of the figures' cache. It never changes, so its ID alone is compared."""

    id: str
    fitted: FittedModel = field(compare=False)


@lru_cache(2 * len(_OF_HELD_OUT + _MAPS))
def _figure(model: _Drawable, name: str) -> bytes:
    from app.reports import figures  # matplotlib is slow to import

    fitted = model.fitted
    if name in _OF_HELD_OUT:
        return getattr(figures, name)(fitted.held_out)
    if name == "convergence" and fitted.hprobe:
        return figures.convergence(fitted.hprobe.trace)
    map_name = cast(MapName, name)
    return figures.brain_map(cast(np.ndarray, model_map(fitted, map_name)), map_name)


def variance_tests(held_out: HeldOut) -> dict[str, tuple[float, float]]:
    """The statistic and p-value of each test that the residuals vary alike in the thirds by volume."""
    from scipy import stats  # slow to import

    groups = [(held_out.observed - held_out.predicted)[rows] for rows in held_out.thirds_by_volume()]
    with warnings.catch_warnings(action="ignore"):  # a third without any spread gives NaN, which is shown as such
        return {
            "Levene": stats.levene(*groups, center="mean"),
            "Bartlett": stats.bartlett(*groups),
            "Brown-Forsythe": stats.levene(*groups, center="median"),
        }


@dataclass(frozen=True)
class ModelReport:
    model: Model
    fitted: FittedModel
    roster: Roster | None
    atlases: Sequence[Atlas]

    @property
    def figure_names(self) -> list[str]:
        has_trace = self.fitted.hprobe is not None and len(self.fitted.hprobe.trace) > 0
        maps = _MAPS if self.model.n_voxels else ("overlap",)
        return [*_OF_HELD_OUT, *(["convergence"] if has_trace else []), *maps]

    def figure(self, name: str) -> bytes:
        if name not in self.figure_names:
            raise NotFound("map_not_found", "This model has no such figure. Open its page to see those that it has.")
        with _drawing:
            return _figure(_Drawable(self.model.id, self.fitted), name)

    def context(self, address_of: Callable[[str], str]) -> dict[str, object]:
        """The values that the template model_evidence.html shows. `address_of` says where a figure is found."""
        recalibration = self.fitted.recalibration
        return {
            "model": self.model,
            "figures": {name: address_of(name) for name in self.figure_names},
            "scatter": self.fitted.held_out.scatter,
            "scatter_before": recalibration.before.scatter if recalibration else None,
            "excluded": self.roster.excluded if self.roster else None,
            "score_quartiles": np.quantile(self.fitted.original.held_out.observed, [0.25, 0.5, 0.75]),
            "variance_tests": variance_tests(self.fitted.held_out),
            "regions": self._regions(),
        }

    def standalone(self) -> tuple[str, str]:
        """The page, and the Content-Security-Policy that fits it."""
        style = STYLESHEET.read_text("utf-8")
        digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
        policy = f"default-src 'none'; img-src data:; style-src 'sha256-{digest}'"
        context = self.context(lambda name: f"data:image/png;base64,{base64.b64encode(self.figure(name)).decode()}")
        page = _templates().get_template("model_report.html").render(context, style=style, policy=policy)
        return page, policy

    def _regions(self) -> dict[str, list[Region]]:
        voxels, points = self.fitted.points()
        return {atlas.name: atlas.merged.regions(voxels, points)[:_REGIONS] for atlas in self.atlases if len(voxels)}
