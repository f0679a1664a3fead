"""The cells that a workbook shows as a percentage or a fraction. calamine tells nothing of formats.

A cell that shows 94.1% holds 0.941, and one that shows 9/20 holds 0.45.
"""

import io
import re
import zipfile
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

# Numbers that no table holds. They take the place of such cells in a copy of the workbook.
_PERCENT, _FRACTION = -9.87654321e-77, -9.87654321e-78
_BUILT_IN_FORMATS: dict[str | None, str] = {"9": "0%", "10": "0.00%", "12": "# ?/?", "13": "# ??/??"}
_XLSX_CELL = re.compile(rb'(<(?:\w+:)?c\s[^>]*?\bs="([0-9]+)"[^>]*(?<!/)>(?:<[^>]*f\b[^>]*>[^<]*)*<(?:\w+:)?v>)([^<]+)')
_ODS_CELL = re.compile(rb'(<table:table-cell\b[^>]*office:value=")[^"]+("[^>]*>(?:\s*<text:p>([^<]*))?)')


def _mark_for(number_format: str) -> float | None:
    signs = re.sub(r'"[^"]*"|\\.', "", number_format)
    return _PERCENT if "%" in signs else _FRACTION if re.search(r"[?#0] ?/ ?[?#0-9]", signs) else None


def _marks_by_style(styles: bytes) -> dict[bytes, float]:
    root = ElementTree.fromstring(styles)
    own = {each.get("numFmtId"): each.get("formatCode", "") for each in root.iterfind(".//{*}numFmt")}
    formats = _BUILT_IN_FORMATS | own
    marks = (_mark_for(formats.get(style.get("numFmtId"), "")) for style in root.iterfind("{*}cellXfs/*"))
    return {b"%d" % position: mark for position, mark in enumerate(marks) if mark}


def marked_in_zip(content: bytes) -> bytes | None:
    """A copy of an .xlsx or an .ods, with a mark in the place of each such number. None if it has none."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        marks = _marks_by_style(archive.read("xl/styles.xml")) if "xl/styles.xml" in names else {}
        if not marks and not (
            "content.xml" in names and re.search(rb'"percentage"|\d/\d', archive.read("content.xml"))
        ):
            return None

        def in_xlsx(cell: re.Match[bytes]) -> bytes:
            is_number = not re.search(rb'\bt="(?!n")', cell[1].partition(b">")[0])
            return cell[1] + b"%r" % marks[cell[2]] if is_number and cell[2] in marks else cell[0]

        def in_ods(cell: re.Match[bytes]) -> bytes:
            is_percent, is_fraction = b'value-type="percentage"' in cell[0], b"/" in (cell[3] or b"")
            mark = _PERCENT if is_percent else _FRACTION if is_fraction else None
            return cell[1] + b"%r" % mark + cell[2] if mark else cell[0]

        with zipfile.ZipFile(changed := io.BytesIO(), "w") as copy:
            for name in names:
                member = archive.read(name)
                if name == "content.xml" or name.startswith("xl/worksheets/"):
                    member = _XLSX_CELL.sub(in_xlsx, member) if marks else _ODS_CELL.sub(in_ods, member)
                copy.writestr(name, member)
    return changed.getvalue()


def mark_in_xls(book: Any, name: str, row: int, column: int) -> float | None:
    """`book` is xlrd's, opened with its formatting."""
    style = book.xf_list[book.sheet_by_name(name).cell_xf_index(row, column)]
    found = book.format_map.get(style.format_key)
    return _mark_for(found.format_str or "") if found else None


def show(sheets: dict[str, list[list[Any]]], mark_at: Callable[[str, int, int], object]) -> None:
    """Turns each such cell into `{"share": number}`, where a percentage has the number that it shows."""
    for name, rows in sheets.items():
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                mark = mark_at(name, i, j) if type(value) in (int, float) else None
                if mark == _PERCENT:
                    row[j] = {"share": round(100 * value, 10)}
                elif mark == _FRACTION and value <= 1:  # above that, it shows a number such as 7 1/2
                    row[j] = {"share": value}
