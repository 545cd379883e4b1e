"""From the bytes of delimited text to rows of cells."""

import codecs
import collections
import functools
import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from dppcore.errors import InputError
from dppcore.io.numbers import is_number, is_numeric
from dppcore.support.resources import require_memory

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What other code pages turn into when they are read as Western European.
_GARBLED = re.compile(
    r"[^\0-\x7f]{4}|[a-z][À-ÖØ-ÞŽŠ]|\ufffd|[‚ƒ†‡ˆ‹›˜¤¦¨¬¯¸]|[A-Za-z][„…•¡-£¥¹¼-¿][a-z]"
)
_UTF16_BYTES = 200  # that are searched for the NULs of UTF-16
_MANY_NULS, _FEW_NULS = 0.25, 0.05  # shares of those: ASCII has 0.5 on one side and 0 on the other
_GUESSING_BYTES = 100_000  # past the first bad one; the guess only goes into a message
WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
_SAMPLE_ROWS = 60  # more would guess the delimiter no better, and each is tried five times
_SAMPLE_CHARACTERS = 2_000_000  # enough for those rows, even with an embedding in each
_REGULAR = 0.8  # of the rows have one width, which leaves room for titles and short rows
_NOT_IN_PROSE = 0.5  # added to the score of all but commas, which also stand in text and in numbers
_TWO_NUMBERS = re.compile(r"[\d.]++(?:\s*+[;|]| *+\t)\s*+[+-]?[\d.]++|\d++ ++[+-]?\d++")
_CUT_LIST = re.compile(r'\s*"?(\w+\()?\[+\s*([-+\d.e]+|np\.\w+\([^()]*\))?,?')  # as in [1, 2, 3]
WKT_OPENING = r"(?:SRID=(-?\d+);\s*)?((?:MULTI)?(?:POINT|POLYGON|LINESTRING)|GEOMETRYCOLLECTION)"
# The semicolon, spaces and commas within a shape are no evidence of a delimiter.
_WKT = re.compile(rf"{WKT_OPENING}[ ZM]*\([-+\d.e ,()]*\)", re.IGNORECASE)
# Possessive, so that an unclosed quote costs one pass and no memory for backtracking.
_QUOTED = r'"((?:[^"]++|"")*+)"'
_WORD = re.compile(_QUOTED + r"(?![^ \t])|([^ \t]+)")
_QUOTED_NAMES = re.compile(rf"{_QUOTED}([\t;,]){_QUOTED}(?:\2{_QUOTED})*+[\r\n]")
_BREAK = re.compile(r"\r\n?|\n")
_LINE = re.compile(r"([^\r\n]*)\r?\n?")
_ROW_BYTES, _CELL_BYTES = 350.0, 80.0  # what Python's lists and strings take
SAMPLE_COLUMNS = 50  # from which anything is guessed, so that a wide table takes no longer
_SPACES_LAST = 0.01  # just enough for white space to lose a tie
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark at the start names, if there is one."""
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, by the given encoding, a byte-order mark, UTF-8 or Windows-1252, in that order."""
    if encoding is None:
        encoding = marked_encoding(data)
    if encoding is None and b"\0" in data[:_UTF16_BYTES]:
        encoding = _unmarked_utf16(data[:_UTF16_BYTES])
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            line = data[: error.start].count(b"\n") + 1
            raise InputError(f"line {line} is not valid {encoding}; give its encoding") from None
        text = _windows_1252(data, error.start, notes)
    except (LookupError, ValueError):
        raise InputError(f"encoding must name a text encoding, got {encoding!r}") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"line {line} holds a NUL byte, so this is not a text table; save it as CSV"
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _unmarked_utf16(start: bytes) -> str:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > _MANY_NULS * len(start) and min(even, odd) < _FEW_NULS * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    raise InputError("this is not a text table; save it as CSV, .xlsx or .npy")


def _windows_1252(data: bytes, first_bad: int, notes: list[str]) -> str:
    """The text in that code page, unless it then looks garbled. UTF-8 fails at `first_bad`."""
    text = data.decode("cp1252", errors="replace")
    garbled = _GARBLED.search(text)
    partly_utf8 = re.search(rb"[\xc2-\xc5][\x80-\xbf]", data)
    line = data[: garbled.start() if garbled else first_bad].count(b"\n") + 1
    if garbled is None and partly_utf8 is None:
        notes.append(f"line {line} is not UTF-8; read as Windows-1252 (set the encoding if wrong)")
        return text
    from charset_normalizer import from_bytes

    guess = from_bytes(data[: first_bad + _GUESSING_BYTES]).best()
    example = "cp850" if guess is None else guess.encoding
    raise InputError(
        f"line {line} is neither UTF-8 nor Windows-1252, and its code page is ambiguous; "
        f"give the encoding (perhaps {example}) or save the file as UTF-8"
    )


class Record(NamedTuple):
    """A row of cells, with the number of the line on which it starts."""

    line: int
    cells: list[str]
    quoted: bool = False  # every cell is in quotes, and some have no need of them


