"""Dates as devices write them."""

import re
from datetime import date


def read_date(text: str) -> date | None:
    """Reads 20240301, or the same with dots or dashes. None for anything else, such as zeros."""
    try:
        return date.fromisoformat(re.sub(r"[.\-/]", "", text.strip()))
    except ValueError:
        return None
