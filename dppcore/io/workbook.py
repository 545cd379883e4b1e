"""From an .xlsx workbook to rows of cells."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from dppcore.errors import InputError, TooLargeError
from dppcore.io.delimited import Record, require_table_memory
from dppcore.io.libraries import refusing_damage
from dppcore.io.numbers import cell_of, is_number
from dppcore.support import validate

_ROWS_BETWEEN_CHECKS = 256  # of memory; a few far cells make a small file a huge table
_LEAST_ROWS = 3  # with numbers, for a table: a sheet of remarks may have a year or a version
_SAMPLE_ROWS = 200  # in which those are sought: more than the titles that are looked past


def read_sheet(data: bytes, sheet: str | None, limit: int, notes: list[str]) -> list[Record]:
    """The rows of the named sheet, or of the only visible one that holds a table."""
    import openpyxl

    with refusing_damage("this is not a readable .xlsx workbook", "save it as CSV"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > limit:
            raise TooLargeError(
                f"the workbook unpacks to {unpacked / 1e6:.0f} MB and the limit is "
                f"{limit / 1e6:.0f} MB; save the numbers as .npy"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            return _chosen(values.worksheets, formulas, sheet, notes)


def _chosen(
    worksheets: list[Any], formulas: Any, name: str | None, notes: list[str]
) -> list[Record]:
    if name is not None:
        for worksheet in worksheets:
            if worksheet.title.casefold() == name.casefold():
                return _records(worksheet, formulas)
        titles = [worksheet.title for worksheet in worksheets]
        raise InputError(f"there is no sheet {name!r}; {validate.suggestion(name, titles)}")
    visible = {w.title: _records(w, formulas) for w in worksheets if w.sheet_state == "visible"}
    filled = {title: records for title, records in visible.items() if records}
    tables = [title for title, records in filled.items() if _holds_numbers(records)]
    if len(filled) > 1 and len(tables) == 1:
        notes.append(f"read the sheet {tables[0]!r}, the only one with a table of numbers")
        return filled[tables[0]]
    if len(filled) > 1:
        raise InputError(f"the workbook has several sheets ({', '.join(filled)}); name the sheet")
    return next(iter(filled.values()), [])


def _holds_numbers(records: list[Record]) -> bool:
    return sum(any(map(is_number, row.cells)) for row in records[:_SAMPLE_ROWS]) >= _LEAST_ROWS


def _records(worksheet: Any, formulas: Any) -> list[Record]:
    """The rows that are not empty. `formulas` is the workbook with its formulas as typed."""
    records, blanks, count = [], set[str](), 0
    for line, row in enumerate(_rows(worksheet), 1):
        cells = [_text(cell) for cell in row]
        blanks.update(cell.coordinate for cell in row if _may_lack_its_value(cell))
        if any(map(str.strip, cells)):
            records.append(Record(line, cells))
        count += len(cells)
        if not line % _ROWS_BETWEEN_CHECKS:
            require_table_memory(line, count)
    for row in _rows(formulas[worksheet.title]) if blanks else ():
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in blanks:
                raise InputError(
                    f"cell {cell.coordinate} of sheet {worksheet.title!r} holds a formula whose "
                    "value was never computed; open the workbook in a spreadsheet program and "
                    "save it, or write values in place of formulas"
                )
    return records


def _rows(worksheet: Any) -> Any:
    worksheet.reset_dimensions()  # some programs declare too few rows, which would hide the rest
    return worksheet.iter_rows()


def _may_lack_its_value(cell: Any) -> bool:
    """Whether the file lists the cell, with neither a value nor a formula's empty text."""
    return cell.value is None and hasattr(cell, "coordinate") and cell.data_type != "str"


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, int) and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return str(value) if isinstance(value, bool) else cell_of(value)
