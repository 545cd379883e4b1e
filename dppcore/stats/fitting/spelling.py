"""How a fit's advice names its options. A caller with options of its own supplies their names."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_IN_PYTHON = {
    "method": "method={!r}",
    "fixed": "fixed",
    "fixed values": "the values in fixed",
    "r_range": "r_range",
    "smooth": "a smooth trend",
    "categorical": "categorical",
    "merge": "merge them",
    "merge within": "merge them before the fit",
}
_current: ContextVar[Mapping[str, str]] = ContextVar("spelling", default=_IN_PYTHON)


def option(name: str, value: str = "") -> str:
    return _current.get()[name].format(value)


@contextmanager
def spelling(names: Mapping[str, str]) -> Iterator[None]:
    token = _current.set(names)
    try:
        yield
    finally:
        _current.reset(token)
