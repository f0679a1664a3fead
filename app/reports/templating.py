"""What the templates of the pages and of the reports share."""

import re
from datetime import datetime

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from app.reports import verdict, wording


def environment(*packages: str) -> Environment:
    """Makes the Jinja environment for these packages. It escapes everything, so that users' text stays text."""
    loader = ChoiceLoader([PackageLoader(package) for package in (*packages, "app.reports")])
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.globals |= {"wording": wording, "judging": verdict}
    templates.filters |= {
        "moment": _moment,
        "share": "{:.0%}".format,
        "whole": wording.whole,
        "for_people": _unticked,
        "day": wording.day,
    }
    return templates


def _unticked(text: str) -> str:
    return re.sub("`([^`]+)`", r"“\1”", text)


def _moment(time: datetime) -> Markup:
    """A <time> element. It shows UTC until a page's script makes it local."""
    return Markup('<time datetime="{}">{}</time>').format(time.isoformat(timespec="seconds"), wording.moment(time))
