"""Prints a workbook's sheets and what they hide, or an SPSS or Stata file, as JSON.

It runs as a process with bounded memory and time. The parsers are native code, and build each sheet as a dense grid.
One far-off cell in a tiny file makes them ask for hundreds of gigabytes, and abort when they can't have them.
"""

import io
import json
import re
import sys
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from app.cohorts.tables.hidden import Hidden, hidden_in_xls, hidden_in_zip
from app.system import processes

MEMORY_BYTES = 400 * 1024**2
CPU_SECONDS = 3
Sheets = dict[str, list[list[Any]]]

_XLSX_CELL = re.compile(rb'(<(?:\w+:)?c\s[^>]*?\bs="([0-9]+)"[^>]*(?<!/)>(?:<[^>]*f\b[^>]*>[^<]*)*<(?:\w+:)?v>)([^<]+)')
_ODS_CELL = re.compile(rb'<table:table-cell(?=[^>]*value-type="percentage")([^>]*office:value=")([^"]+)')
_BUILT_IN_PERCENTS = {"9", "10"}


def _as_shown(share: float) -> float:
    return round(100 * share, 10)


def _shows_percent(number_format: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


def _percent_styles(styles: bytes) -> set[bytes]:
    root = ElementTree.fromstring(styles)
    formats = _BUILT_IN_PERCENTS | {
        each.get("numFmtId") for each in root.iterfind(".//{*}numFmt") if _shows_percent(each.get("formatCode", ""))
    }
    return {b"%d" % at for at, style in enumerate(root.iterfind("{*}cellXfs/*")) if style.get("numFmtId") in formats}


def _with_percents_as_shown(content: bytes) -> bytes:
    """Rewrites a workbook so that its percentages hold the numbers that they show.

    A cell that shows 94.1% holds 0.941, and calamine tells nothing of formats.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        styles = _percent_styles(archive.read("xl/styles.xml")) if "xl/styles.xml" in names else set()
        if not styles and not ("content.xml" in names and b'"percentage"' in archive.read("content.xml")):
            return content

        def in_xlsx(cell: re.Match[bytes]) -> bytes:
            is_percent = cell[2] in styles and not re.search(rb'\bt="(?!n")', cell[1].partition(b">")[0])
            return cell[1] + b"%r" % _as_shown(float(cell[3])) if is_percent else cell[0]

        def in_ods(cell: re.Match[bytes]) -> bytes:
            return b"<table:table-cell%b%r" % (cell[1], _as_shown(float(cell[2])))

        with zipfile.ZipFile(changed := io.BytesIO(), "w") as copy:
            for name in names:
                member = archive.read(name)
                if name == "content.xml" or name.startswith("xl/worksheets/"):
                    member = _XLSX_CELL.sub(in_xlsx, member) if styles else _ODS_CELL.sub(in_ods, member)
                copy.writestr(name, member)
    return changed.getvalue()


def _show_xls_percents(book: Any, sheets: Sheets) -> None:
    formats = {key for key, found in book.format_map.items() if _shows_percent(found.format_str or "")}
    for name, rows in sheets.items():
        sheet = book.sheet_by_name(name)
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                if type(value) in (int, float) and book.xf_list[sheet.cell_xf_index(i, j)].format_key in formats:
                    row[j] = _as_shown(value)


def _workbook(content: bytes) -> tuple[Sheets, Hidden]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    is_zip = content.startswith(b"PK")
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(_with_percents_as_shown(content) if is_zip else content))
    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    sheets: Sheets = {name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    if is_zip:
        return sheets, hidden_in_zip(content)
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=sys.stderr)
    _show_xls_percents(book, sheets)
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
