"""Writing some rows of a user's table, in its own conventions or as GeoJSON."""

import collections
import itertools
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import shapely

from dppcore.errors import InputError
from dppcore.io import crs as systems
from dppcore.io.formats import CSV, GEOJSON, claimed_format, output_format
from dppcore.io.numbers import StoredNumber, cell_of, is_number, proven_marks, value_of
from dppcore.io.output import atomic_output
from dppcore.io.positions import has_named_axes, position_columns, read_positions
from dppcore.io.shapes import read_shapes, shape_columns
from dppcore.io.table import Table, find_gaps
from dppcore.io.writing import DELIMITERS, write_delimited, write_features
from dppcore.support.arrays import Array

PLANAR_NOTE = "the GeoJSON holds planar coordinates, where other programs may expect degrees"
_MARKS_COUNTED = 1000  # cells that vote on the decimal mark
_PLAIN_NUMBER = re.compile(r"0|-?[1-9]\d{0,14}|-?\d+\.\d+(e-\d+)?", re.ASCII)


class TableWriter:
    """Writes chosen rows of a table as they were read, in the format that the file's name says.

    That is CSV, TSV, or GeoJSON if the table has positions. A name that claims another format is
    refused at once, so make the writer before long work. An unknown ending gives CSV.

    If the table has decimal commas, the added numbers have them too, and semicolons separate the
    cells unless commas separated the table's. A header that could be taken for data is quoted.

    Args:
        path: The file, or `None` for standard output.
        table: The table from which the rows come.
        note: A function, such as `print`, that is given anything the user should know about the
            file.

    Examples:
        >>> write_rows("trees.csv", ["id", "height"], [["007", "12.50"], ["008", "9.00"]])
        >>> writer = TableWriter("chosen.csv", read_table("trees.csv"), note=print)
        >>> writer.write([1], added={"weight": [2.5]})
        >>> read_table("chosen.csv").row(0)
        ['008', '9.00', '2.5']
    """

    def __init__(
        self, path: str | os.PathLike[str] | None, table: Table, note: Callable[[str], None]
    ) -> None:
        self._path, self._table = path, table
        may_be_map = claimed_format(path) not in DELIMITERS and _has_positions(table)
        self._format = output_format(path, [*DELIMITERS, GEOJSON] if may_be_map else DELIMITERS)
        if self._format is GEOJSON:
            self._shapes = _shapes(table, note)

    def write(
        self, rows: Iterable[int], added: Mapping[str, Sequence[float]] | None = None
    ) -> None:
        """Write the file, replacing any that has its name.

        Args:
            rows: The indices of the rows to write, from 0, in the order wanted.
            added: Further columns by name, each with one number for each entry of `rows`.
        """
        rows, added = list(rows), added or {}
        names = [*self._table.names, *added]
        cells = [
            [*self._table.row(row), *map(StoredNumber, numbers)]
            for row, *numbers in zip(rows, *added.values(), strict=True)
        ]
        if self._format is GEOJSON:
            self._write_map(names, cells, self._shapes[rows])
            return
        delimiter = DELIMITERS[self._format]
        if _decimal_mark(self._table) == ",":
            cells = [[_with_comma(cell) for cell in row] for row in cells]
            delimiter = ";" if self._format is CSV and self._table.delimiter != "," else delimiter
        with atomic_output(self._path) as file:
            write_delimited(file, names, cells, delimiter)

    def _write_map(self, names: list[str], cells: list[list[str]], shapes: Array) -> None:
        kept = [i for i in range(len(names)) if i != self._table.geometry_column]
        names = [names[i] for i in kept]
        for name, count in collections.Counter(names).items():
            if count > 1:
                raise InputError(f"GeoJSON cannot have two columns named {name!r}; write CSV")
        columns = [_values([row[i] for row in cells], self._table.delimiter) for i in kept]
        features = (
            (values, None if shape is None else shapely.geometry.mapping(shape))
            for shape, *values in zip(shapes, *columns, strict=True)
        )
        with atomic_output(self._path) as file:
            write_features(file, names, features)


def _decimal_mark(table: Table) -> str:
    """The mark that most of the table's numbers have."""
    if table.decimal is not None or table.delimiter is None:
        return table.decimal or "."
    columns = range(len(table.names)) if table.delimiter == ";" else table.numeric_columns()
    cells = (row[column] for row in table.cells for column in columns)
    marked = (cell for cell in cells if ("," in cell or "." in cell) and is_number(cell))
    unproven = {table.usual_decimal or ","}
    votes = [proven_marks([cell]) or unproven for cell in itertools.islice(marked, _MARKS_COUNTED)]
    return "," if votes.count({","}) > votes.count({"."}) else "."


def _values(cells: list[str], delimiter: str | None) -> list[object]:
    """A column for JSON. Text becomes numbers only if it had no types, and no cell would change."""
    if delimiter is not None and all(_PLAIN_NUMBER.fullmatch(cell) for cell in cells if cell):
        values = [value_of(cell and StoredNumber(cell)) for cell in cells]
        if list(map(cell_of, values)) == cells:
            return values
    return list(map(value_of, cells))


def _with_comma(cell: str) -> str:
    return cell.replace(".", ",") if isinstance(cell, StoredNumber) else cell


def _has_positions(table: Table) -> bool:
    try:
        columns = position_columns(table)
    except InputError:
        return False
    # `fit` takes any two columns of numbers for positions, but height and width are no place.
    return has_named_axes(table) if len(columns) > 1 else columns[0] not in table.numeric_columns()


def _shapes(table: Table, note: Callable[[str], None]) -> Array:
    """Each row's shape or `None`, in degrees if the coordinate system is known."""
    columns = position_columns(table)
    gaps = sorted(find_gaps(table, columns, []))
    placed = table.without_rows(gaps)
    if len(columns) == 1 and columns[0] in shape_columns(table):
        found, system = read_shapes(placed, columns[0])
    else:
        positions = read_positions(placed, columns)
        found, system = np.asarray(shapely.points(positions.values)), positions.crs
    if system is None:
        note(PLANAR_NOTE)
    elif system != systems.ASSUMED_DEGREES:
        found = shapely.transform(found, lambda xy: systems.convert(xy, system, systems.DEGREES))
    shapes = np.full(len(table), None)
    shapes[np.delete(np.arange(len(table)), gaps)] = found
    return shapes
