"""Dates and times as people spell them. A stamp that cannot be read becomes NaT."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ...base.errors import InputError

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = (
    r"(?:[T\s,]+(?P<hour>\d{1,2})"
    r"(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    r"\s*(?P<half>[ap]\.?m\.?)?)?\s*(?P<zone>(?:Z|UTC|GMT)?(?:\s*[+-]\d\d?(?::?\d\d)?)?)"
)
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?(?P<a>\d{1,4}|[a-z]{3,9})(?P<sep>[-/.\s])\s*"
    r"(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.\s,]+(?P<c>\d{1,4})" + _CLOCK,
    re.IGNORECASE,
)
_COMPACT = re.compile(
    r"^(\d{4})(\d\d)(\d\d)(?:[T :]?(\d\d|(?<= )\d(?=:)):?(\d\d):?(\d\d)?)?(?=$|Z|[+-])"
)
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
_RANGE = re.compile(r"(?<=\d\d)(?:\s*\([A-Z]+\))?\s+(?:[-–—]|to|bis)\s+\d.*|(?<=\d\d:\d\d)–\d.*")
_BARE_RANGE = re.compile(r"^(\d\d?:\d\d)-\d\d?:\d\d$")
_HOUR_RANGE = re.compile(r"(\d\d?)\s*[-–]\s*(\d\d?)")  # as in 00 - 01
_DATE_AND_HOUR = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d")  # as in 2025070913
_TAG = re.compile(r"\s*(?:DST|\*|\((?!UTC|GMT)[A-Z]{3,4}\))$")  # marks the repeated hour
_OFFSETS = {
    "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
    "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11,
}  # fmt: skip
#: Hours ahead of UTC. CST is China's too, so in a stamp it is not taken as an offset.
ABBREVIATIONS = _OFFSETS | {"CST": -6}
_AMERICAN_CENTRAL = re.compile(r"(?:CDT|[ap]\.m\. CST)$")
_SERIAL = re.compile(r"\d{5}([.,]\d+)?|\d{10}|\d{13}")
_TIME_OF_DAY = re.compile(r"\d\d?[:.]\d\d(?::\d\d)?\s*(?:[ap]\.?m\.?)?", re.IGNORECASE)

Moments = list[dt.datetime | None]


def is_range(cell: str) -> bool:
    return bool(_RANGE.search(cell) or _BARE_RANGE.match(cell) or _first_hour(cell))


def _first_hour(cell: str) -> str | None:
    """The start of one whole hour that is written as a range."""
    found = _HOUR_RANGE.fullmatch(cell)
    one_hour = found and int(found[1]) < 24 and (int(found[2]) - int(found[1])) % 24 == 1
    return f"{found[1]}:00" if found and one_hour else None


def plain_stamp(cell: str) -> str:
    """The start of a range, without tags, and with a zone's abbreviation as an offset."""
    text = cell.lstrip("'")
    if _DATE_AND_HOUR.fullmatch(text):  # Unix times reach such numbers only in 2032
        return f"{text}00"
    text = _first_hour(text) or _BARE_RANGE.sub(r"\1", text)
    text = _TAG.sub("", _RANGE.sub("", text))
    head, _, last = text.rpartition(" ")
    return f"{head}{_OFFSETS[last]:+03d}:00" if last in _OFFSETS else text


def looks_dated(cell: str) -> bool:
    """Eight bare digits are as likely to be a power in W, so they do not count."""
    text = plain_stamp(*_with_central_time([cell]))
    return not (text.isdigit() and len(text) < 12) and any(_moment(text, o) for o in ("dmy", "mdy"))


def is_time_of_day(cell: str) -> bool:
    text = plain_stamp(cell)
    return ":" in text and bool(_TIME_OF_DAY.fullmatch(text))


def parse_stamps(
    stamps: Sequence[str], date_order: str | None, locate: Callable[[int], str]
) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex | None]:
    """The clock times as written, and their offsets from UTC if they carry any."""
    codes, distinct = pd.factorize(np.array(stamps, dtype=object))

    def first_place(at: int) -> str:
        return locate(int((codes == at).argmax()))

    moments = _moments(distinct.tolist(), date_order, first_place)
    moments = [m if m and 1700 < m.year < 2250 else None for m in moments]
    zoned = {m.tzinfo is not None: at for at, m in reversed(list(enumerate(moments))) if m}
    if len(zoned) > 1:
        where = first_place(max(zoned.values()))
        raise InputError(f"{where}: some times carry a UTC offset and some do not. Use one form.")
    clock = pd.DatetimeIndex([m and m.replace(tzinfo=None) for m in moments]).round("s")[codes]
    if True not in zoned:
        return clock, None
    return clock, pd.TimedeltaIndex([m and m.utcoffset() for m in moments])[codes]


