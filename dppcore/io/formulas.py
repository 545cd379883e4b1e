"""The apostrophe that keeps a spreadsheet from running a cell of text as a formula."""

from dppcore.io.numbers import is_number

_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def guarded(cell: str) -> str:
    return f"'{cell}" if _needs_guard(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _needs_guard(cell) else cell


def _needs_guard(cell: str) -> bool:
    text = cell.lstrip("'")  # a user's own apostrophe gets another, so that it reads back
    risky = text.lstrip().startswith(_STARTS) or text.startswith(("\t", "\r"))
    return risky and not is_number(text)
