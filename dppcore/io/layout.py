"""Telling titles, the header and the data apart."""

import collections
import itertools
import re

from dppcore.errors import InputError
from dppcore.io.delimited import Record, require_table_memory
from dppcore.io.numbers import is_missing, is_number, split_pair
from dppcore.io.shapes import looks_like_shape

_LOOKAHEAD = 60  # the most rows of titles that are looked past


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
    records = [Record(line, _without_empty_end(cells)) for line, cells in records]
    start = _first_data_row(records, header)
    above, body = records[:start], records[start:]
    width = _usual_width(body)
    chosen = None if header is False else _header(above, width, spaced)
    names = None
    if chosen is not None:
        names = _names(chosen, spaced)
        if spaced and len(names) == width - 1:  # R leaves its row labels without a name
            names.insert(0, "")
        width = len(names)
        if header is None and all(map(is_number, names)):
            notes.append(f"line {chosen.line} only numbers the columns, and is taken as the header")
    elif header:
        raise InputError(f"line {records[0].line} must be a header with a name for each column")
    comments = {row.line for row in body if _is_comment(row, width, spaced)}
    skipped = [row.line for row in above if row is not chosen] + sorted(comments)
    if skipped:
        listed = ", ".join(map(str, skipped[:8])) + (", ..." if len(skipped) > 8 else "")
        notes.append(f"skipped as titles or comments: line {listed}")
    if names is None and not spaced:
        width = max(width, len(body[0].cells))
    require_table_memory(len(body), len(body) * width)
    body = [_padded(row, width, spaced) for row in body if row.line not in comments]
    _refuse_totals(body)
    return names, body


def _without_empty_end(cells: list[str]) -> list[str]:
    while not cells[-1].strip():
        cells.pop()
    return cells


def _usual_width(rows: list[Record]) -> int:
    widths = collections.Counter(len(row.cells) for row in rows[:1000])
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _is_value(cell: str) -> bool:
    return is_number(cell) or split_pair(cell) is not None or looks_like_shape(cell)


def _first_data_row(records: list[Record], header: bool | None) -> int:
    """The first row that has numbers where the rows further down have them."""
    sample = records[: 2 * _LOOKAHEAD]
    lower = sample[len(sample) // 2 :]
    columns = itertools.zip_longest(*(row.cells[:50] for row in lower), fillvalue="")
    numeric = [i for i, cells in enumerate(columns) if sum(map(_is_value, cells)) > len(lower) / 2]
    width = _usual_width(lower)
    for position, row in enumerate(sample):
        cells = [row.cells[i] for i in numeric if i < len(row.cells)]
        values = sum(map(_is_value, cells))
        words = sum(not _is_value(cell) and not is_missing(cell) for cell in cells)
        full = sum(map(bool, map(str.strip, row.cells))) >= min(width, 2)
        if not numeric and full:
            return position + (header is not False)
        if row.cells[0].startswith("#") and not (
            len(row.cells) == width and values >= max(words, 1)
        ):
            continue
        is_title = len(row.cells) != width and not _is_value(row.cells[0]) and position < 5
        if (
            values
            and values >= words
            and not (is_title and _header_follows(sample[position + 1 :]))
        ):
            unnamed = _header(records[:position], width, False) is None
            counts_columns = header is None and _counts_columns(sample[position:])
            return position + (unnamed and (bool(header) or counts_columns))
        # A data row whose numbers are all missing, even if that has left it short.
        if (
            not words
            and position
            and full
            and (cells or not _header_follows(sample[position + 1 :]))
        ):
            return position
    return min(len(records), 1)


def _header_follows(rows: list[Record]) -> bool:
    return any(len(row.cells) > 1 and not any(map(_is_value, row.cells)) for row in rows[:3])


def _counts_columns(rows: list[Record]) -> bool:
    """Whether the first row is the header 0, 1, 2 that pandas gives to unnamed columns."""
    cells = rows[0].cells
    counted = cells[1:] if cells[0] == "" else cells
    fractions = len(rows) > 1 and not any(c.isdecimal() for row in rows[1:20] for c in row.cells)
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
    """A row of the table's width, or one that opens like #N/A or #12, is data."""
    first = row.cells[0]
    return first == "#" if spaced else first.startswith("# ") and len(row.cells) < max(width, 2)


def _padded(row: Record, width: int, spaced: bool) -> Record:
    count = len(row.cells)
    if count > width or (spaced and count < width):
        raise InputError(
            f"line {row.line} has {count} cells where the table has {width} columns; "
            "mend that line, quote cells that hold the delimiter, or set the delimiter"
        )
    return row if count == width else Record(row.line, row.cells + [""] * (width - count))


def _refuse_totals(body: list[Record]) -> None:
    for row in body[-1:]:
        label = next(cell.strip() for cell in row.cells if cell.strip())
        repeats = any(other.cells[0] == row.cells[0] != "" for other in body[:-1])
        if re.fullmatch(r"(grand )?totals?:?|summ?e?:?", label, re.IGNORECASE) and not repeats:
            raise InputError(f"line {row.line} looks like a row of totals ({label!r}); remove it")
