"""From an .xlsx workbook to rows of cells."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from dppcore import validate
from dppcore.errors import InputError, TooLargeError
from dppcore.io.delimited import Record


def read_sheet(data: bytes, sheet: str | None, limit: int) -> list[Record]:
    """The rows of the named sheet, or of the only visible one that has any."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > limit:
            raise TooLargeError(
                f"the workbook unpacks to {unpacked / 1e6:.0f} MB and the limit is "
                f"{limit / 1e6:.0f} MB; save the numbers as .npy"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _chosen(book.worksheets, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class for a damaged file
        raise InputError(
            f"this is not a readable .xlsx workbook ({error}); save it as CSV"
        ) from None


def _chosen(worksheets: list[Any], name: str | None) -> list[Record]:
    if name is not None:
        for worksheet in worksheets:
            if worksheet.title.casefold() == name.casefold():
                return _records(worksheet)
        titles = [worksheet.title for worksheet in worksheets]
        raise InputError(f"there is no sheet {name!r}; {validate.suggestion(name, titles)}")
    visible = {w.title: _records(w) for w in worksheets if w.sheet_state == "visible"}
    filled = {title: records for title, records in visible.items() if records}
    if len(filled) > 1:
        raise InputError(f"the workbook has several sheets ({', '.join(filled)}); name the sheet")
    return next(iter(filled.values()), [])


def _records(worksheet: Any) -> list[Record]:
    worksheet.reset_dimensions()  # some programs declare too few rows, which would hide the rest
    rows = ([_text(cell) for cell in row] for row in worksheet.iter_rows())
    return [Record(line, cells) for line, cells in enumerate(rows, 1) if any(map(str.strip, cells))]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, int) and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return str(value)
