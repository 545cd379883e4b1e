"""A table of vertices as a window: which of its rows form each ring."""

import dataclasses
import re
from collections.abc import Callable

import numpy as np

from dppcore.errors import InputError
from dppcore.io.layout import first_few
from dppcore.io.libraries import errors_naming
from dppcore.io.numbers import is_missing
from dppcore.io.positions import Positions, position_columns, read_positions
from dppcore.io.table import Table
from dppcore.support.arrays import Array
from dppcore.windows import Polygon, Window, as_window

_LEAST = 3  # vertices of a ring
_RING_NAME = re.compile(r"id|(ring|plot|poly(gon)?|part)[ _.]?(id)?", re.IGNORECASE)


def read_vertices(table: Table) -> tuple[Table, Positions]:
    """The rows that hold a vertex, and their positions without any altitude."""
    columns = position_columns(table, advice="name them x and y, or lon and lat")
    cells = zip(*map(table.texts, columns[:2]), strict=True)
    table = table.without_rows([i for i, row in enumerate(cells) if all(map(is_missing, row))])
    if len(table) >= _LEAST:
        found = read_positions(table)
        if found.values.shape[1] in ((2, 3) if table.has_header else (2,)):
            return table, dataclasses.replace(found, values=found.values[:, :2])
    raise InputError(f"{table.source} must hold the x and y of a polygon's vertices")


def window_of_rows(
    table: Table, rows: Array, vertices: Array, note: Callable[[str], None]
) -> Window:
    """The area within the rings that these rows form. `vertices` has one for every row."""
    columns = {i: np.char.strip(table.texts(i))[rows] for i in range(len(table.names))}
    for column in position_columns(table):
        del columns[column]
    named = [*table.find("ring"), *table.find("id")]
    changes = {i: np.flatnonzero(x[1:] != x[:-1]) + 1 for i, x in columns.items()}
    # An id that merely numbers the vertices names no ring.
    cuts = {cut for i in named if len(changes[i]) < len(rows) - 1 for cut in changes[i]}
    signs = {
        f"column {table.names[i]!r} changes": at
        for i, at in changes.items()
        if np.diff([0, *at, len(rows)]).min() >= _LEAST
    }
    signs["a row is empty"] = _after_gaps(table, rows)
    vertices, lines = vertices[rows], np.array(table.lines)[rows]
    # A ring that is closed only at the very end is one, whatever stands between its rows.
    is_one = (vertices[0] == vertices[-1]).all() and len(np.unique(vertices, axis=0)) == len(
        rows
    ) - 1
    for sign, at in signs.items():
        if not is_one and (new := sorted(set(at) - cuts)):
            where = f"{table.unit} {first_few(lines[new].tolist())}"
            note(f"a new outline starts where {sign} ({where}); if it is all one, remove that")
            cuts.update(new)
    rings = [
        x for part in np.split(np.arange(len(rows)), sorted(cuts)) for x in _closed(part, vertices)
    ]
    areas = []
    for ring in rings:
        with errors_naming(f"the outline from {table.unit} {lines[ring[0]]}"):
            _require_together(table, {i: x[ring[:-1]] for i, x in columns.items()})
            areas.append(Polygon(vertices[ring]))
    return _with_holes(areas)


def _after_gaps(table: Table, rows: Array) -> Array:
    """The places in `rows` that follow a row without a vertex, and leave room for two rings."""
    steps = np.diff(np.array(table.lines)[rows])
    if table.delimiter is not None:  # a quoted cell may take several lines
        steps -= np.array(["".join(table.row(row)).count("\n") for row in rows[:-1]], dtype=int)
    # Some programs leave an empty line after every row.
    at = np.flatnonzero(steps > min(steps, default=0)) + 1
    return at[(at >= _LEAST) & (at <= len(rows) - _LEAST)]


def _closed(part: Array, vertices: Array) -> list[Array]:
    """These rows as rings, of which each ends if it comes back to its first vertex."""
    rings = []
    while len(part):
        is_first = (vertices[part] == vertices[part[0]]).all(axis=1)
        ends = np.flatnonzero(is_first[:-1] & ~is_first[1:] & (np.cumsum(~is_first)[:-1] > 1))
        end = ends[0] + 1 if len(ends) else len(part)
        rings.append(part[:end])
        part = part[end:]
    return rings


def _require_together(table: Table, columns: dict[int, Array]) -> None:
    """Refuse a ring whose labels show that it mingles the rows of several."""
    for column, labels in columns.items():
        name = table.names[column].strip()
        if _RING_NAME.fullmatch(name) and 1 < len(set(labels)) < len(labels):
            raise InputError(
                f"its rows have several values of {name!r}; give each outline its own, in at "
                f"least {_LEAST} rows that stand together, or remove that column"
            )


def _with_holes(rings: list[Polygon]) -> Window:
    """The window of some rings. One inside an odd number of others is a hole in the smallest."""
    areas = sorted(rings, key=lambda area: -area.volume)
    holes: dict[int, list[Polygon]] = {}
    for index, area in enumerate(areas):
        around = [i for i in range(index) if areas[i].encloses(area)]
        if len(around) % 2:
            holes[max(i for i in around if i in holes)].append(area)
        else:
            holes[index] = []
    pieces = [Polygon(areas[i].vertices, [x.vertices for x in holes[i]]) for i in holes]
    return as_window(pieces if len(pieces) > 1 else pieces[0])
