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


def xlsx(*sheets, merged=(), hidden_rows=(), hidden_columns=()):
    """Rows are counted from 1, and columns from 0."""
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
        for number in hidden_rows:
            sheet.row_dimensions[number].hidden = True
        for column in hidden_columns:
            sheet.column_dimensions["ABCDEFGH"[column]].hidden = True
    workbook.save(file := io.BytesIO())
    return file.getvalue()


def xls(rows, hidden_rows=(), hidden_columns=()):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("scores")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value, xlwt.easyxf(num_format_str="0.0%" if isinstance(value, Percent) else "General"))
    for line in [*(sheet.row(number - 1) for number in hidden_rows), *map(sheet.col, hidden_columns)]:
        line.hidden = True
    workbook.save(file := io.BytesIO())
    return file.getvalue()


def ods(rows, hidden_rows=(), hidden_columns=()):
    document, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="scores")
    for column in range(max(hidden_columns, default=-1) + 1):
        sheet.addElement(table.TableColumn(visibility="collapse" if column in hidden_columns else "visible"))
    for number, row in enumerate(rows, 1):
        sheet.addElement(line := table.TableRow(visibility="filter" if number in hidden_rows else "visible"))
        for value in row:
            kind = {"valuetype": "string"} if isinstance(value, str) else {"valuetype": "float", "value": value}
            kind |= {"valuetype": "percentage"} if isinstance(value, Percent) else {}
            line.addElement(cell := table.TableCell(**kind))
            cell.addElement(text.P(text=str(value)))
    document.spreadsheet.addElement(sheet)
    document.write(file := io.BytesIO())
    return file.getvalue()
