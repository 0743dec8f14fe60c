"""A tariff from OpenEI's Utility Rate Database (URDB), as its API or its download gives it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.errors import InputError, listing, require_count, warn
from ..files import decode
from .tariff import SHAPE, Tariff

# The API's names, and those of the bulk download, in lower case.
_RATES = ("energyratestructure", "energyratestrux")
_WEEKDAYS = ("energyweekdayschedule", "energyweekdaysched")
_WEEKENDS = ("energyweekendschedule", "energyweekendsched")
_DEMAND_CHARGES = ("demandratestr", "flatdemandstr", "coincidentratestr")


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
    try:
        by_period = np.array([_price(tiers, name, tier) for tiers in _field(rate, _RATES)])
        weekdays = by_period[_schedule(rate, _WEEKDAYS)]
        weekends = by_period[_schedule(rate, _WEEKENDS)]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{name}: not a URDB tariff that prices energy. It needs {_RATES[0]}, and "
            f"{_WEEKDAYS[0]} and {_WEEKENDS[0]} with 12 months of 24 hours."
        ) from None
    if any(value and field.startswith(_DEMAND_CHARGES) for field, value in rate.items()):
        warn(f"{name}: its demand charges are not read. The prices are its energy charges alone.")
    by_hour = np.stack([weekdays] * 5 + [weekends] * 2, axis=1)
    return Tariff(name, by_hour.repeat(SHAPE[2] // 24, axis=2))


def _chosen(content: Any, name: str, where: Mapping[str, object]) -> dict[str, Any]:
    """The one tariff in the file, or the one whose fields equal `where`."""
    items = content.get("items", [content]) if isinstance(content, dict) else content
    rates = [
        {field.casefold(): value for field, value in item.items()}
        for item in (items if isinstance(items, list) else [])
        if isinstance(item, dict)
    ]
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


def _field(rate: dict[str, Any], names: tuple[str, str]) -> Any:
    return rate[names[0]] if names[0] in rate else rate[names[1]]


def _schedule(rate: dict[str, Any], names: tuple[str, str]) -> Any:
    periods = np.array(_field(rate, names))
    if periods.shape != (12, 24) or periods.min() < 0:
        raise ValueError
    return periods


def _price(tiers: Any, name: str, tier: int | None) -> float:
    """One period's rate with its adjustment. A period with fewer tiers stays at its last."""
    tiers = tiers["energyRateTiers"] if isinstance(tiers, dict) else tiers
    prices = [float(each.get("rate", 0)) + float(each.get("adj", 0)) for each in tiers]
    if tier is None and len(set(prices)) > 1:
        raise InputError(
            f"{name}: its price depends on the energy used, in {len(prices)} tiers. Set tier to "
            "the one that the customers' last kWh falls in, from 1."
        )
    return prices[min(tier or 1, len(prices)) - 1]
