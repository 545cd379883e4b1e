"""One reader for every table: text in any common dialect, .xlsx, .npy, JSON, Parquet, maps."""

import dataclasses
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dppcore.errors import InputError, TooLargeError
from dppcore.io import delimited, formats, maps
from dppcore.io.delimited import Record
from dppcore.io.layout import arrange
from dppcore.io.libraries import errors_naming, refusing_damage
from dppcore.io.numbers import StoredNumber, is_number, parse
from dppcore.io.parquet import read_parquet
from dppcore.io.records import JSON, json_documents, read_records
from dppcore.io.table import Table
from dppcore.io.workbook import read_sheet
from dppcore.support import validate
from dppcore.support.resources import require_memory
from dppcore.windows import Box

SIZE_LIMIT = 256_000_000  # bytes of text, or of an unpacked workbook
_MEMORY_PER_BYTE = 15.0  # a rough bound, for refusing a text before its cells are counted
_COMMA_ROWS = 200  # that must all look like 12,5; a limit, so that a long table takes no longer


def read_table(
    path: str | os.PathLike[str],
    *,
    header: bool | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    r"""Read a CSV, TSV, .xlsx, .npy, JSON or Parquet file, or a map. Its content decides which.

    JSON is an array of records, or one on each line. Parquet needs the extra `parquet`.
    A map is GeoJSON or WKT, or with the extra `gis` a shapefile or GeoPackage.
    Every option is found from the file unless you give it.

    Args:
        path: The file.
        header: Whether the first full row names the columns.
        encoding: The text encoding, such as "utf-8" or "cp1250".
        delimiter: What separates the cells: one character, "tab" or "space".
        decimal: The decimal mark, "." or ",".
        sheet: The name of a workbook's sheet, or of a GeoPackage's layer.

    Returns:
        The table, with its cells as they were typed. Its `notes` say what was skipped or assumed.

    Raises:
        InputError: If the file cannot be read, or is ambiguous. In that case it names the line.
        TooLargeError: If a text or a workbook exceeds 256 MB, or the table would not fit in memory.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("trees.csv").write_text("Species;Height (m)\noak;12,5\nash;9,25\n")
        >>> table = read_table("trees.csv")
        >>> table.labels("species"), table.numbers("height")
        (['oak', 'ash'], array([12.5 ,  9.25]))
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', got {decimal!r}")
    with errors_naming(source := os.fspath(path)):
        return _read(source, _Options(header, encoding, delimiter, decimal, sheet))


def read_outlines(source: str, layer: str | None) -> Table:
    """`read_table` for a window, which prefers a layer of areas."""
    with errors_naming(source):
        return _read(source, _Options(sheet=layer, layer_kind="Polygon"))


@dataclass(frozen=True)
class _Options:
    """The options of `read_table`, and the kind of layer to prefer in a map."""

    header: bool | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    layer_kind: str = "Point"


def _read(source: str, options: _Options) -> Table:
    data, notes = _read_bytes(Path(source)), list[str]()
    kind = formats.format_of(data)
    if kind in (formats.SHAPEFILE, formats.GEOPACKAGE):
        return maps.read_layer(source, options.sheet, options.layer_kind, options.encoding, notes)
    if kind is formats.NUMPY:
        return _read_array(source)
    if kind is formats.PARQUET:
        return read_parquet(source)
    if kind is formats.WORKBOOK:
        records = read_sheet(data, options.sheet, SIZE_LIMIT, notes)
        return _arranged(source, records, "", options, notes)
    text = _without_markup(delimited.decode(data, options.encoding, notes))
    formats.refuse_other_texts(text)
    if JSON.match(text):
        documents = list(json_documents(text))
        read = maps.read_geojson if maps.is_geojson(documents) else read_records
        return read(source, documents, notes)
    if (table := maps.read_text_map(source, text, notes)) is not None:
        return table
    records, found = delimited.split(text, options.delimiter)
    if not options.delimiter and found == "," and _may_be_decimal_commas(records, options.decimal):
        records, found = delimited.split(text, "tab")
    return _arranged(source, records, found, options, notes)


def _without_markup(text: str) -> str:
    """The text without a Markdown fence or comments above JSON. Lines keep their numbers."""
    if fence := re.match(r"\s*```\w*", text):
        text = "\n" * fence[0].count("\n") + text[fence.end() :].rstrip().removesuffix("```")
    if (above := re.match(r"(?:\s*+//.*+)++", text)) and JSON.match(text, above.end()):
        text = "\n" * above[0].count("\n") + text[above.end() :]
    return text


def _arranged(
    source: str, records: list[Record], delimiter: str, options: _Options, notes: list[str]
) -> Table:
    frame, scale = _take_frame(records)
    names, body = arrange(records, options.header, delimiter == delimited.WHITESPACE, notes)
    table = Table(
        source,
        names or _numbered(len(body[0].cells) if body else 1),
        names is not None,
        [row.cells for row in body],
        [row.line for row in body],
        notes,
        options.decimal,
        None if delimiter == ";" else ".",
        frame,
        delimiter=delimiter or None,
    )
    if scale == 1:
        return table
    notes.append(f"the coordinates are divided by the file's scale factor, {scale:g}")
    cells = [list(map(StoredNumber, row)) for row in (table.matrix() / scale).tolist()]
    return dataclasses.replace(table, cells=cells)


def _read_bytes(path: Path) -> bytes:
    """The whole file, or just its start if another library will open it."""
    if "\0" in str(path):
        raise InputError("a file's name must not hold a NUL character")
    with path.open("rb") as file:
        start = file.read(formats.SIGNATURE_BYTES)
        if formats.format_of(start) not in (None, formats.WORKBOOK):
            return start
        size = os.fstat(file.fileno()).st_size
        data = b"" if size > SIZE_LIMIT else start + file.read(size or SIZE_LIMIT)
    if max(size, len(data)) > SIZE_LIMIT:
        raise TooLargeError(f"tables are limited to {SIZE_LIMIT / 1e6:.0f} MB; save it as .npy")
    require_memory(_MEMORY_PER_BYTE * len(data), "reading it", "save it as .npy")
    return data


def _read_array(source: str) -> Table:
    with refusing_damage("an .npy file must be whole and hold plain numbers", "save it as floats"):
        mapped = np.load(source, mmap_mode="r", allow_pickle=False)
    if mapped.dtype.kind not in "biufc" or mapped.ndim not in (1, 2) or 0 in mapped.shape[1:]:
        raise InputError(f"the array must be a table of numbers, got {mapped.dtype} {mapped.shape}")
    require_memory(max(16.0 * mapped.size, mapped.nbytes), "reading it", "use fewer rows")
    array = np.array(mapped if mapped.ndim == 2 else mapped[:, None])
    return Table(source, _numbered(array.shape[1]), False, array, range(1, len(array) + 1))


def _numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _may_be_decimal_commas(records: list[Record], decimal: str | None) -> bool:
    """Whether one name stands over rows like 12,5. Refuses to guess if the mark is not given."""
    rows = records[1:_COMMA_ROWS]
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


def _take_frame(records: list[Record]) -> tuple[Box | None, float]:
    """Remove the opening lines of R's `spatial` format: count, title, and frame with scale."""
    if len(records) < 3:
        return None, 1
    count, title, frame = ([cell for cell in row.cells if cell.strip()] for row in records[:3])
    frame = " ".join(frame).split()
    if not (len(count) == 1 and count[0].strip().isdecimal() and len(frame) == 5):
        return None, 1
    limits = [parse(cell, "," if "," in cell else ".") for cell in frame]
    if is_number(title[0]) or None in limits:
        return None, 1
    if int(count[0]) != len(records) - 3:
        raise InputError(
            f"line {records[0].line} announces {count[0]} points, but {len(records) - 3} follow"
        )
    scale = validate.number(f"the scale factor on line {records[2].line}", limits[4], above=0)
    del records[:3]
    return Box(np.array(limits[0:4:2]) / scale, np.array(limits[1:4:2]) / scale), scale
