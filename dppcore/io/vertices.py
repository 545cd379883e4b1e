"""A table of vertices as a window: which of its rows form each ring.

A ring ends where it repeats its first vertex, or where a column `ring` or `id` changes. It is also
guessed to end, with a note, at an empty row or where another label changes.
"""

import math
import re
from collections.abc import Callable

import numpy as np

from dppcore.errors import InputError
from dppcore.io.layout import first_few
from dppcore.io.libraries import errors_naming
from dppcore.io.numbers import is_missing
from dppcore.io.plane import Plane
from dppcore.io.positions import position_columns, read_positions
from dppcore.io.table import Table
from dppcore.support.arrays import Array
from dppcore.windows import Polygon, Window, as_window

_LEAST = 3  # vertices of a ring
_OPEN = 3  # times the longest step between rows: ends so far apart were not meant to be joined
_RING_NAME = re.compile(r"id|(ring|plot|poly(gon)?|part)[ _.]?(id)?", re.IGNORECASE)


class Vertices:
    """The rows of a table that hold a vertex, and their positions in the plane of the points."""

    def __init__(self, table: Table, plane: Plane) -> None:
        axes = position_columns(table, advice="name them x and y, or lon and lat")
        cells = enumerate(zip(*map(table.texts, axes[:2]), strict=True))
        self.table = table = table.without_rows([i for i, x in cells if all(map(is_missing, x))])
        if len(table) < _LEAST or not (len(axes) <= 2 or table.has_header):
            raise InputError(f"{table.source} must hold the x and y of a polygon's vertices")
        found = read_positions(table)
        if found.values.shape[1] == 1:
            raise InputError(f"{table.source} has one coordinate; give each vertex an x and a y")
        self._places = plane.place(found.values[:, :2], found.crs, table.source)
        self._labels = {
            name.strip(): np.array(table.labels(i))
            for i, name in enumerate(table.names)
            if i not in axes and _may_label_rings(table, i)
        }

    def window(self, rows: Array, note: Callable[[str], None]) -> Window:
        """The area within the rings that these rows form."""
        areas = []
        for part in np.split(rows, self._cuts(rows, note)):
            while len(part):
                ring, part = np.split(part, [_closing(self._places[part])])
                with errors_naming(f"the outline from {self._named(ring[:1])}"):
                    self._require_together(ring[:-1])
                    areas.append(Polygon(self._places[ring]))
        return _with_holes(areas)

    def _cuts(self, rows: Array, note: Callable[[str], None]) -> list[int]:
        """The places in `rows` at which a label or an empty row starts a new ring."""
        cuts, signs = set[int](), {}
        for name, labels in self._labels.items():
            at = np.flatnonzero(labels[rows[1:]] != labels[rows[:-1]]) + 1
            if name.lower() in ("ring", "id") and len(at) < len(rows) - 1:  # else it numbers rows
                cuts.update(at)
            elif np.diff([0, *at, len(rows)]).min() >= _LEAST:
                signs[f"column {name!r} changes"] = at
        for sign, at in (signs | {"a row is empty": self._after_gaps(rows)}).items():
            if new := sorted(set(map(int, at)) - cuts):
                where = f"where {sign} ({self._named(rows[new])})"
                if _runs_on(self._places[rows], at):
                    note(f"the outline runs on {where}; to part it, add a column 'ring'")
                else:
                    note(f"a new outline starts {where}; if it is all one, remove that")
                    cuts.update(new)
        return sorted(cuts)

    def _after_gaps(self, rows: Array) -> Array:
        """The places in `rows` that follow a row without a vertex, and leave room for two rings."""
        table = self.table
        steps = np.diff([table.lines[row] for row in rows])
        if table.delimiter is not None:  # a quoted cell may take several lines
            steps = steps - ["".join(table.row(row)).count("\n") for row in rows[:-1]]
        at = np.flatnonzero(steps > min(steps, default=0)) + 1  # a file may be double-spaced
        return at[(at >= _LEAST) & (at <= len(rows) - _LEAST)]

    def _require_together(self, rows: Array) -> None:
        for name, labels in self._labels.items():
            if _RING_NAME.fullmatch(name) and 1 < len(set(labels[rows])) < len(rows):
                raise InputError(
                    f"its rows have several values of {name!r}; give each outline its own, in at "
                    f"least {_LEAST} rows that stand together, or remove that column"
                )

    def _named(self, rows: Array) -> str:
        return f"{self.table.unit} {first_few([self.table.lines[row] for row in rows])}"


def _may_label_rings(table: Table, column: int) -> bool:
    """Whether it is named so, or starts with one label on as many rows as a ring has."""
    texts = table.texts(column)
    is_named = _RING_NAME.fullmatch(table.names[column].strip()) and any(map(str.strip, texts))
    return bool(is_named) or (len(set(texts[:_LEAST])) == 1 and all(map(str.strip, texts)))


def _runs_on(places: Array, cuts: Array) -> bool:
    """Whether they are plainly one ring: it closes only at its end, or a part is wide open."""
    if (places[0] == places[-1]).all() and len(np.unique(places, axis=0)) == len(places) - 1:
        return True
    widest = max(math.dist(part[0], part[-1]) for part in np.split(places, cuts))
    return bool(widest > _OPEN * np.hypot(*np.diff(places, axis=0).T).max())


def _closing(places: Array) -> int:
    """How many vertices the first ring has: it ends if it comes back to its first."""
    is_first = (places == places[0]).all(axis=1)
    ends = np.flatnonzero(is_first[:-1] & ~is_first[1:] & (np.cumsum(~is_first)[:-1] > 1))
    return int(ends[0]) + 1 if len(ends) else len(places)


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
