"""Reads a table file, in any format and encoding, as rows of text."""

import csv
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from app.cohorts.tables.cells import ShownAsShare, StoredNumber, tidy
from app.cohorts.tables.encodings import decode
from app.errors import InvalidInput, Notice, TooLarge
from app.system.limits import Limits

_BINARY_KINDS = {
    "workbook": rb"PK|\xd0\xcf\x11\xe0",
    "spss": rb"\$FL[23]",
    "stata": rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01",
}
_UNREAD_KINDS = {
    "a SAS data set": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*",
    "a MATLAB file": rb"MATLAB",
    "a PDF document": rb"%PDF",
    "a Parquet or Arrow file": rb"PAR1|ARROW1",
    "a database": rb"SQLite format|.{4}Standard (Jet|ACE)",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|html|!doctype|table)",
}
_DELIMITERS = "\t;,|"
_LONGEST_PARSE_SECONDS = 60  # for systems that can't limit processor time
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
_MAX_CELLS = 3_000_000
_MAX_ROWS = 100_000
HEADER_WITHIN_ROWS = 50
# How many of the wanted columns a row names.
HeaderFit = Callable[[list[str]], int]


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[tuple[int, list[str]]]  # those that aren't empty, each with its number in the file
    delimiter: str | None = None
    hidden_rows: frozenset[int] = frozenset()  # by their numbers
    hidden_columns: frozenset[int] = frozenset()  # by their positions
    warnings: Sequence[Notice] = ()


def unreadable_table(cause: str) -> InvalidInput:
    return InvalidInput("unreadable_table", f"The table {cause}. Save it as CSV or .xlsx, with a header row.")


def _too_large(cause: str) -> TooLarge:
    return TooLarge("table_too_large", f"The table {cause}. Copy the rows and columns that you need to a new file.")


def read_sheets(path: Path, limits: Limits, header_fit: HeaderFit) -> list[Sheet]:
    if path.stat().st_size > limits.max_table_bytes:
        raise _too_large(f"is past {limits.describe('max_table_bytes')}")
    data = path.read_bytes()
    for kind, magic in (_BINARY_KINDS | _UNREAD_KINDS).items():
        if re.match(magic, data[:100], re.DOTALL):
            if kind in _UNREAD_KINDS:
                raise unreadable_table(f"seems to be {kind}")
            return _workbook(path, kind, limits)
    text, warnings = decode(data)
    if text is None:
        raise unreadable_table("is neither text nor a spreadsheet")
    return [replace(_delimited(text, header_fit), warnings=warnings)]


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ShownAsShare(_text(value["share"]))
    if type(value) in (int, float):
        return StoredNumber(int(value) if isinstance(value, float) and value.is_integer() else value)
    return tidy(str(value))


def _numbered(rows: list[list[Any]]) -> list[tuple[int, list[str]]]:
    tidied = ((number, list(map(_text, row))) for number, row in enumerate(rows, 1) if row.count("") < len(row))
    filled = list(islice(((number, row) for number, row in tidied if any(row)), _MAX_ROWS + 1))
    if len(filled) > _MAX_ROWS:
        raise _too_large(f"is past the limit of {_MAX_ROWS:,} rows")
    return filled


def _delimited(text: str, header_fit: HeaderFit) -> Sheet:
    if sum(map(text.count, _DELIMITERS + "\n\r")) > _MAX_CELLS:
        raise _too_large(f"is past the limit of {_MAX_CELLS:,} cells")
    if declared := re.match(r'"?sep=([^\r\n"])"?[;,\t]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = declared.group(1), text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _merit(text[:100_000], candidate, header_fit))
    try:
        return Sheet("", _numbered(_split(text, delimiter)), delimiter)
    except (csv.Error, ValueError) as error:
        raise unreadable_table("has a quotation mark that is never closed, or a cell far too long") from error


def _split(text: str, delimiter: str) -> list[list[str]]:
    rows = list(
        csv.reader(io.StringIO(text + "\n", newline=""), delimiter=delimiter, skipinitialspace=delimiter != " ")
    )
    # An open quotation swallows every row after it.
    if text.count('"') % 2 and rows and rows[-1] and rows[-1][-1].endswith("\n"):
        raise csv.Error
    return rows


def _merit(text: str, delimiter: str, header_fit: HeaderFit) -> tuple[int, int]:
    """Rates a delimiter for this text.

    The right delimiter brings out the wanted columns in a header. Failing that, it splits the most lines alike.
    """
    rows = [row for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) if any(row)]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    fits = (header_fit(row) for row in rows[:HEADER_WITHIN_ROWS] if len(row) > 1)
    return max(fits, default=0), max(widths.values(), default=0)


def _workbook(path: Path, kind: str, limits: Limits) -> list[Sheet]:
    if _declared_size(path) > limits.max_inflated_bytes:
        raise _too_large(f"inflates past {limits.describe('max_inflated_bytes')}")
    script = Path(__file__).with_name("workbook_process.py")
    with tempfile.TemporaryFile(dir=path.parent) as output:
        # Each thread of NumPy's would count against the process's memory.
        command, environment = [sys.executable, "-P", str(script), str(path), kind], os.environ | _ONE_THREAD
        try:
            status = subprocess.run(
                command, stdout=output, stderr=subprocess.DEVNULL, env=environment, timeout=_LONGEST_PARSE_SECONDS
            )
        except subprocess.TimeoutExpired:
            raise _too_large("takes too long to read") from None
        if status.returncode == 1:
            raise unreadable_table("is corrupt, protected by a password, or an archive instead of a spreadsheet")
        if status.returncode or output.tell() > limits.max_table_bytes:
            raise _too_large(f"holds, once unpacked, more than {limits.describe('max_table_bytes')}, or is corrupt")
        output.seek(0)
        sheets, hidden = json.load(output)
    found = []
    for name, rows in sheets.items():
        hidden_rows, hidden_columns = hidden.get(name, ([], []))
        found.append(Sheet(name, _numbered(rows), None, frozenset(hidden_rows), frozenset(hidden_columns)))
    return found


def _declared_size(path: Path) -> int:
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return 0