def _moments(stamps: list[str], date_order: str | None, locate: Callable[[int], str]) -> Moments:
    if all(map(_DATE_AND_HOUR.fullmatch, stamps[:9])):
        return [_moment(plain_stamp(stamp), "dmy") for stamp in stamps]
    if sum(bool(_SERIAL.fullmatch(stamp)) for stamp in stamps[:9]) > len(stamps[:9]) / 2:
        return [_serial(stamp) for stamp in stamps]
    try:
        return [dt.datetime.fromisoformat(stamp) for stamp in stamps]
    except ValueError:
        stamps = [plain_stamp(stamp) for stamp in _with_central_time(stamps)]
    orders = [date_order] if date_order else ["dmy", "mdy"]
    readings = [[_moment(stamp, order) for stamp in stamps] for order in orders]
    first = readings[0]
    last = readings[-1]
    if first == last or first.count(None) != last.count(None):
        return min(readings, key=lambda moments: moments.count(None))
    # Over several days, the wrong order jumps by months.
    days = [{moment.date() for moment in reading if moment} for reading in readings]
    spans = [(max(each) - min(each)).days for each in days]
    if min(spans) < len(days[0]) <= max(spans):
        return first if spans[0] < spans[1] else last
    row = next(row for row in range(len(first)) if first[row] != last[row])
    meanings = " or ".join(f"{moment:%d %B}" for moment in (first[row], last[row]) if moment)
    raise InputError(
        f"{locate(row)}: '{stamps[row]}' is ambiguous: {meanings}. "
        'Set date_order = "dmy" or "mdy", or write dates as 2020-01-31.'
    )


def _with_central_time(stamps: list[str]) -> list[str]:
    """CST is China's too. Beside CDT, or after a.m. and p.m., it is America's."""
    if not any(_AMERICAN_CENTRAL.search(stamp) for stamp in stamps):
        return stamps
    return [re.sub(r" CST$", "-06:00", stamp) for stamp in stamps]


def _serial(stamp: str) -> dt.datetime | None:
    """Excel's days, or Unix seconds or milliseconds."""
    if not _SERIAL.fullmatch(stamp):
        return None
    if (number := float(stamp.replace(",", "."))) < 1e5:
        return _EXCEL_EPOCH + dt.timedelta(minutes=round(number * 1440))
    return dt.datetime.fromtimestamp(number / (1e3 if number > 1e11 else 1), dt.UTC)


def _moment(stamp: str, order: str) -> dt.datetime | None:
    if compact := _COMPACT.match(stamp):
        stamp = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + stamp[compact.end() :]
    if not (found := _STAMP.fullmatch(stamp)):
        return None
    a = found["a"].lower()
    b = found["b"].lower()
    c = found["c"]
    if a.isdigit() and len(a) == 4:
        year = a
        month = b
        day = c
    elif not a.isdigit() or (b.isdigit() and order == "mdy" and found["sep"] != "."):
        month = a
        day = b
        year = c
    else:
        day = a
        month = b
        year = c
    numbers = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)]
    hour = int(found["hour"] or 0)
    minute = int(found["minute"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * found["half"].lower().startswith("p")
    if minute > 59 or hour * 60 + minute > 1440:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        midnight = dt.datetime(
            century + int(year),
            numbers[0] if numbers else int(month),
            int(day),
            tzinfo=_zone(found),
        )
    except ValueError:
        return None
    second = float((found["second"] or "0").replace(",", "."))
    return midnight + dt.timedelta(hours=hour, minutes=minute, seconds=second)


def _zone(found: re.Match[str]) -> dt.tzinfo | None:
    if shift := re.search(r"([+-])(\d\d?):?(\d\d)?$", found["zone"]):
        offset = dt.timedelta(hours=int(shift[2]), minutes=int(shift[3] or 0))
        return dt.timezone(-offset if shift[1] == "-" else offset)
    return dt.UTC if found["zone"] else None
