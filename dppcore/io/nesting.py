"""A limit on brackets within brackets, which overflow the stacks of the JSON and WKT parsers."""

import numpy as np

from dppcore.errors import TooLargeError

DEEPEST = 100  # a collection of multipolygons in GeoJSON has 8 levels
_CHUNK = 1 << 20  # characters, so that memory does not grow with the text
_STEPS = np.zeros(256, dtype=np.int8)
_STEPS[list(b"([{")], _STEPS[list(b")]}")] = 1, -1
_OTHERS = bytes(set(range(256)) - set(b'([{}])"'))


def require_shallow(text: str) -> None:
    """Call this before a parser sees JSON or WKT. Brackets within double quotes do not count."""
    if len(text) <= _CHUNK and sum(map(text.count, "([{")) <= DEEPEST:
        return  # a column of shapes is read three times as fast for this
    depth, quotes, escape = 0, 0, b""
    for start in range(0, len(text), _CHUNK):
        chunk = escape + text[start : start + _CHUNK].encode(errors="replace")
        chunk = chunk.replace(b"\\\\", b"").replace(b'\\"', b"")
        escape = b"\\" if chunk.endswith(b"\\") else b""
        marks = np.frombuffer(chunk.translate(None, _OTHERS) + b" ", dtype=np.uint8)
        quoted = (quotes + np.cumsum(marks == ord('"'))) % 2
        depths = depth + np.cumsum(_STEPS[marks] * (1 - quoted))
        if depths.max() > DEEPEST:
            raise TooLargeError(
                f"brackets may be nested at most {DEEPEST} deep; remove the extra levels"
            )
        depth, quotes = depths[-1], quoted[-1]