def split(text: str, delimiter: str | None) -> tuple[list[Record], str]:
    """The rows that are not empty, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[ \t,;]*(?=[\r\n])', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = _NAMES.get(delimiter or "", delimiter) or _detect(text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter must be one character, 'tab' or 'space', got {delimiter!r}")
    rows = max(text.count("\n"), text.count("\r"))
    gaps = sum(map(text.count, " \t" if delimiter == WHITESPACE else delimiter))
    require_table_memory(rows, gaps + rows)
    records = list(_records(text, delimiter))
    if "'" in text:
        records = [row._replace(cells=list(map(unguarded, row.cells))) for row in records]
    return records, delimiter


def _records(text: str, delimiter: str) -> Iterator[Record]:
    number, position = 1, 0
    while position < len(text):
        line: Any = _LINE.match(text, position)
        end, breaks, quoted = line.end(), 1, False
        if delimiter == WHITESPACE:
            words = _WORD.findall(line[1].strip())
            cells = [bare or inner.replace('""', '"') for inner, bare in words]
        elif '"' not in line[1]:  # the usual case needs no pattern
            cells = line[1].split(delimiter)
        else:
            cells, end, quoted = _quoted_record(text, position, delimiter, number)
            breaks = 1 if end == line.end() else len(_BREAK.findall(text, position, end))
        if any(map(str.strip, cells)):
            yield Record(number, cells, quoted)
        number, position = number + breaks, end


def _quoted_record(
    text: str, start: int, delimiter: str, number: int
) -> tuple[list[str], int, bool]:
    """The cells of the record at `start`, its end, and whether it is `Record.quoted`.

    The `csv` module would not do: its limit on a cell's length is global to the process, and spaces
    beside quotes, which are common in typed files, hide the quotes from it.
    """
    cells, next_cell, all_quoted = [], _cell_pattern(delimiter).match, True
    while match := next_cell(text, start):
        quoted, bare, ending = match.groups()
        cells.append(bare if quoted is None else quoted.replace('""', '"'))
        start, all_quoted = match.end(), all_quoted and quoted is not None
        if ending != delimiter:
            is_plain = set(delimiter + ',"\r\n').isdisjoint
            return cells, start, all_quoted and any(map(is_plain, cells))
    raise InputError(f"line {number} has a stray or unclosed quote; mend it")


@functools.cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    mark = re.escape(delimiter)
    return re.compile(rf'(?: *+{_QUOTED} *+|(?!")([^{mark}\r\n]*+))({mark}|\r\n?|\n|\Z)')


def require_table_memory(rows: int, cells: int) -> None:
    require_memory(_ROW_BYTES * rows + _CELL_BYTES * cells, "reading it", "save it as .npy")


def _detect(text: str) -> str:
    """The delimiter that cuts most rows to one width, and then leaves the most numbers."""
    start = text[:_SAMPLE_CHARACTERS]
    if "(" in start:  # the search would take longer than all the rest
        start = _WKT.sub("shape", start)
    if names := _QUOTED_NAMES.match(start):
        return names[2]
    scores = {d: _score(start, d) for d in _DELIMITERS if d == WHITESPACE or d in start}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best][0] else "\t"  # a single column


def _score(text: str, delimiter: str) -> tuple[bool, bool, int, float]:
    """How well a delimiter fits, as a tuple that is larger for a better one.

    It says whether the rows are split at all, whether most have one width, how many do, and what
    share of their cells are numbers.
    """
    rows: list[list[str]] = []
    try:
        rows.extend(row.cells for row in itertools.islice(_records(text, delimiter), _SAMPLE_ROWS))
    except InputError:  # judged on the rows before; the real pass will report it
        rows.append([""] * len(rows[-1]) if rows else [])
    rows = [row for row in rows if row and not re.match("#|%+( |$)", row[0])]
    widths = collections.Counter(len(row) for row in rows[len(rows) // 3 :])
    if not widths or any(_CUT_LIST.fullmatch(cell) for row in rows[:2] for cell in row):
        return False, False, 0, 0.0
    width, count = max(widths.items(), key=lambda item: (item[1], item[0]))
    body = [row for row in rows if len(row) == width]
    numbers = sum(is_numeric(cell) for row in body for cell in row[:SAMPLE_COLUMNS]) / len(body)
    # Cutting "1,5;2,5" at its commas gives a regular table too, but with cells like "5;2".
    leftovers = delimiter == "," and all(any(map(_TWO_NUMBERS.fullmatch, row)) for row in body)
    regular = count >= _REGULAR * widths.total() and not leftovers
    share = numbers / min(width, SAMPLE_COLUMNS)
    if delimiter == WHITESPACE:  # words in a text cell are no evidence
        return width > 1 and share > 0, regular, len(body), share - _SPACES_LAST
    return width > 1, regular, len(body), share + (0 if delimiter == "," else _NOT_IN_PROSE)


def guarded(cell: str) -> str:
    """The cell, with an apostrophe before it if a spreadsheet would run it as a formula."""
    return f"'{cell}" if _needs_guard(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _needs_guard(cell) else cell


def _needs_guard(cell: str) -> bool:
    text = cell.lstrip("'")  # a user's own apostrophe gets another, so that it reads back
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return risky and not is_number(text)
