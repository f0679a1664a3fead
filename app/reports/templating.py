from datetime import datetime

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from app.reports import verdict, wording


def environment(*packages: str) -> Environment:
    """Escapes everything, so that users' text stays text."""
    loader = ChoiceLoader([PackageLoader(package) for package in (*packages, "app.reports")])
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.globals |= {"wording": wording, "judging": verdict}
    templates.filters |= {"moment": _moment, "share": "{:.0%}".format, "whole": wording.whole}
    return templates


def _moment(time: datetime) -> Markup:
    """In UTC, until a page's script makes it local."""
    return Markup('<time datetime="{}">{}</time>').format(time.isoformat(timespec="seconds"), wording.moment(time))
