"""One reader for every table: text in any common dialect, .xlsx and .npy."""

import os
import re
from pathlib import Path

import numpy as np

from dppcore.errors import InputError, TooLargeError
from dppcore.io import delimited
from dppcore.io.decoding import decode
from dppcore.io.delimited import Record
from dppcore.io.layout import arrange
from dppcore.io.numbers import is_number, parse
from dppcore.io.table import Table
from dppcore.io.workbook import read_sheet
from dppcore.support.resources import require_memory
from dppcore.windows import Box

SIZE_LIMIT = 256_000_000  # bytes of text, or of an unpacked workbook


def read_table(
    path: str | os.PathLike[str],
    *,
    header: bool | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a CSV, TSV, whitespace-separated, .xlsx or .npy file. Its content decides which.

    Every option is found from the file unless given; where the file is ambiguous, an
    `InputError` names the line. Text and workbooks are limited to 256 MB.

    Args:
        path: The file.
        header: Whether the first full row names the columns.
        encoding: The text encoding.
        delimiter: One character, "tab" or "space".
        decimal: "." or ",".
        sheet: The name of a workbook's sheet.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', got {decimal!r}")
    source, notes = os.fspath(path), list[str]()
    try:
        data = _read_bytes(Path(path))
        if data is None:
            return _read_array(source)
        records, delimiter = _records_in(data, encoding, delimiter, decimal, sheet, notes)
        frame = _take_frame(records)
        names, body = arrange(records, header, delimiter == delimited.WHITESPACE, notes)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from None
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
    return Table(
        source,
        names or _numbered(len(body[0].cells) if body else 1),
        names is not None,
        [row.cells for row in body],
        [row.line for row in body],
        notes,
        decimal,
        None if delimiter == ";" else ".",
        frame,
    )


def _records_in(
    data: bytes,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    sheet: str | None,
    notes: list[str],
) -> tuple[list[Record], str]:
    """The rows of a workbook or a text, and the text's delimiter."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or protected workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return read_sheet(data, sheet, SIZE_LIMIT), ""
    text = decode(data, encoding, notes)
    records, found = delimited.split(text, delimiter)
    if delimiter is None and found == "," and _may_be_decimal_commas(records, decimal):
        return delimited.split(text, "tab")
    return records, found


def _read_bytes(path: Path) -> bytes | None:
    """The whole file, or `None` if it is a NumPy array."""
    if "\0" in str(path):
        raise InputError("a file's name must not hold a NUL character")
    with path.open("rb") as file:
        start = file.read(6)
        if start == b"\x93NUMPY":
            return None
        size = os.fstat(file.fileno()).st_size
        data = b"" if size > SIZE_LIMIT else start + file.read(size or SIZE_LIMIT)
    if max(size, len(data)) > SIZE_LIMIT:
        raise TooLargeError(f"tables are limited to {SIZE_LIMIT / 1e6:.0f} MB; save it as .npy")
    require_memory(15.0 * len(data), "reading it", "save it as .npy")
    return data


def _read_array(source: str) -> Table:
    try:
        mapped = np.load(source, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header fails in many ways inside NumPy's parser
        raise InputError(f"an .npy file must be whole and hold plain numbers ({error})") from None
    if mapped.dtype.kind not in "biufc" or mapped.ndim not in (1, 2) or 0 in mapped.shape[1:]:
        raise InputError(f"the array must be a table of numbers, got {mapped.dtype} {mapped.shape}")
    require_memory(max(16.0 * mapped.size, mapped.nbytes), "reading it", "use fewer rows")
    array = np.array(mapped if mapped.ndim == 2 else mapped[:, None])
    return Table(source, _numbered(array.shape[1]), False, array, range(1, len(array) + 1))


def _numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _may_be_decimal_commas(records: list[Record], decimal: str | None) -> bool:
    """Whether one name stands over rows like 12,5. Refuses to guess if the mark is not given."""
    rows = records[1:200]
    if decimal == "." or not rows or len(records[0].cells) != 1:
        return False
    if not all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(row.cells)) for row in rows):
        return False
    if decimal is None:
        raise InputError(
            f"line {rows[0].line} may be one number with a decimal comma or two numbers; "
            "set the decimal mark or the delimiter"
        )
    return True


def _take_frame(records: list[Record]) -> Box | None:
    """Remove the opening lines of R's `spatial` format: count, title, and frame with scale."""
    if len(records) < 3:
        return None
    count, title, frame = ([cell for cell in row.cells if cell.strip()] for row in records[:3])
    frame = " ".join(frame).split()
    if not (len(count) == 1 and count[0].strip().isdecimal() and len(frame) == 5):
        return None
    limits = [parse(cell, "," if "," in cell else ".") for cell in frame]
    if is_number(title[0]) or None in limits:
        return None
    if int(count[0]) != len(records) - 3:
        raise InputError(
            f"line {records[0].line} announces {count[0]} points, but {len(records) - 3} follow"
        )
    del records[:3]
    return Box(np.array(limits[0:4:2]), np.array(limits[1:4:2]))
