"""From text to rows of cells."""

import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from dppcore.errors import InputError
from dppcore.io.numbers import is_number

WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
_SAMPLE_ROWS = 60
_TWO_NUMBERS = re.compile(r"[\d.]+\s*[;|\t]\s*[+-]?[\d.]+|\d+ +[+-]?\d+")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')


class Record(NamedTuple):
    line: int
    cells: list[str]


def split(text: str, delimiter: str | None) -> tuple[list[Record], str]:
    """The rows that are not empty, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[ \t,;]*(?=[\r\n])', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = _NAMES.get(delimiter or "", delimiter) or _detect(text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter must be one character, 'tab' or 'space', got {delimiter!r}")
    return list(_records(text, delimiter)), delimiter


def _records(text: str, delimiter: str) -> Iterator[Record]:
    lines = io.StringIO(text, newline="")
    if delimiter == WHITESPACE:
        for number, line in enumerate(lines, 1):
            words = _WORD.findall(line.strip())
            if words:
                yield Record(number, [bare or quoted.replace('""', '"') for quoted, bare in words])
        return
    # Spaces beside quotes are common in typed files, and would hide the quotes from the parser.
    mark = re.escape(delimiter)
    if '"' in text:
        padded = rf'(^|{mark}) *("(?:[^"]|"")*") *(?={mark}|\r|$)'
        lines = io.StringIO(re.sub(padded, r"\1\2", text, flags=re.MULTILINE), newline="")
    reader = csv.reader(lines, delimiter=delimiter, strict=True)
    number = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Record(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"line {number} has a stray or unclosed quote ({error}); mend it"
        ) from None


def _detect(text: str) -> str:
    """The delimiter that cuts most rows to one width, and then leaves the most numbers."""
    start = text[:2_000_000]
    scores = {d: _score(start, d) for d in _DELIMITERS if d == WHITESPACE or d in start}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best][0] else "\t"  # a single column


def _score(text: str, delimiter: str) -> tuple[bool, bool, int, float]:
    rows: list[list[str]] = []
    try:
        rows.extend(row.cells for row in itertools.islice(_records(text, delimiter), _SAMPLE_ROWS))
    except InputError:  # judged on the rows before; the real pass will report it
        rows.append([""] * len(rows[-1]) if rows else [])
    rows = [row for row in rows if row and not row[0].startswith("#")]
    widths = collections.Counter(len(row) for row in rows[len(rows) // 3 :])
    if not widths:
        return False, False, 0, 0.0
    width, count = max(widths.items(), key=lambda item: (item[1], item[0]))
    body = [row for row in rows if len(row) == width]
    numbers = sum(is_number(cell) for row in body for cell in row[:50]) / len(body)
    # Cutting "1,5;2,5" at its commas gives a regular table too, but with cells like "5;2".
    leftovers = delimiter == "," and all(any(map(_TWO_NUMBERS.fullmatch, row)) for row in body)
    regular = count >= 0.8 * widths.total() and not leftovers
    share = numbers / min(width, 50)
    if delimiter == WHITESPACE:  # words in a text cell are no evidence
        return width > 1 and share > 0, regular, len(body), share - 0.01
    return width > 1, regular, len(body), share + (0 if delimiter == "," else 0.5)
