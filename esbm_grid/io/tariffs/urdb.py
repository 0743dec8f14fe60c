"""A tariff from OpenEI's Utility Rate Database (URDB), as its API or its download gives it."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.errors import InputError, listing, require_count, warn
from ..files import decode
from .tariff import SHAPE, Tariff

# The API's names, and those of the bulk download, in lower case.
_RATES = ("energyratestructure", "energyratestrux")
_WEEKDAYS = ("energyweekdayschedule", "energyweekdaysched")
_WEEKENDS = ("energyweekendschedule", "energyweekendsched")
_FUEL = ("fueladjustmentsmonthly", "fueladjustmonthly")
_DEMAND_CHARGES = ("demandratestr", "flatdemandstr", "coincidentratestr")
# Fields that cannot change the price of a further kWh: descriptions, who may have the tariff, and
# the parts of other charges. Any other is named in a warning.
_HARMLESS = re.compile(
    r"_id|label|uri|utility(name)?|eiaid|(rate)?name|sector|country|servicetype|description"
    r"|source(parent|reference)?|approved|is_?default|revisions|supersedes|supercedes|isdeleted"
    r"|(start|end|effective)date|latest_update|\w*comments|dgrules|usenetmetering|phasewiring"
    r"|voltage\w+|service\w+|peakkw\w+|demand\w+|flatdemand\w+|coincident\w+|lookback\w+"
    r"|fixed\w+|(annual)?min\w*charge\w*|energy(min|max|hist|units?)"
)
_TIER_FIELDS = {"rate", "adj", "max", "unit", "sell"}
_DEEPEST = 6  # levels within which a tariff is looked for


def is_json(data: bytes) -> bool:
    first_signs = data[:200].translate(None, b"\0\xef\xbb\xbf\xff\xfe \t\r\n")
    return first_signs.startswith((b'{"', b"[{"))


def read_urdb(
    data: bytes, name: str, encoding: str | None, where: Mapping[str, object], tier: int | None
) -> Tariff:
    """The energy charges, in $ for each kWh."""
    require_count("tier", 1 if tier is None else tier)
    try:
        content = json.loads(decode(data, name, encoding))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: damaged JSON ({error}). Download the tariff again.") from None
    rate = _chosen(content, name, where)
    periods = _field(rate, _RATES, name)
    schedules = [_schedule(rate, names, len(periods), name) for names in (_WEEKDAYS, _WEEKENDS)]
    by_period = np.zeros(len(periods))
    for period in np.unique(schedules).tolist():
        by_period[period] = _price(periods[period], f"{name}, {_RATES[0]}, period {period}", tier)
    weekdays, weekends = by_period[np.array(schedules)] + _fuel_adjustments(rate, name)[:, None]

    stated = [field for field, value in rate.items() if value]
    if any(field.startswith(_DEMAND_CHARGES) for field in stated):
        warn(f"{name}: its demand charges are not read. The prices are its energy charges alone.")
    read = (*_RATES, *_WEEKDAYS, *_WEEKENDS, *_FUEL)
    if unread := [f for f in stated if f not in read and not _HARMLESS.fullmatch(f)]:
        warn(f"{name}: {listing(unread)} is not understood, and adds nothing to the prices.")
    by_hour = np.stack([weekdays] * 5 + [weekends] * 2, axis=1)
    return Tariff(name, by_hour.repeat(SHAPE[2] // 24, axis=2))


def _chosen(content: Any, name: str, where: Mapping[str, object]) -> dict[str, Any]:
    """The one tariff in the file, or the one whose fields equal `where`."""
    rates = list(_tariffs_in(content, name, _DEEPEST))
    if not rates:
        raise _no_energy_charges(name)
    chosen = [
        rate
        for rate in rates
        if all(str(rate.get(field.casefold())) == str(value) for field, value in where.items())
    ]
    if len(chosen) != 1:
        labels = listing((f"'{rate.get('label')}' ({rate.get('name')})" for rate in rates), 6)
        raise InputError(
            f"{name}: holds {len(chosen)} such tariffs. Choose one with where, by its label: "
            f"{labels}."
        )
    return chosen[0]


def _tariffs_in(content: Any, name: str, depth: int) -> Iterator[dict[str, Any]]:
    """Each tariff, with its fields in lower case. It may lie inside another tool's scenario."""
    if isinstance(content, dict):
        fields = {field.casefold(): value for field, value in content.items()}
        if not fields.keys().isdisjoint((*_RATES, "label")):
            yield fields
            return
        if "urdb_response" in fields and (beside := sorted(fields.keys() - {"urdb_response"})):
            warn(f"{name}: only its urdb_response is read, and not {listing(beside)} beside it.")
        content = list(content.values())
    for item in content if isinstance(content, list) and depth else ():
        yield from _tariffs_in(item, name, depth - 1)


