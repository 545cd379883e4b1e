"""What a cell holds, in any format: a number under either decimal mark, a list, or nothing."""

import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from dppcore.errors import InputError
from dppcore.support.arrays import Array

_GROUP = "[ \u00a0\u202f\u2009'’{}]"
_MISSING = frozenset(
    ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "inf", "-inf", "--", *"-–—.?"]
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-"})


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:{_GROUP.format(group)}\d{{3}})+|\d+)"
    mark = re.escape(decimal)
    return re.compile(rf"[+-]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_DIGITS = {mark: re.compile(rf"[^\d{mark}eE+-]") for mark in ".,"}
_PAIR = re.compile(r"[(\[]?\s*([^\s;]+?)\s*(?:,\s+|;\s*|\s+|,(?=[+-]?\d+\.))([^\s;]+?)\s*[)\]]?")
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")
# As JSON, Python, NumPy, PyTorch and PostgreSQL print a list, with any dtype after it.
_ITEMS = r"(?P<items>(?:[-+\d\s,.eE]++|nan|inf)++)"
_VECTOR = re.compile(rf"(?:\w+\()?[\[({{]{{1,2}}{_ITEMS}(?P<end>[\])}}]++(?:,\s*\w+=.*)?)?", re.S)
_LEAST_BARE = 4  # fractions in a list without brackets; fewer may be a position
_SHORTEST_CUT = 40  # characters of a list that lacks its end; pandas shows 50
# How programs print a whole number that they hold as a float. 1e5 and 2E3 may be codes.
_FLOAT = re.compile(r"-?(?:0|[1-9]\d*)(?:[.,]0+|(?:[.,]\d+)?[eE]\+\d\d)", re.ASCII)
_ROUNDED_DIGITS = 6  # that a spreadsheet keeps of a long id, as in 1.23457E+11
_LONGEST_PAIR = 200  # characters; the pattern takes quadratic time


class StoredNumber(str):
    """A cell that its file holds as a number, so that no decimal mark applies to it."""

    __slots__ = ()


class StoredJSON(str):
    """A cell that its file holds as a truth value, a list or a record."""

    __slots__ = ()


class StoredVector(str):
    """A cell with a list of numbers, which only `str` spells out, since embeddings are long."""

    values: Array

    def __new__(cls, values: Array) -> "StoredVector":
        cell = super().__new__(cls, "[...]" if np.isfinite(values).all() else "")
        cell.values = values
        return cell

    def __str__(self) -> str:
        return re.sub("nan|-?inf", "null", f"[{', '.join(map(str, self.values))}]")


def cell_of(value: Any) -> str:
    """The cell for a value that its file stores with a type."""
    if isinstance(value, BaseGeometry):
        return "" if value.is_empty else str(shapely.to_wkt(value, rounding_precision=-1))
    if value is None or value != value:
        return ""
    if type(value) in (int, float):
        return StoredNumber(value)
    if isinstance(value, Decimal):
        return StoredNumber(f"{value:f}")
    if isinstance(value, list) and set(map(type, value)) == {float}:
        return StoredVector(np.array(value))
    if isinstance(value, bool):
        return StoredJSON(value)
    if isinstance(value, dict | list):
        return StoredJSON(json.dumps(value, ensure_ascii=False, default=str))
    return value.hex() if isinstance(value, bytes) else str(value)


def value_of(cell: str) -> object:
    """The value that JSON stores for a cell: the inverse of `cell_of`."""
    if isinstance(cell, StoredJSON):
        return cell == "True" if cell in ("True", "False") else json.loads(cell)
    if not isinstance(cell, StoredNumber):
        return cell or None
    with suppress(ValueError):
        return int(cell)
    return float(cell) if math.isfinite(float(cell)) else str(cell)


def spelled_out(cell: object) -> str:
    """The cell as text, which still tells how it was stored."""
    if isinstance(cell, StoredVector):
        return StoredJSON(cell)
    if isinstance(cell, np.integer | np.floating):
        return StoredNumber(cell)
    return cell if isinstance(cell, str) else str(cell)


def without_numpy_types(text: str) -> str:
    """The text with 0.5 for np.float64(0.5)."""
    return _NUMPY_SCALAR.sub(r"\1", text) if "np." in text else text


def parse_vector(cell: str) -> Array | None:
    """The numbers of a cell such as "[0.5, 1, 2]" or "[0.5 1. 2.]". NaN if it is cut short."""
    if isinstance(cell, StoredVector):
        return cell.values
    text = without_numpy_types(cell).strip()
    is_bare = text[:1] in "-0123456789" and text.count(".") >= _LEAST_BARE
    if not (match := _VECTOR.fullmatch(f"[{text}]" if is_bare else text)):
        return None
    items = match["items"]
    if "..." in items or not match["end"]:
        is_list = len(text) >= _SHORTEST_CUT or (match["end"] and len(items.split()) > 1)
        return np.full(_LEAST_BARE, np.nan) if is_list else None
    try:
        values = np.array(items.split("," if "," in items else None), dtype=float)
    except ValueError:
        return None
    return values if len(values) > (0 if "[" in text else 2) else None  # (1, 2) is a position


def whole_number(cell: str) -> str | None:
    """The digits of a whole number that was written as a float: 2 for 2.0, 100000 for 1e+05.

    Raises:
        InputError: If it is so long that the float has lost some of them.
    """
    if not _FLOAT.fullmatch(cell) or (is_ambiguous(cell) and "e" not in cell.lower()):
        return None
    value = Decimal(cell.replace(",", "."))
    is_short = int(value.as_tuple().exponent) > 0 or abs(value) >= 2**53
    if is_short and len(value.normalize().as_tuple().digits) >= _ROUNDED_DIGITS:
        raise InputError(f"{cell!r} has lost its last digits; export the column again, as text")
    return str(int(value)) if value == int(value) else None


def parse(cell: str, decimal: str) -> float | None:
    """The number in a cell under this decimal mark, or `None`."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    text = without_numpy_types(cell).strip().translate(_SIGNS)
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(_NOT_DIGITS[decimal].sub("", text).replace(",", "."))


def parse_complex(cell: str) -> complex | None:
    text = cell.replace(" ", "").translate(_SIGNS)
    if not re.fullmatch(r"\(?[\d.eE+-]*\d[ij]\)?", text):
        return None
    try:
        return complex(text.replace("i", "j"))
    except ValueError:
        return None


def split_pair(cell: str) -> tuple[str, str] | None:
    """The two numbers of a cell such as "48.86, 2.33"."""
    match = _PAIR.fullmatch(cell.strip()) if len(cell) <= _LONGEST_PAIR else None
    return (match[1], match[2]) if match and is_number(match[1]) and is_number(match[2]) else None


def is_number(cell: str) -> bool:
    if cell.isascii() and cell.isdecimal():  # the usual case needs no pattern
        return True
    return any(parse(cell, mark) is not None for mark in ".,") or parse_complex(cell) is not None


def is_numeric(cell: str) -> bool:
    """Whether it is a number or a list of several."""
    return is_number(cell) or ((vector := parse_vector(cell)) is not None and len(vector) > 1)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def any_missing(cells: Iterable[str]) -> bool:
    return not _MISSING.isdisjoint(map(str.lower, map(str.strip, cells)))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot do without."""
    readings = map(_readings, cells)
    return {mark for found in readings if len(found) == 1 for mark in found}


def is_ambiguous(cell: str) -> bool:
    """Whether the two decimal marks give two different numbers, as in 1,234."""
    return len(set(_readings(cell).values())) == 2


def _readings(cell: str) -> dict[str, float]:
    """For a cell with a point or a comma, its value under each decimal mark that fits."""
    marks = ".," if "." in cell or "," in cell else ""
    return {mark: value for mark in marks if (value := parse(cell, mark)) is not None}
