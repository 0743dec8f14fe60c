"""The units that headers name: of power and energy, price, temperature and sun.

Only whole words count, so "Central" names no cents. Libraries of units such as pint parse neither
headers nor currencies, and the few conversions here are plain factors.
"""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from ..base.errors import InputError


@dataclass(frozen=True)
class Unit:
    """value·factor + shift is in MW, money for each MWh, °C or W/m².

    With `per_interval`, a value is the energy of its interval, and must be divided by its hours.
    """

    name: str
    factor: float = 1.0
    shift: float = 0.0
    per_interval: bool = False


_MW_IN = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
_POWER_NAMES = {"w": "W", "kw": "kW", "mw": "MW", "gw": "GW"}
_ENERGIES = {f"{power}h": power for power in _MW_IN}

CELSIUS = Unit("°C")
FAHRENHEIT = Unit("°F", 5 / 9, -160 / 9)
KELVIN = Unit("K", 1.0, -273.15)
_SCALES = {"c": CELSIUS, "f": FAHRENHEIT, "k": KELVIN}
_SCALE_WORDS = {"celsius": "c", "centigrade": "c", "fahrenheit": "f", "kelvin": "k"}
_SCALE_WORDS |= {stem + scale: scale for stem in ("deg", "temp", "tmp") for scale in _SCALES}

_CURRENCIES = {"$", "€", "£", "¥", "eur", "euro", "usd", "gbp", "aud", "cad", "nzd", "chf"}
_CURRENCIES |= {"sek", "nok", "dkk", "kr", "pln", "czk", "dollar", "dollars"}
_HUNDREDTHS = {"¢", "cent", "cents", "eurocent", "eurocents", "ct", "cts", "pence", "öre", "øre"}
_HUNDREDTHS |= {"ore", "oere", "rp", "rappen", "snt", "centimes", "paise", "ceur", "grosz"}
_SHORT_HUNDREDTHS = {"c", "p", "gr"}  # only straight before the energy, as in p/kWh
_PRICE_WORDS = {"price", "prices", "preis", "pris", "prix", "precio", "prezzo", "prijs", "hinta"}
_PRICE_WORDS |= {"cost", "costs", "lmp", "tariff", "rate"}
_PER = {"/", "per", "pro", "je", "par"}

_WH_IN = {"wh": 1.0, "kwh": 1e3, "j": 1 / 3600, "kj": 1e3 / 3600, "mj": 1e6 / 3600}
_SUN_NAMES = {"w": "W", "kw": "kW", "wh": "Wh", "kwh": "kWh", "j": "J", "kj": "kJ", "mj": "MJ"}


def words_of(header: str) -> list[str]:
    """A header's words and signs in lower case. Underscores and changes of case part words."""
    text = unicodedata.normalize("NFKC", header.replace("º", "°"))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    text = re.sub(r"\b([kmg]) (wh?|j)(?![a-z])", r"\1\2", text.replace("_", " "))  # as in "k Wh"
    text = re.sub(r"(?<=[a-z])([kmg]wh)\b", r" \1", text)  # as in "eurmwh"
    text = re.sub(r"\bc ?[€$]", "cent ", text)
    text = re.sub(r"\b(c?m)\s*(?:\^|\*\*)?\s*[-−]?2", r" \g<1>2 ", text)  # an area
    text = re.sub(r"\b(k?wh?|[km]?j)(c?m2)\b", r"\1 \2", text)
    return re.findall(r"c?m2\b|[^\W\d_]+|[$€£¥¢°/]", text)


def power_unit(header: str) -> Unit | None:
    """W to GW, or Wh to GWh for each interval. A price has none."""
    words = words_of(header)
    for at, word in enumerate(words):
        # A lone W is as likely to mean West, unless it comes last.
        if word in _MW_IN and (word != "w" or at == len(words) - 1):
            return Unit(_POWER_NAMES[word], _MW_IN[word])
        if word in _ENERGIES and not _is_price(words, at):
            power = _ENERGIES[word]
            an_hour = words[at + 1 : at + 3] == ["/", "h"]
            name = _POWER_NAMES[power] if an_hour else f"{_POWER_NAMES[power]}h"
            return Unit(name, _MW_IN[power], per_interval=not an_hour)
    return None


def _is_price(words: list[str], energy_at: int) -> bool:
    money = (_CURRENCIES | _HUNDREDTHS | _PRICE_WORDS).intersection(words)
    return bool(money) or (energy_at > 0 and words[energy_at - 1] in _PER)


def price_unit(header: str) -> Unit | None:
    """Money, or hundredths of it, for each Wh, kWh, MWh or GWh."""
    words = words_of(header)
    at = next((at for at, word in enumerate(words) if word in _ENERGIES), None)
    if at is None:
        return None
    power = _ENERGIES[words[at]]
    energy = _POWER_NAMES[power] + "h"
    money = [word for word in words[:at] if word not in _PER]
    if _HUNDREDTHS.intersection(words) or (money and money[-1] in _SHORT_HUNDREDTHS):
        return Unit(f"hundredths for each {energy}", round(0.01 / _MW_IN[power], 9))
    return Unit(f"for each {energy}", round(1 / _MW_IN[power], 9))


def temperature_unit(header: str) -> Unit | None:
    words = words_of(header)
    for at, word in enumerate(words):
        # A lone letter is a unit after a sign of degrees, or at the end.
        marked = at == len(words) - 1 or (at > 0 and words[at - 1] in ("°", "deg", "degrees"))
        scale = _SCALE_WORDS.get(word, word if marked else "")
        if scale in _SCALES:
            return _SCALES[scale]
    return None


def sun_unit(header: str) -> Unit | None:
    """W or kW, or an energy for each interval, on a square metre or centimetre."""
    words = [word for word in words_of(header) if word not in _PER]
    for word, area in itertools.pairwise(words):
        if word in _SUN_NAMES and area in ("m2", "cm2"):
            name = f"{_SUN_NAMES[word]}/{area.replace('2', '²')}"
            per_m2 = 1e4 if area == "cm2" else 1.0
            if word in _WH_IN:
                return Unit(name, _WH_IN[word] * per_m2, per_interval=True)
            return Unit(name, (1e3 if word == "kw" else 1.0) * per_m2)
    return None


_EXAMPLES: dict[Callable[[str], Unit | None], str] = {
    power_unit: "kW, MW, kWh or MWh",
    price_unit: "$/MWh, EUR/kWh or cents/kWh",
    temperature_unit: "C, F or K",
    sun_unit: "W/m2, kW/m2, Wh/m2 or MJ/m2",
}


def stated(read: Callable[[str], Unit | None], option: str, text: str | None) -> Unit | None:
    """The unit that the user has given as an `option`, if any. `read` is one of the four above."""
    if text is None:
        return None
    if (unit := read(str(text))) is None:
        raise InputError(f"{option} '{text}' is not known. Write it as {_EXAMPLES[read]}.")
    return unit
