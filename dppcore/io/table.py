"""A table that has been read: its cells as typed, and its columns as numbers."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import re
import statistics
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dppcore.errors import InputError
from dppcore.io import numbers
from dppcore.io.delimited import SAMPLE_COLUMNS
from dppcore.io.formats import AS_DENSE
from dppcore.support import validate
from dppcore.support.arrays import Array
from dppcore.windows import Box

_PADDED = re.compile(r"\s*0\d+\s*")
_OPENS_PADDED = re.compile(r"\0\s*0\d")
# Names of ids, in lower case and with spaces between the words.
_ID = re.compile(
    r"(.* )?([fgou]|row|object)?id( \d+)?|id .*|index|label|row|rownames?"
    r"|unnamed 0( \d+)?|index level \d|level 0"
)
_INVISIBLE = re.compile("[\u200b\u2060\ufeff\u00ad]")
_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
# Guesses come from the first rows, so that a long table takes no longer.
_SAMPLE_CELLS = 50  # filled ones, for what a column holds
_MARK_ROWS = 500  # for a cell that proves the decimal mark
_REGULAR = 0.8  # of a column's vectors or labels are of one kind; the others are then reported
_MOST_NAMES, _MOST_DOUBTS = 30, 3  # in a message, which then takes a few lines


@dataclass(frozen=True, eq=False)
class Table:
    """Rows and columns from `read_table`.

    Attributes:
        source: The file's name, for messages.
        names: The header as typed, or "1", "2", ... if there is none.
        has_header: Whether the file had one.
        cells: The rows' cells as typed; for an .npy file, the array.
        lines: Each row's line in the file, from 1; in a vector file, the number of its feature.
        notes: What the reader skipped or assumed. Show these to the user.
        decimal: The decimal mark, if it was given.
        usual_decimal: The mark to assume in a cell such as 1.234 if nothing speaks against it.
        frame: The observation window, if the file states one.
        crs: For a vector file, its coordinate system, if it states one.
        geometry_column: For a vector file, the position of the column with the shapes, as WKT.
        delimiter: What separates the cells, if the file is delimited text.
        unit: What `lines` counts: "line", "record", "feature", or "entry" of a sparse matrix.

    Examples:
        >>> write_rows("trees.csv", ["id", "x", "y"], [["007", 0.5, 2], ["008", 1.5, 3]])
        >>> table = read_table("trees.csv")
        >>> len(table), table.texts("id"), table.numeric_columns()
        (2, ['007', '008'], [1, 2])
        >>> table.matrix(["x", "y"])
        array([[0.5, 2. ],
               [1.5, 3. ]])
    """

    source: str
    names: Sequence[str]
    has_header: bool
    cells: Sequence[Sequence[str]] | Array
    lines: Sequence[int]
    notes: Sequence[str] = ()
    decimal: str | None = None
    usual_decimal: str | None = "."
    frame: Box | None = None
    crs: str | None = None
    geometry_column: int | None = None
    delimiter: str | None = None
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> list[int]:
        """The positions of the columns of that name.

        If none has it exactly, then letter case, accents and a unit in brackets are ignored.
        """
        exact = [i for i, other in enumerate(self.names) if other == name]
        return exact or [i for i, other in enumerate(self.names) if _fold(other) == _fold(name)]

    def column(self, name: int | str) -> int:
        """The position of the one column of that name. Other methods take a name or a position."""
        if not isinstance(name, str):
            return validate.integer("column", name, at_most=len(self.names) - 1)
        found = self.find(name)
        if len(found) > 1:
            raise InputError(f"{self.source} has {len(found)} columns named {name!r}; rename one")
        if not found:
            shown = quoted_names(self)
            raise InputError(f"{self.source} has no column {name!r}; its columns are {shown}")
        return found[0]

    def fresh_name(self, name: str) -> str:
        """`name`, numbered if need be so that no column has it already."""
        candidates = (name if i == 1 else f"{name}_{i}" for i in itertools.count(1))
        return next(candidate for candidate in candidates if not self.find(candidate))

    def row(self, index: int) -> list[str]:
        """The cells of one row as they were typed. Rows are counted from 0, below the header."""
        return [numbers.spelled_out(cell) for cell in self.cells[index]]

    def texts(self, column: int | str) -> list[str]:
        """One column's cells as typed."""
        column = self.column(column)
        return [str(row[column]) for row in self.cells]

    def labels(self, column: int | str) -> list[str]:
        """One column as group labels: trimmed, with one kind of space, and none of them empty.

        A whole number has one spelling, so that 2 and 2.0 are both "2". Codes such as 007 stay.
        """
        texts, labels = self.texts(column), {}
        for text in dict.fromkeys(texts):
            try:
                labels[text] = _label(text)
            except InputError as error:
                raise self.error(texts.index(text), column, str(error)) from None
        return [labels[text] for text in texts]

    def doubt_about_labels(self, column: int | str, *others: int | str) -> str | None:
        """A note if labels in these columns may not be what they seem, or `None`.

        That is so if they differ only in case, accents or spaces, if they are equal as numbers,
        or if one is a word among numbers or a word for a missing value.
        """
        groups: dict[str, dict[str, str]] = {}
        pairs = (zip(self.texts(x), self.labels(x), strict=True) for x in (column, *others))
        for text, label in dict(itertools.chain(*pairs)).items():
            groups.setdefault(_likeness(label), {})[_trimmed(text)] = label
        doubts = []
        for group in (x for x in groups.values() if len(x) > 1 or numbers.any_missing(x)):
            listed, labels = " and ".join(map(repr, group)), set(group.values())
            if len(labels) > 1:
                doubts.append(f"{listed} count as different labels; spell them alike to join them")
            elif len(group) > 1:
                doubts.append(f"{listed} count as one label")
            else:
                doubts.append(f"{listed} counts as a label; empty the cells if it means none")
        words = [next(iter(x)) for key, x in groups.items() if not numbers.is_number(key)]
        if 0 < len(words) < (1 - _REGULAR) * len(groups):
            doubts.append(f"{words[0]!r} counts as a label, although most are numbers")
        return "; ".join(doubts[:_MOST_DOUBTS]) or None

    def split_names(self, text: str) -> list[str]:
        """Split a list of column names at its commas, unless the whole text names one column."""
        return [text] if self.find(text) else text.split(",")

    def without_rows(self, rows: Sequence[int]) -> Table:
        """A copy without the rows of these indices. The others keep their line numbers."""
        kept = np.delete(np.arange(len(self)), list(rows)).tolist()
        cells = (
            self.cells[kept]
            if isinstance(self.cells, np.ndarray)
            else [self.cells[i] for i in kept]
        )
        return dataclasses.replace(self, cells=cells, lines=[self.lines[i] for i in kept])

    def numbers(self, column: int | str, *, allow_complex: bool = False) -> Array:
        """One column as (n,) finite numbers. Any other cell is an `InputError` that names it."""
        column = self.column(column)
        if isinstance(self.cells, np.ndarray):
            name = f"{self.source}, column {self.names[column]},"
            return validate.finite_array(name, self.cells[:, column], allow_complex=allow_complex)
        return self.parse([row[column] for row in self.cells], column, allow_complex)

    def numeric_columns(self) -> list[int]:
        """The positions of the columns that hold numbers, judged by their first 50 filled cells.

        At least half of those must be numbers. A first column without a name is left out, since it
        holds row labels. So are codes, which leading zeros give away.
        """
        if isinstance(self.cells, np.ndarray):
            return list(range(len(self.names)))
        found = []
        for column, name in enumerate(self.names):
            cells = self._first_filled(column)
            is_numeric = 2 * sum(map(numbers.is_number, cells)) >= len(cells) > 0
            if is_numeric and (column or name.strip()) and not self._holds_codes(column):
                found.append(column)
        return found

    def id_columns(self) -> list[int]:
        """The positions of the columns whose names say that they only identify rows.

        Such names are id, FID, OBJECTID, user_id, index, row, label, and none on the first column.
        """
        spaced = (re.sub(r"(?<=[a-z])(?=I[Dd]$)|[\W_]+", " ", name) for name in self.names)
        found = [i for i, name in enumerate(spaced) if _ID.fullmatch(name.lower().strip())]
        if self.find("col") or self.find("column"):  # the two are a place in a grid
            found = [i for i in found if i not in self.find("row")]
        return found if self.names[0].strip() else [0, *found]

    def vector_columns(self) -> dict[int, int]:
        """A dict from the position of each column whose cells are lists of numbers to their length.

        Where a few lists differ from the rest, the commonest length is given.
        """
        found = {}
        for column in range(0 if isinstance(self.cells, np.ndarray) else len(self.names)):
            vectors = map(numbers.parse_vector, self._first_filled(column))
            lengths = [0 if vector is None else len(vector) for vector in vectors]
            usual = statistics.mode(lengths or [0])
            if usual and lengths.count(usual) > _REGULAR * len(lengths) - 1:
                found[column] = usual
        return found

    def matrix(
        self, columns: Sequence[int | str] | None = None, *, allow_complex: bool = False
    ) -> Array:
        """Several columns as one array of finite numbers.

        Args:
            columns: Their names or positions. By default all are taken, except a first column
                that has no name, or is the only one of the `id_columns`.
            allow_complex: Whether cells such as 1+2j are accepted.

        Returns:
            An (n, m) array. A column whose cells are lists gives as many columns as they are long.
        """
        if self.unit == "entry":
            raise InputError(f"{self.source} is a sparse matrix, and is read as edges; {AS_DENSE}")
        if columns is None:
            is_id = self.id_columns() == [0] and len(self.names) > 1
            columns = range(is_id or not self.names[0].strip(), len(self.names))
        columns = [self.column(column) for column in columns]
        if isinstance(self.cells, np.ndarray):
            everything = columns == list(range(len(self.names)))
            chosen = self.cells if everything else self.cells[:, columns]
            return validate.finite_array(self.source, chosen, allow_complex=allow_complex)
        if not columns:
            raise InputError(f"{self.source} has no column of numbers; check the delimiter")
        lengths = self.vector_columns()
        return np.column_stack(
            [
                self._vectors(column, lengths[column])
                if column in lengths
                else self.numbers(column, allow_complex=allow_complex)
                for column in columns
            ]
        )

    def error(self, row: int, column: int | str, problem: str) -> InputError:
        """Make an `InputError` to raise, which names the file and a cell's line and column."""
        place = f"{self.unit} {self.lines[row]}, column {self.names[self.column(column)].strip()!r}"
        return InputError(f"{self.source}, {place}: {problem}")

    def parse(self, cells: Sequence[str], column: int, allow_complex: bool = False) -> Array:
        """Read (n,) finite numbers from one text for each row, with the table's decimal mark.

        Use it for parts of cells. An error names the row's line and the column at `column`.
        """
        joined = "".join(cells)
        # Plain numbers are left to Python's parser, which is far quicker than our pattern.
        if "_" not in joined and ("." not in joined or self._decimal_for(cells, column) == "."):
            with suppress(ValueError):
                values = np.fromiter(map(float, cells), float, len(cells))
                if np.isfinite(values).all():
                    return values
        decimal = self._decimal_for(cells, column)
        # Marks may be mixed, as in a sheet with some numbers typed as text, if no cell is in doubt.
        mixed = self.decimal is None and not any(map(numbers.is_ambiguous, cells))
        parsed: list[complex] = []
        for row, cell in enumerate(cells):
            value: complex | None = numbers.parse(cell, decimal)
            if value is None and mixed:
                value = numbers.parse(cell, "," if decimal == "." else ".")
            if value is None and allow_complex:
                value = numbers.parse_complex(cell)
            if value is None or not np.isfinite(value):
                raise self.error(row, column, _describe(cell, decimal))
            parsed.append(value)
        return np.array(parsed)

    def _first_filled(self, column: int) -> list[str]:
        filled = (row[column] for row in self.cells if not numbers.is_missing(row[column]))
        return list(itertools.islice(filled, _SAMPLE_CELLS))

    def _holds_codes(self, column: int) -> bool:
        """Whether the column has whole numbers only, and some with leading zeros."""
        if any("." in cell or "," in cell for cell in self._first_filled(column)):
            return False
        return any(_PADDED.fullmatch(row[column]) for row in self._rows_with_leading_zeros)

    @functools.cached_property
    def _rows_with_leading_zeros(self) -> list[Sequence[str]]:
        """The rows in which a cell starts like 007, by one search of each row and not each cell."""
        return [row for row in self.cells if _OPENS_PADDED.search("\0" + "\0".join(row))]

    def _vectors(self, column: int, length: int) -> Array:
        vectors = []
        for row, cells in enumerate(self.cells):
            vector = numbers.parse_vector(cells[column])
            if vector is None or len(vector) != length or not np.isfinite(vector).all():
                problem = f"it must be a list of {length} numbers like the rest; mend or remove it"
                if vector is not None and np.isnan(vector).all():
                    problem = (
                        "the list is cut short, as at '...', or holds no number; save it again "
                        "after frame[name] = [x.tolist() for x in frame[name]], or as Parquet"
                    )
                raise self.error(row, column, problem)
            vectors.append(vector)
        return np.array(vectors)

    def _decimal_for(self, cells: Sequence[str], column: int) -> str:
        """The decimal mark as given, or else as these cells or the rest of the table prove it."""
        if self.decimal is not None:
            return self.decimal
        for cell in cells:
            if proven := numbers.proven_marks([cell]):
                return proven.pop()
        # Every cell reads either way, as 1,234 does.
        row = next((i for i, cell in enumerate(cells) if numbers.is_ambiguous(cell)), None)
        if row is None:
            return "."
        mark = "," if "," in cells[row] else "."
        if self._marks_seen == {mark} or (not self._marks_seen and self.usual_decimal == mark):
            return mark
        if self._marks_seen == {"."}:
            return "."
        raise self.error(
            row, column, f"{cells[row]!r} may be decimal or in thousands; set the decimal mark"
        )

    @functools.cached_property
    def _marks_seen(self) -> set[str]:
        """The decimal marks of those cells in the first rows that can be read in one way only."""
        rows = self.cells[:_MARK_ROWS]
        return numbers.proven_marks(cell for row in rows for cell in row[:SAMPLE_COLUMNS])


