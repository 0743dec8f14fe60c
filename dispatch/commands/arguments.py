"""Values, lists and ranges as they are typed on the command line."""

from __future__ import annotations

import datetime as dt
import tomllib
from collections.abc import Iterable
from typing import Any

from esbm_grid import InputError
from esbm_grid.base import ceilings
from esbm_grid.base.errors import require_count


def value_of(text: str) -> Any:
    """A TOML value, or else the text itself, so that words need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def values_of(text: str) -> list[Any]:
    """Comma-separated values, where ``a..b`` stands for the whole numbers or days from a to b.

    >>> values_of("1..3,7")
    [1, 2, 3, 7]
    """
    if text.lstrip().startswith(("[", "{")):  # lists or tables, whose own commas divide nothing
        if not isinstance(nested := value_of(f"[{text}]"), list):
            raise InputError(f"'{text}' is not valid TOML. Write lists as [1, 2], [3, 4].")
        return nested
    values = []
    for part in filter(str.strip, text.split(",")):
        if ".." not in part or "/" in part:
            values.append(value_of(part))
            continue
        first, last = (value_of(end) for end in part.split("..", 1))
        if type(first) is not type(last) or type(first) not in (int, dt.date) or last < first:
            raise InputError(f"'{part}' is not a range. Write 1..20 or 2020-01-01..2020-01-20.")
        step: Any = 1 if type(first) is int else dt.timedelta(days=1)
        size = (last - first) // step + 1
        require_count(f"the length of '{part}'", size, ceilings.SWEEP_POINTS)
        values += [first + at * step for at in range(size)]
    return values


def assignments(texts: Iterable[str] | None) -> dict[str, str]:
    """KEY=VALUE pairs."""
    pairs = [text.partition("=") for text in texts or ()]
    for key, sign, _ in pairs:
        if not sign:
            raise InputError(f"'{key}' has no value. Write KEY=VALUE, as in time.steps=24.")
    return {key.strip(): value for key, _, value in pairs}
