import io
import tempfile
from pathlib import Path

import openpyxl
import pandas
import pyreadstat
import xlwt
from odf import opendocument, table, text


class Percent(float):
    """A cell that shows 100 times its value, with a percent sign."""


def statistics_file(kind, rows, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"table.{kind}"
        getattr(pyreadstat, f"write_{kind}")(pandas.DataFrame(rows[1:], columns=rows[0]), str(path), **options)
        return path.read_bytes()


def xlsx(*sheets, merged=()):
    workbook = openpyxl.Workbook()
    for rows in sheets:
        sheet = workbook.create_sheet()
        for row in rows:
            sheet.append(row)
            for column, value in enumerate(row, 1):
                if isinstance(value, Percent):
                    sheet.cell(sheet.max_row, column).number_format = "0.0%" if sheet.max_row % 2 else "0%"
        for cells in merged:
            sheet.merge_cells(cells)
    workbook.save(file := io.BytesIO())
    return file.getvalue()


def xls(rows):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("scores")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value, xlwt.easyxf(num_format_str="0.0%" if isinstance(value, Percent) else "General"))
    workbook.save(file := io.BytesIO())
    return file.getvalue()


def ods(rows):
    document, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="scores")
    for row in rows:
        sheet.addElement(line := table.TableRow())
        for value in row:
            kind = {"valuetype": "string"} if isinstance(value, str) else {"valuetype": "float", "value": value}
            kind |= {"valuetype": "percentage"} if isinstance(value, Percent) else {}
            line.addElement(cell := table.TableCell(**kind))
            cell.addElement(text.P(text=str(value)))
    document.spreadsheet.addElement(sheet)
    document.write(file := io.BytesIO())
    return file.getvalue()
