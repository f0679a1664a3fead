"""What the text of a table cell means."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import date

_MISSING = {"", "n/a", "na", "n.a.", "nan", "#n/a", "null", "#null!", ".", "-", "–", "—"}
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# Groups that can't be decimals: parted by a space or an apostrophe, several, or before a decimal mark.
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?:([ '’])[0-9]{3}(?:\1[0-9]{3})*(?:[.,][0-9]+)?"
    r"|([.,])[0-9]{3}(?:(?:\2[0-9]{3})+|(?:\2[0-9]{3})*(?!\2)[.,][0-9]+))"
)
_MONTH = "(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
_DATE = re.compile(
    rf"([0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}|[0-9]{{1,2}}([./-])[0-9]{{1,2}}\2(19|20)[0-9]{{2}})([ T][0-9:.]+)?"
    rf"|[0-9]{{1,2}}[. -]+{_MONTH}([. -]+[0-9]{{2,4}})?|{_MONTH}[ -][0-9]{{2}}",
    re.IGNORECASE,
)
_LARGEST = 1e12


class StoredNumber(str):
    """A cell that its file holds as a number, and whose notation is therefore not in doubt."""


class ShownAsShare(StoredNumber):
    """A number that its spreadsheet shows as a percentage or as a fraction, such as 9/20."""


def tidy(text: str) -> str:
    """A cell's text without invisible characters, odd spaces or the marks with which spreadsheets force text."""
    if not (text.isascii() and text.isprintable()):
        spaced = unicodedata.normalize("NFKC", text).replace("−", "-")
        text = " ".join("".join(char for char in spaced if char.isprintable() or char.isspace()).split())
    text = text.strip().removeprefix("'")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def name_key(name: str) -> str:
    """A column's name without letter case, spaces or punctuation."""
    return "".join(char for char in tidy(name).casefold() if char.isalnum())


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def to_day(cell: str) -> date | None:
    """Reads 2024-03-01, 20240301 or 1.3.2024. With slashes, the day and the month can't be told apart."""
    year_first = re.fullmatch(r"((?:19|20)[0-9]{2})([-_./]?)([0-9]{2})\2([0-9]{2})([ T][0-9:.]+)?", cell)
    day_first = re.fullmatch(r"([0-9]{1,2})\.([0-9]{1,2})\.([0-9]{4})", cell)
    if year_first:
        year, month, day = year_first.group(1, 3, 4)
    elif day_first:
        day, month, year = day_first.groups()
    else:
        return None
    try:
        return date(int(year), int(month), int(day))
    except ValueError:
        return None


def to_number(cell: str) -> float | None:
    """Reads a cell as a number, or gives None. A decimal comma is accepted, and a percent sign changes nothing."""
    text = cell.removesuffix("%").rstrip()
    if len(text) > 40:
        return None
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1] or grouped[2], "")
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) and abs(value) < _LARGEST else None


def maybe_grouped(cells: Iterable[str], decimal_comma: bool) -> str | None:
    """A cell such as 1,234 that its column doesn't show to be a decimal number, if there is one."""
    numbers = {cell: abs(value) for cell in cells if (value := to_number(cell)) is not None}
    typed = [cell for cell in numbers if not isinstance(cell, StoredNumber) and not _GROUPED.fullmatch(cell)]
    for mark in ",.":
        marked = [cell for cell in typed if mark in cell]
        if marked and all(map(_MAYBE_GROUPED.fullmatch, marked)):
            # Among 300 and 450, 1.050 is no decimal either.
            is_out_of_line = max(numbers.values()) > 10 * max(map(numbers.__getitem__, marked))
            if mark == "," or decimal_comma or is_out_of_line:
                return marked[0]
    return None
