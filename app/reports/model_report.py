"""All the evidence on one model."""

import base64
import hashlib
import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files
from typing import get_args

import numpy as np

from app.clinical.metrics import HeldOut
from app.clinical.model import FittedModel
from app.reports.atlas import Atlas, Region
from app.reports.maps import model_map
from app.reports.templating import environment
from app.schemas.models import MapName, Model
from app.store.files.model_files import Roster

STYLESHEET = files("app.reports") / "templates/report.css"
_REGIONS = 6
_templates = cache(environment)
_drawing = threading.Lock()  # matplotlib's text layout isn't thread-safe


@dataclass(frozen=True)
class _Drawable:
    """A model as the key of the figures' cache. It never changes, so its ID alone is compared."""

    id: str
    fitted: FittedModel = field(compare=False)


@lru_cache(2)
def _figures(model: _Drawable) -> dict[str, str]:
    from app.reports import figures  # matplotlib is slow to import

    fitted = model.fitted
    of_held_out = (
        figures.observed_against_predicted,
        figures.length_against_volume,
        figures.coverage_against_level,
        figures.coverage_by_volume,
        figures.reliability,
        figures.log_squared_residuals,
    )
    drawn = {draw.__name__: draw(fitted.held_out) for draw in of_held_out}
    if fitted.hprobe and len(fitted.hprobe.trace):
        drawn["convergence"] = figures.convergence(fitted.hprobe.trace)
    for name in get_args(MapName):
        if (volume := model_map(fitted, name)) is not None:
            drawn[name] = figures.brain_map(volume, name)
    return drawn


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

    def context(self) -> dict[str, object]:
        """The values that the template model_evidence.html shows."""
        with _drawing:
            figures = _figures(_Drawable(self.model.id, self.fitted))
        return {
            "model": self.model,
            "figures": figures,
            "excluded": self.roster.excluded if self.roster else None,
            "score_quartiles": np.quantile(self.fitted.held_out.observed, [0.25, 0.5, 0.75]),
            "variance_tests": variance_tests(self.fitted.held_out),
            "regions": self._regions(),
        }

    def standalone(self) -> tuple[str, str]:
        """The page, and the Content-Security-Policy that fits it."""
        style = STYLESHEET.read_text("utf-8")
        digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
        policy = f"default-src 'none'; img-src data:; style-src 'sha256-{digest}'"
        page = _templates().get_template("model_report.html").render(self.context(), style=style, policy=policy)
        return page, policy

    def _regions(self) -> dict[str, list[Region]]:
        voxels, points = self.fitted.points()
        return {atlas.name: atlas.merged.regions(voxels, points)[:_REGIONS] for atlas in self.atlases if len(voxels)}
