"""Telling titles, the header and the data apart.

The later rows of a sample show the table's width and which columns hold values, such as numbers or
shapes. The data start at the first row that has values in those columns. Of the rows above it, the
one with the most names is the header, and the others are titles.
"""

import collections
import itertools
import re
from collections.abc import Sequence

from dppcore.errors import InputError
from dppcore.io.delimited import SAMPLE_COLUMNS, Record, require_table_memory
from dppcore.io.numbers import is_missing, is_numeric, split_pair
from dppcore.io.shapes import looks_like_shape

_LOOKAHEAD = 60  # the most rows of titles that are looked past
_WIDTH_ROWS = 1000  # that vote on the width: far more than those titles
# Raising these two finds more titles, and risks taking data for them.
_NUMERIC_TITLES = 5  # the first rows, in which a title may hold a number
_TITLE_TO_HEADER = 3  # rows below such a title, within which the header must come
_MOST_LISTED = 8  # line numbers in a message, which then still fits on a line
_FRACTION_ROWS = 20  # with no whole number, which make a first row of 0, 1, 2 stand out


def _any_of(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\s*(?:{pattern})\s*", re.IGNORECASE)


# Words that tell what a row is, where its position and its width do not.
_SPREADSHEET_ERROR = _any_of(r"#[¡¿]?[^\W\d][\w/ ]*[!?]|Err:\d+")
_PLACEHOLDER = _any_of(r"tb[acd]|unknown|missing|pending|error|n\.?[ad]\.?|[<>~≤≥].*")
_UNIT = _any_of(r"[kcmµμn]?m[23²³]?|[km]?g|ha|ft|px|%|°|deg(rees)?|met(er|re)s|\[.*\]|\(.*\)")
_USUAL_NAME = _any_of(
    r"x|y|lon(gitude)?|lat(itude)?|size|weight|value|score|count|total|area|population|amount|price"
)
_USUAL_LABEL_NAME = _any_of(r"id|name|code|label|site|year")
_USUAL_TEXT_NAME = _any_of(r"(\w*_)?(id|name|code|label)|target|from|node_?[12]|vertex|text")
_TITLE_KEY = _any_of(r".*:|source|title|author|exported|created|generated|updated|report|notes?")
_TOTALS = _any_of(r"(grand )?totals?:?|summ?e?:?")


def arrange(
    records: list[Record], header: bool | None, spaced: bool, notes: list[str]
) -> tuple[list[str] | None, list[Record]]:
    """The column names, if any, and the data rows, all of one width.

    Args:
        records: The rows that are not empty.
        header: Whether there is a header; `None` to find out.
        spaced: Whether cells are separated by white space, so that none can be empty.
        notes: Receives a line for whatever is skipped.
    """
    if not records:
        raise InputError("the file has no rows; it must hold a table")
    is_quoted = header is not False and _opens_with_quoted_header(records)
    records = [row._replace(cells=_without_empty_end(row.cells)) for row in records]
    names: list[str] | None
    if is_quoted:
        names, body = records[0].cells, records[1:]
    else:
        names, body = _without_titles(records, header, spaced, notes)
    width = len(names) if names else _usual_width(body)
    if names is None and not spaced and body:
        width = max(width, len(body[0].cells))
    require_table_memory(len(body), len(body) * width)
    body = [_padded(row, width, spaced) for row in body]
    if width > 1:
        _refuse_totals(body)
    if header is None and not (is_quoted and not all(row.quoted for row in body)):
        _note_guess(names, body[:_LOOKAHEAD], spaced, notes)
    return names, body


def _note_guess(
    names: list[str] | None, rows: list[Record], spaced: bool, notes: list[str]
) -> None:
    """Say so if the header might as well be data, or the first row of data a header."""
    if names and not is_header(names, [row.cells for row in rows]):
        shown = ", ".join(map(repr, names[:_MOST_LISTED]))
        notes.append(f"{shown} is taken as the header; if it is a row of data, pass --no-header")
    first = rows[0].cells if rows and not (names or spaced) else []
    if len(first) > 1 and first == [str(column) for column in range(len(first))]:
        notes.append(f"line {rows[0].line} is read as data; if it is pandas' header, pass --header")


def is_header(names: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether anything but their place shows that these cells name the columns of the rows."""
    rows = rows[:_LOOKAHEAD]
    columns, first = _Columns([Record(0, list(row)) for row in rows]), Record(0, list(names))
    if not (columns.has_numbers(first) or all(map(_PLACEHOLDER.fullmatch, columns.words(first)))):
        return True
    recurs = not set(names).isdisjoint(itertools.chain.from_iterable(rows))
    return any(map(_USUAL_TEXT_NAME.fullmatch, names)) and not recurs


def _without_titles(
    records: list[Record], header: bool | None, spaced: bool, notes: list[str]
) -> tuple[list[str] | None, list[Record]]:
    """The names, if any, and the data rows. Titles and comments are left out, with a note."""
    # MATLAB's and KONECT's comments, which unlike NumPy's never hold the names
    opening = next((i for i, row in enumerate(records) if row.cells[0].strip("%")), 0) * spaced
    start = opening + _first_data_row(records[opening:], header, notes)
    above, body = records[:start], records[start:]
    width = _usual_width(body)
    chosen = None if header is False else _header(above[opening:], width, spaced)
    names = None
    if chosen is not None:
        names = _names(chosen, spaced)
        if spaced and len(names) == width - 1:  # R leaves its row labels without a name
            names.insert(0, "")
        width = len(names)
    elif header:
        raise InputError(f"line {records[0].line} must be a header with a name for each column")
    comments = {row.line for row in body if _is_comment(row, width, spaced)}
    if skipped := [row.line for row in above if row is not chosen] + sorted(comments):
        notes.append(f"skipped as titles or comments: line {first_few(skipped)}")
    return names, [row for row in body if row.line not in comments]


def _opens_with_quoted_header(records: list[Record]) -> bool:
    """Whether quotes mark the first row as a header, even of years, as R and our writer do."""
    first, below = records[0], records[1:_LOOKAHEAD]
    if not (first.quoted and first.cells[-1].strip()) or (below and _are_units(below[0].cells)):
        return False
    is_lone_word = len(first.cells) == 1 and not _is_value(first.cells[0])
    is_over_totals = len(below) == 1 and looks_like_totals(below[0].cells)  # quoted for its label
    stands_out = is_lone_word or is_over_totals or not all(row.quoted for row in below)
    return stands_out and all(len(row.cells) == len(first.cells) for row in below)


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return bool(filled) and all(map(_UNIT.fullmatch, filled))


def _without_empty_end(cells: list[str]) -> list[str]:
    while not cells[-1].strip():
        cells.pop()
    return cells


def _usual_width(rows: list[Record]) -> int:
    widths = collections.Counter(len(row.cells) for row in rows[:_WIDTH_ROWS])
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _is_value(cell: str) -> bool:
    """Whether it cannot be a column's name."""
    is_error = _SPREADSHEET_ERROR.fullmatch(cell) is not None
    return is_error or is_numeric(cell) or split_pair(cell) is not None or looks_like_shape(cell)


class _Columns:
    """The usual width of some rows and their columns of values, by which other rows are judged."""

    def __init__(self, rows: list[Record]) -> None:
        columns = itertools.zip_longest(*(row.cells[:SAMPLE_COLUMNS] for row in rows), fillvalue="")
        counts = (sum(map(_is_value, cells)) for cells in columns)
        self.width = _usual_width(rows)
        self.numeric = [i for i, count in enumerate(counts) if count > len(rows) / 2]

    def numeric_cells(self, row: Record) -> list[str]:
        return [row.cells[i] for i in self.numeric if i < len(row.cells)]

    def value_count(self, row: Record) -> int:
        return sum(map(_is_value, self.numeric_cells(row)))

    def words(self, row: Record) -> list[str]:
        """The row's cells that stand in columns of values, but are neither values nor missing."""
        return [x for x in self.numeric_cells(row) if not (_is_value(x) or is_missing(x))]

    def is_full(self, row: Record) -> bool:
        return sum(map(bool, map(str.strip, row.cells))) >= min(self.width, 2)

    def has_numbers(self, row: Record) -> bool:
        return self.value_count(row) >= max(len(self.words(row)), 1)

    def is_comment(self, row: Record) -> bool:
        is_data = len(row.cells) == self.width and self.has_numbers(row)
        return row.cells[0].startswith("#") and not is_data

    def is_title(self, row: Record, below: list[Record]) -> bool:
        """Whether it stands above a header although it has numbers, as "Year,2024" may."""
        first = row.cells[0].strip()
        is_odd = len(row.cells) != self.width or first.endswith(":")
        is_named = any(map(self.has_usual_name, below[:1]))
        return (is_odd or is_named) and not _is_value(first) and _header_follows(below)

    def lacks_numbers(self, row: Record, below: list[Record]) -> bool:
        """Whether it is data whose numbers are all missing, even if that has left it short."""
        is_title = not self.numeric_cells(row) and _header_follows(below)
        is_unitless = len(row.cells) > 1 and {x.strip() for x in row.cells} <= {"", "-"}
        return self.is_full(row) and not (self.words(row) or is_title or is_unitless)

    def has_usual_name(self, row: Record) -> bool:
        return any(map(_USUAL_NAME.fullmatch, self.words(row)))

    def has_placeholders(self, row: Record, above: Record) -> bool:
        """Whether it is data with words such as "tbd" for its numbers, and not names or units."""
        words = {word.strip() for word in self.words(row)}
        if len(row.cells) > max(len(above.cells), self.width) or self.has_usual_name(row):
            return False
        if _USUAL_LABEL_NAME.fullmatch(row.cells[0]) or _are_units(list(words)):
            return False
        if words and all(map(_PLACEHOLDER.fullmatch, words)):
            return True
        labels = [cell for i, cell in enumerate(row.cells) if i not in self.numeric]
        is_labelled = self.value_count(row) > 0 or not all(map(is_missing, labels))
        return is_labelled and (len(words) <= 1 or self.has_usual_name(above))

    def could_be_header(self, row: Record) -> bool:
        """Whether it names the columns, unlike a title such as "Year:,2024"."""
        names = [cell.strip() for cell in row.cells]
        is_key = len(names) == 2 and _TITLE_KEY.fullmatch(names[0]) is not None
        is_title = any(_is_value(name) or name[:1].isdigit() for name in names) or (
            is_key and not self.has_usual_name(row)
        )
        return len(set(names)) == len(names) >= self.width and not (
            is_title or self.is_comment(row)
        )


def _first_data_row(records: list[Record], header: bool | None, notes: list[str]) -> int:
    """The index of the first row below the titles and the header."""
    sample = records[: 2 * _LOOKAHEAD]
    later = sample[len(sample) // 2 :]
    columns = _Columns([row for row in later if row.cells[0] not in ("#", "%")])
    if not columns.numeric:
        return _first_row_of_words(sample, columns, header)
    start = _first_with_numbers(sample, columns, header)
    if _header(sample[:start], columns.width, False) is None and start < len(sample):
        is_numbering = header is None and _numbers_its_columns(sample[start:])
        return start + 1 if header or is_numbering else start
    if (earlier := _first_with_placeholders(sample, start, columns)) < start:
        notes.append(
            f"line {sample[earlier].line} has words for numbers and is read as data; "
            "if it is the header, remove the lines above it"
        )
    return earlier


def _first_row_of_words(rows: list[Record], columns: _Columns, header: bool | None) -> int:
    """Where the data start if no column has numbers. A header is assumed unless it is denied."""
    full = [i for i, row in enumerate(rows) if columns.is_full(row)]
    plain = [i for i in full if rows[i].cells[0].partition(" ")[0] not in ("#", "%")]
    if header is False:
        return next(iter(plain), 1)
    for position in plain:  # titles are looked past only to a row of usual names
        if any(map(_USUAL_TEXT_NAME.fullmatch, rows[position].cells)):
            return position + 1
        if not _TITLE_KEY.fullmatch(rows[position].cells[0]):
            break
    return next(iter(full), 0) + 1


def _first_with_numbers(rows: list[Record], columns: _Columns, header: bool | None) -> int:
    for position, row in enumerate(rows):
        if columns.is_comment(row):
            continue
        below = rows[position + 1 :]
        is_title = position < _NUMERIC_TITLES and columns.is_title(row, below)
        if columns.has_numbers(row) and not is_title:
            return position
        if (position or header is False) and columns.lacks_numbers(row, below):
            return position
    return 1


def _first_with_placeholders(rows: list[Record], start: int, columns: _Columns) -> int:
    """`start`, moved up over rows with words such as "tbd" for numbers, if a header is above."""
    for position in range(min(start, len(rows) - 1) - 1, 0, -1):
        above, row, below = rows[position - 1 : position + 2]
        if not columns.has_placeholders(row, above):
            break
        is_set_apart = row.line - above.line > below.line - row.line
        if columns.could_be_header(above) and not is_set_apart:
            start = position
    return start


def _header_follows(rows: list[Record]) -> bool:
    nearby = rows[:_TITLE_TO_HEADER]
    return any(len(row.cells) > 1 and not any(map(_is_value, row.cells)) for row in nearby)


def _numbers_its_columns(rows: list[Record]) -> bool:
    """Whether the first row is pandas' header 0, 1, 2, or ours, as in 1, 2, row."""
    cells = rows[0].cells
    numbers = list(itertools.takewhile(str.isdecimal, cells))
    if cells[len(numbers) :] in (["row"], ["inclusion_probability", "weight"]):
        return numbers == [str(i + 1) for i in range(len(numbers))]
    counted = cells[1:] if cells[0] == "" else cells
    below = rows[1:_FRACTION_ROWS]
    fractions = bool(below) and not any(c.isdecimal() for row in below for c in row.cells)
    numbered = len(counted) > 1 and counted == [str(i) for i in range(len(counted))]
    return numbered and (cells[0] == "" or fractions)


def _names(row: Record, spaced: bool) -> list[str]:
    first, *others = row.cells
    if first.startswith("#") and first.strip("# "):  # as numpy.savetxt writes it
        return [first.lstrip("# "), *others]
    return others if spaced and first == "#" else list(row.cells)


def _header(above: list[Record], width: int, spaced: bool) -> Record | None:
    """Of the rows above the data, the last that gives the most distinct names."""

    def distinct(row: Record) -> int:
        return len({name.strip() for name in _names(row, spaced)} - {""})

    def fits(row: Record) -> bool:
        count = len(_names(row, spaced))
        if spaced:
            return count == width or (count == width - 1 > 1 and row.cells[0][0] != "#")
        return distinct(row) >= min(width, 2) or count == width

    return max(
        filter(fits, reversed(above)),
        key=lambda row: min(distinct(row), max(width, 2)),
        default=None,
    )


def _is_comment(row: Record, width: int, spaced: bool) -> bool:
    """Whether it is a comment. A row of the table's width, or one like #N/A or #12, is data."""
    first = row.cells[0]
    if spaced:
        return first == "#" or (first == "%" and len(row.cells) != width)
    return first.startswith(("# ", "% ")) and len(row.cells) < max(width, 2)


def _padded(row: Record, width: int, spaced: bool) -> Record:
    """The row, filled up to the width with empty cells. One that cannot be is refused."""
    count = len(row.cells)
    if count > width or (spaced and count < width):
        raise InputError(
            f"line {row.line} has {count} cells where the table has {width} columns; "
            "mend that line, quote cells that hold the delimiter, or set the delimiter"
        )
    return row if count == width else row._replace(cells=row.cells + [""] * (width - count))


def looks_like_totals(cells: list[str]) -> bool:
    return _TOTALS.fullmatch(next(filter(str.strip, cells), "")) is not None


def _refuse_totals(body: list[Record]) -> None:
    """Refuse a last row of totals, unless it alone is quoted, as we write a firm called Total."""
    if len(body) < 2 or not looks_like_totals(body[-1].cells):
        return
    *others, last = body
    repeats = any(other.cells[0] == last.cells[0] != "" for other in others)
    is_marked = last.quoted and not others[-1].quoted
    if not (repeats or is_marked):
        label = next(filter(str.strip, last.cells)).strip()
        raise InputError(
            f"line {last.line} looks like a row of totals ({label!r}); remove it, or if it is "
            "data, move it up"
        )


def first_few(lines: Sequence[int]) -> str:
    listed = ", ".join(map(str, lines[:_MOST_LISTED]))
    return f"{listed}, ..." if len(lines) > _MOST_LISTED else listed
