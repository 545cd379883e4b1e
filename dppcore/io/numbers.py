"""From cells to numbers, in either convention for the decimal mark."""

import re
from collections.abc import Iterable

_GROUP = "[ \u00a0\u202f\u2009'’{}]"
_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-", ".", "?", "inf", "-inf"])
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-"})


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:{_GROUP.format(group)}\d{{3}})+|\d+)"
    mark = re.escape(decimal)
    return re.compile(rf"[+-]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_DIGITS = {mark: re.compile(rf"[^\d{mark}eE+-]") for mark in ".,"}
_PAIR = re.compile(r"[(\[]?\s*([^\s;]+?)\s*(?:,\s+|;\s*|\s+|,(?=[+-]?\d+\.))([^\s;]+?)\s*[)\]]?")
_LONGEST_PAIR = 200  # characters; the pattern takes quadratic time


class StoredNumber(str):
    """A cell that its file holds as a number, so that no decimal mark applies to it."""

    __slots__ = ()


def parse(cell: str, decimal: str) -> float | None:
    """The number in a cell under this decimal mark, or `None`."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    text = cell.strip().translate(_SIGNS)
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
    return any(parse(cell, mark) is not None for mark in ".,") or parse_complex(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot do without."""
    proven = set()
    for cell in cells:
        if "." in cell or "," in cell:
            readings = [mark for mark in ".," if parse(cell, mark) is not None]
            if len(readings) == 1:
                proven.add(readings[0])
    return proven
