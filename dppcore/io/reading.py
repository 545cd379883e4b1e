"""One reader for every table: delimited text, .xlsx, .npy, JSON, Parquet and vector files."""

from __future__ import annotations

import dataclasses
import io
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dppcore.errors import InputError, TooLargeError
from dppcore.io import delimited, formats, maps
from dppcore.io.delimited import Record
from dppcore.io.layout import arrange, is_header
from dppcore.io.libraries import errors_naming, refusing_damage
from dppcore.io.numbers import StoredNumber, cell_of, is_number, parse
from dppcore.io.parquet import read_parquet
from dppcore.io.records import EDGE_LIST, JSON, edge_records, json_documents, read_records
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
    r"""Read a CSV, TSV, .xlsx, .npy, JSON, Parquet or vector file. Its content decides which.

    JSON is an array of records, or one on each line. Parquet needs the extra `parquet`.
    In both, a null becomes an empty cell, and a nested value JSON text. NetworkX's edge lists,
    Matrix Market, word2vec's text format and the point files of R's `spatial` are read too.
    A vector file is GeoJSON or WKT, or with the extra `gis` a shapefile or GeoPackage.

    Every option is found from the file unless you give it. Empty rows and a Markdown fence are
    ignored. A first row with every name in quotes is the header. A last row of totals is refused,
    unless it alone has every cell in quotes, and so is a workbook's formula without a value.

    Args:
        path: The file.
        header: Whether the first full row names the columns.
        encoding: The text encoding, such as "utf-8" or "cp1250". By default it is UTF-8, 16 or 32,
            or what a shapefile states, and failing that Windows-1252, with a note.
        delimiter: What separates the cells: one character, "tab" or "space".
        decimal: The decimal mark, "." or ",". It applies to text, not to stored numbers.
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
    """The options of `read_table`, and the kind of layer to prefer in a vector file."""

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
        if maps.is_geojson(documents):
            return maps.read_geojson(source, documents, notes)
        return _named(read_records(source, documents, notes), options.header)
    if re.match("%+MatrixMarket", text, re.IGNORECASE):
        return _read_matrix_market(source, text, notes)
    if not (options.delimiter or options.header) and EDGE_LIST.match(text):
        return read_records(source, [list(edge_records(text))], notes)
    if (table := maps.read_text_map(source, text, notes)) is not None:
        return table
    records, found = delimited.split(text, options.delimiter)
    if not options.delimiter and found == "," and _may_be_decimal_commas(records, options.decimal):
        records, found = delimited.split(text, "tab")
    if found == delimited.WHITESPACE and _counts_vectors(records):
        return _word_vectors(source, records, notes)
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


def _named(table: Table, header: bool | None) -> Table:
    """JSON's table, in which a first array of names is the header."""
    first, *below = table.cells
    if table.has_header or not (below and is_header(first, below) if header is None else header):
        return table
    notes = [*table.notes, "the first array is taken as the header; if not, pass --no-header"]
    return dataclasses.replace(table.without_rows([0]), names=first, has_header=True, notes=notes)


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


def _read_matrix_market(source: str, text: str, notes: list[str]) -> Table:
    """A dense matrix as it is, and a sparse one as edges. SciPy reads both."""
    from scipy import sparse
    from scipy.io import mminfo, mmread

    data = "\n".join([*text.rstrip().splitlines(), ""]).encode()
    with refusing_damage("this is not a readable Matrix Market file", "save it again"):
        height, _, entries, *_ = mminfo(io.BytesIO(data))
        delimited.require_table_memory(height + entries, 3 * entries)
        matrix = mmread(io.BytesIO(data), spmatrix=False)
    if isinstance(matrix, np.ndarray):
        return Table(source, _numbered(matrix.shape[1]), False, matrix, range(1, height + 1))
    if matrix.shape[1] != height:
        raise InputError(
            f"a sparse matrix is read as a graph, and must be square; {formats.AS_DENSE}"
        )
    if not (matrix != matrix.T).nnz:  # each edge once
        matrix = sparse.tril(matrix, format="coo")
    ends = np.array([matrix.row, matrix.col]) + 1
    notes.append("the entries are read as edges, with the vertices numbered from 1")
    if isolated := height - len(np.unique(ends)):
        notes.append(f"{isolated} vertices are in no edge, and are left out")
    rows = [list(map(cell_of, x)) for x in zip(*ends.tolist(), matrix.data.tolist(), strict=True)]
    names = ["source", "target", "weight"]
    return Table(source, names, True, rows, range(1, len(rows) + 1), notes, unit="entry")


def _counts_vectors(records: list[Record]) -> bool:
    """Whether the first line counts the words and their numbers, as word2vec and fastText do."""
    first = records[0].cells if records[1:] else []
    if len(first) != 2 or not first[0].isdecimal():
        return False
    return first[1] != "1" and all(str(len(row.cells) - 1) == first[1] for row in records[1:])


def _word_vectors(source: str, records: list[Record], notes: list[str]) -> Table:
    """Every further line is data, since # and Total are words too."""
    first, *body = records
    notes.append(f"line {first.line} announces {first.cells[0]} vectors, and {len(body)} follow")
    names = ["id", *_numbered(len(body[0].cells) - 1)]
    return Table(source, names, True, [x.cells for x in body], [x.line for x in body], notes, ".")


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
