"""Times of day, days of the week and months, as people type them in a tariff."""

from __future__ import annotations

import re

from ..tables import as_text

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_GROUPS = {
    "weekday": range(5), "workday": range(5), "workingday": range(5), "businessday": range(5),
    "wd": range(5), "weekend": range(5, 7),
}  # fmt: skip
_ALWAYS = ("", "all", "any", "every", "daily", "everyday", "alldays", "allyear", "yearround", "*")
_CLOCK = re.compile(r"(\d\d?)(?::([0-5]\d)(?::00)?|[.,](\d+))?\s*(?:([ap])\.?m\.?|h|uhr)?")
_NAMED_TIMES = {"noon": 720.0, "midnight": 0.0}
_THROUGH = r"\s*(?:[-–—]|\.\.|\bto\b|\bthrough\b|\bbis\b)\s*"
_AND = r"\s*(?:[,;/&+]|\band\b)\s*|\s+"


def minute_of(cell: object) -> float | None:
    """16, 16.5, 16:30 or 4:30 PM as minutes from midnight, up to 1,440."""
    text = as_text(cell).casefold().lstrip("'")
    if text == "1 day, 0:00:00" or text.endswith(("1900-01-01 00:00:00", "1 days 00:00:00")):
        return 1440.0  # how spreadsheets and pandas hand over 24:00
    if not (found := _CLOCK.fullmatch(text)):
        return _NAMED_TIMES.get(text)
    hours = float(f"{found[1]}.{found[3] or 0}")
    if found[4]:
        hours = hours % 12 + 12 * (found[4] == "p")
    minutes = 60 * hours + int(found[2] or 0)
    return minutes if minutes <= 1440 else None


def span_of(cell: object) -> tuple[float, float] | None:
    """16:00-21:00 or "4 PM to 9 PM" as its two ends, in minutes."""
    parts = re.split(_THROUGH, as_text(cell).casefold())
    if len(parts) != 2:
        return None
    start = minute_of(parts[0])
    end = minute_of(parts[1])
    if start is None or end is None:
        return None
    # In "4-9 pm", the first is in the afternoon too.
    only_end_marked = parts[1].endswith(("pm", "p.m.")) and not parts[0].endswith(("m", "m."))
    return (start + 720 if only_end_marked and start + 720 < end else start), end


def months_of(cell: object) -> set[int] | None:
    """From 0 for January, as in "Jun-Sep", "11-3" or "1, 2, 12"."""
    if isinstance(cell, list | tuple | range | set):
        cell = ",".join(map(str, cell))
    return _members(as_text(cell), _MONTHS, numbered=True, groups={})


def weekdays_of(cell: object) -> set[int] | None:
    """From 0 for Monday, as in "Mon-Fri" or "weekends". Numbers are ambiguous, and not read."""
    return _members(as_text(cell), _DAYS, numbered=False, groups=_DAY_GROUPS)


def _members(
    text: str, names: tuple[str, ...], numbered: bool, groups: dict[str, range]
) -> set[int] | None:
    text = text.casefold()
    joined = re.sub(r"[\s_-]", "", text)
    if joined in _ALWAYS:
        return set(range(len(names)))
    if joined.removesuffix("s") in groups:
        return set(groups[joined.removesuffix("s")])

    def position(word: str) -> int | None:
        if word.isdigit():
            return int(word) - 1 if numbered and 1 <= int(word) <= len(names) else None
        stem = word.rstrip(".")
        fits = [at for at, name in enumerate(names) if stem and f"{name}s".startswith(stem)]
        return fits[0] if len(fits) == 1 else None

    members: set[int] = set()
    for item in filter(None, re.split(_AND, re.sub(_THROUGH, "-", text))):
        first, _, last = item.partition("-")
        start = position(first)
        end = position(last or first)
        if start is None or end is None:
            return None
        length = (end - start) % len(names) + 1  # a run may pass the year's or the week's end
        members |= {(start + ahead) % len(names) for ahead in range(length)}
    return members