def _no_energy_charges(name: str) -> InputError:
    return InputError(
        f"{name}: not a URDB tariff that prices energy. It needs {_RATES[0]}, and "
        f"{_WEEKDAYS[0]} and {_WEEKENDS[0]} with 12 months of 24 hours."
    )


def _field(rate: dict[str, Any], names: tuple[str, str], name: str) -> list[Any]:
    values = rate.get(names[0], rate.get(names[1]))
    if not isinstance(values, list):
        raise _no_energy_charges(name)
    return values


def _number(value: Any, place: str) -> float:
    """A finite number, which may be written as text."""
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(number := float(value)) and not isinstance(value, bool):
            return number
    raise InputError(f"{place}: is {json.dumps(value)[:40]}; give a finite number, such as 0.12.")


def _schedule(rate: dict[str, Any], names: tuple[str, str], periods: int, name: str) -> Ints:
    """Months × hours of periods."""
    months = _field(rate, names, name)
    if len(months) != 12 or any(not isinstance(each, list) or len(each) != 24 for each in months):
        raise _no_energy_charges(name)
    schedule = np.zeros((12, 24), dtype=np.intp)
    for month, hour in np.ndindex(schedule.shape):
        place = f"{name}, {names[0]}, month {month + 1}, hour {hour}"
        if (period := _number(months[month][hour], place)) not in range(periods):
            raise InputError(
                f"{place}: period {period:g} has no rate. Give one from 0 to {periods - 1}."
            )
        schedule[month, hour] = period
    return schedule


def _fuel_adjustments(rate: dict[str, Any], name: str) -> Floats:
    """What each month adds to every kWh."""
    months = rate.get(_FUEL[0]) or rate.get(_FUEL[1]) or [0] * 12
    if not isinstance(months, list) or len(months) != 12:
        raise InputError(f"{name}, {_FUEL[0]}: give one number for each of the 12 months.")
    places = (f"{name}, {_FUEL[0]}, month {month}" for month in range(1, 13))
    return np.array(list(map(_number, months, places)))


def _price(tiers: Any, place: str, tier: int | None) -> float:
    """One period's rate with its adjustment. A period with fewer tiers stays at its last."""
    tiers = tiers.get("energyRateTiers") if isinstance(tiers, dict) else tiers
    if not (isinstance(tiers, list) and tiers) or any(
        not isinstance(each, dict) or "rate" not in each for each in tiers
    ):
        raise InputError(f'{place}: has no rate. If its energy is free, write "rate": 0.')
    if unread := {field for each in tiers for field in each} - _TIER_FIELDS:
        warn(
            f"{place}: {listing(sorted(unread))} is not understood, and adds nothing to its price."
        )
    prices = [
        _number(each["rate"], f"{place}, rate") + _number(each.get("adj") or 0, f"{place}, adj")
        for each in tiers
    ]
    if tier is None and len(set(prices)) > 1:
        raise InputError(
            f"{place}: its price depends on the energy used, in {len(prices)} tiers. Set tier to "
            "the one that the customers' last kWh falls in, from 1."
        )
    return prices[min(tier or 1, len(prices)) - 1]
