"""Words that tell what a row is, where its place and its shape do not, and lists of rows."""

import re
from collections.abc import Sequence

_MOST_LISTED = 8  # line numbers in a message, which then still fits on a line


def first_few(lines: Sequence[int]) -> str:
    listed = ", ".join(map(str, lines[:_MOST_LISTED]))
    return f"{listed}, ..." if len(lines) > _MOST_LISTED else listed


def _any_of(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\s*(?:{pattern})\s*", re.IGNORECASE)


SPREADSHEET_ERROR = _any_of(r"#[¡¿]?[^\W\d][\w/ ]*[!?]|Err:\d+")
PLACEHOLDER = _any_of(r"tb[acd]|unknown|missing|pending|error|n\.?[ad]\.?|[<>~≤≥].*")
UNIT = _any_of(r"[kcmµμn]?m[23²³]?|[km]?g|ha|ft|px|%|°|deg(rees)?|met(er|re)s|\[.*\]|\(.*\)")
USUAL_NAME = _any_of(
    r"x|y|lon(gitude)?|lat(itude)?|size|weight|value|score|count|total|area|population|amount|price"
)
USUAL_LABEL_NAME = _any_of(r"id|name|code|label|site|year")
TITLE_KEY = _any_of(r".*:|source|title|author|exported|created|generated|updated|report|notes?")
TOTALS = _any_of(r"(grand )?totals?:?|summ?e?:?")