def find_gaps(table: Table, measured: Sequence[int], labelled: Sequence[int]) -> dict[int, int]:
    """The rows that lack a number or a label, each with the first column in which it does."""
    if isinstance(table.cells, np.ndarray):
        columns = [*measured, *labelled]
        missing = ~np.isfinite(table.cells)[:, columns]
        rows = np.flatnonzero(missing.any(axis=1)).tolist()
        return {row: columns[missing[row].argmax()] for row in rows}
    # NA is a gap among labels that are numbers, but among words it may be Namibia.
    filled = {x: table._first_filled(x) for x in labelled}
    words = [x for x, cells in filled.items() if not (cells and all(map(numbers.is_number, cells)))]
    columns = [*measured, *(x for x in labelled if x not in words)]
    found = {row: x for x in words for row, cell in enumerate(table.texts(x)) if not _trimmed(cell)}
    # Row by row, as the cells lie in memory: a wide table is several times slower by columns.
    return found | {
        row: next(column for column in columns if numbers.is_missing(cells[column]))
        for row, cells in enumerate(table.cells)
        if numbers.any_missing([cells[column] for column in columns])
    }


def quoted_names(table: Table, columns: Sequence[int] | None = None) -> str:
    """The names of these columns, or of the first ones, for a message."""
    names = table.names[:_MOST_NAMES] if columns is None else [table.names[i] for i in columns]
    return ", ".join(repr(name.strip()) for name in names)


