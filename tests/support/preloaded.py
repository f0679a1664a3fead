"""What the process that services are forked from loads beforehand, so that none of them has to."""

import gc
from importlib import import_module

from joblib.externals.loky.backend import resource_tracker

from app.lesions import template

for module in (
    "alembic.command",
    "app.cli.server",
    "app.client",
    "app.jobs.worker",
    "app.reports.chart_page",
    "app.reports.figures",
    "app.service",
    "app.store.backup",
    "httpcore",
    "huey",
    "scipy.ndimage",
    "scipy.stats",
    "sqlalchemy.dialects.sqlite",
):
    import_module(module)
template.brain()
template.brain_with_margin()
resource_tracker.ensure_running()  # or each worker would start one of its own
gc.freeze()  # or each fork would copy every page that its collector visits
