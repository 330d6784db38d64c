"""Workbooks for the tests, written by a library for each format."""

import openpyxl
import xlwt
from odf import opendocument, table, text

SUFFIXES = [".xlsx", ".xls", ".ods"]
XLS_ERRORS = {"#REF!": 0x17, "#N/A": 0x2A, "#DIV/0!": 0x07}


def write_workbook(path, sheets):
    """Write rows, as a list or by their index. Text may be an error, or "=" and a formula."""
    book = {".xlsx": _xlsx, ".xls": _xls, ".ods": _ods}[path.suffix](
        {
            name: rows if isinstance(rows, dict) else dict(enumerate(rows))
            for name, rows in sheets.items()
        }
    )
    book.save(str(path))
    return path


def _cells(rows):
    return ((i, j, v) for i, row in rows.items() for j, v in enumerate(row) if v is not None)


def _xlsx(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for i, j, value in _cells(rows):
            sheet.cell(i + 1, j + 1, value)
    return book


def _xls(sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, j, value in _cells(rows):
            if value in XLS_ERRORS:
                sheet.row(i).set_cell_error(j, XLS_ERRORS[value])
            else:
                sheet.write(i, j, xlwt.Formula(value[1:]) if str(value).startswith("=") else value)
    return book


def ods_cell(value, **attributes):
    if value is None:
        return table.TableCell(**attributes)
    if str(value).startswith("="):
        return table.TableCell(formula=f"of:{value}")
    if value in XLS_ERRORS:  # as OpenOffice stores an error
        attributes = {"formula": "of:=NA()", "valuetype": "float", "value": 0}
    elif isinstance(value, str):
        attributes |= {"valuetype": "string"}
    else:
        attributes |= {"valuetype": "float", "value": value}
    cell = table.TableCell(**attributes)
    cell.addElement(text.P(text=str(value)))
    return cell


def _ods(sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        following = 0
        for i, values in rows.items():
            if i > following:
                sheet.addElement(row := table.TableRow(numberrowsrepeated=i - following))
                row.addElement(ods_cell(None))
            sheet.addElement(row := table.TableRow())
            for value in values or [None]:
                row.addElement(ods_cell(value))
            following = i + 1
    return book