def _describe(cell: str, decimal: str) -> str:
    if numbers.is_missing(cell):
        return f"the value is missing ({cell!r}); fill it in or remove the row"
    if numbers.parse(cell, "," if decimal == "." else ".") is not None:
        return f"{cell!r} does not use the decimal mark {decimal!r} like the rest; use one mark"
    return f"{cell[:40]!r} is not a finite real number; mend it or remove the row"


def _label(text: str) -> str:
    if not (label := _trimmed(text)):
        raise InputError("the label is empty; fill it in")
    return numbers.whole_number(label) or label


def _likeness(label: str) -> str:
    """A label without its case, accents and closing period, and the zeros that pad a number."""
    plain = _plain(label).rstrip(".")
    match = re.fullmatch(r"0*(\d+)(?:([.,]\d*[1-9])0*|[.,]0+)?", plain)
    return match[1] + (match[2] or "") if match else plain


def _trimmed(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", _SPACE.sub(" ", _INVISIBLE.sub("", text)))
    return text.strip()


@functools.lru_cache(maxsize=1 << 14)  # a wide header is searched for many names
def _fold(name: str) -> str:
    return _plain(re.sub(r"(?<=\w)\s*+[(\[][^)\]]{0,100}[)\]]\s*+$", "", name))


def _plain(text: str) -> str:
    if not (plain := text.casefold()).isascii():
        letters = unicodedata.normalize("NFKD", plain)
        plain = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(plain.replace("_", " ").split())
