"""Prints a workbook's sheets and what they hide, or an SPSS or Stata file, as JSON.

It runs as a process with bounded memory and time. The parsers are native code, and build each sheet as a dense grid.
One far-off cell in a tiny file makes them ask for hundreds of gigabytes, and abort when they can't have them.
"""

import io
import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

from app.cohorts.tables import shares
from app.cohorts.tables.hidden import Hidden, hidden_in_xls, hidden_in_zip
from app.system import processes

MEMORY_BYTES = 400 * 1024**2
CPU_SECONDS = 3
Sheets = dict[str, list[list[Any]]]


def _sheets_in(content: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    return {name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}


def _workbook(content: bytes) -> tuple[Sheets, Hidden]:
    sheets = _sheets_in(content)
    if content.startswith(b"PK"):
        if marked := shares.marked_in_zip(content):
            formats = _sheets_in(marked)
            shares.show(sheets, lambda name, row, column: formats[name][row][column])
        return sheets, hidden_in_zip(content)
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=sys.stderr)
    shares.show(sheets, partial(shares.mark_in_xls, book))
    return sheets, hidden_in_xls(book)


def _statistics_file(path: str, kind: str) -> Sheets:
    """Reads an SPSS or Stata file.

    Values that are declared missing come empty. Codes come as their labels, if every code in the column has one.
    """
    import pyreadstat

    read = pyreadstat.read_sav if kind == "spss" else pyreadstat.read_dta
    columns, about = read(path, output_format="dict")
    filled = []
    for name, values in columns.items():
        values = ["" if value is None or value != value else value for value in list(values)]
        labels = about.variable_value_labels.get(name, {}) | {"": ""}
        filled.append([labels[value] for value in values] if labels.keys() >= set(values) else values)
    return {"": [list(columns), *map(list, zip(*filled, strict=True))]}


def main(path: str, kind: str) -> None:
    processes.limit(AS=MEMORY_BYTES, CPU=CPU_SECONDS, CORE=0)
    try:
        found = _workbook(Path(path).read_bytes()) if kind == "workbook" else (_statistics_file(path, kind), {})
        sys.stdout.write(json.dumps(found, default=str))
    except MemoryError:
        sys.exit(2)


if __name__ == "__main__":
    main(*sys.argv[1:])
