"""What another federate has published, as numbers in our units.

Numbers, vectors, complex numbers and text are understood. Any other type or unit is refused.
"""

from __future__ import annotations

import re
import uuid
from functools import cache
from typing import Any

import helics as h
import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError, warn

_INVALID = 1e40  # HELICS gives −1e49 for a value that is not there
# The first byte of a value says what it is, whatever type its publication was given.
_REAL = (0xB0, 0x50, 0x6C)  # a double, an integer, a vector
_COMPLEX = (0x12, 0x62)  # one, or a vector of them
_TEXT = 0x0E
_HEADER_BYTES = 8
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan"
_QUANTITY = re.compile(
    rf"(?:\[(?P<listed>[^\]]*)\]|(?P<single>{_NUMBER}))\s*(?P<unit>[^\d\s,.;].*)?",
    re.IGNORECASE,
)
# HELICS would read C and F as coulombs and farads, and tells letter case apart.
_SPELLINGS = {
    **dict.fromkeys(("c", "celsius"), "degC"),
    **dict.fromkeys(("f", "fahrenheit"), "degF"),
    **{unit.casefold(): unit for unit in ("W", "kW", "MW", "GW")},
}
_APPARENT = re.compile(r"va\b|volt.?amp", re.IGNORECASE)
_REACTIVE = re.compile(r"var", re.IGNORECASE)


def received(source: Any, what: str, our_unit: str) -> Floats:
    """The values at an input, with NaN for invalid ones. Without a unit they are in ours."""
    unit = h.helicsInputGetInjectionUnits(source).strip()
    # In this order, as after its bytes are read an input gives its previous vector.
    values = np.array(h.helicsInputGetVector(source), dtype=float)
    raw = h.helicsInputGetBytes(source)
    kind = raw[0]
    if kind == _TEXT and h.helicsInputGetPublicationType(source) != "bool":
        values, own_unit = _of_text(raw[_HEADER_BYTES:].decode(errors="replace"), what)
        unit = own_unit or unit
    elif kind not in (*_REAL, *_COMPLEX):
        raise InputError(f"the {what} publication holds no numbers. Publish a double or a vector.")
    if kind in _COMPLEX:
        if values[1::2].any():
            warn(f"the {what} publication is complex. Only its real part is used.")
        values = values[::2]
    values[~(np.abs(values) < _INVALID)] = np.nan

    is_active = not _REACTIVE.search(unit) and (kind in _COMPLEX or not _APPARENT.search(unit))
    conversion = _conversion(_respelled(unit or our_unit), our_unit)
    if conversion is None or not is_active:
        raise InputError(
            f"the {what} publication's unit, '{unit}', is not known, or does not convert to "
            f"{our_unit}. Correct it."
        )
    factor, shift = conversion
    return values * factor + shift


def _respelled(unit: str) -> str:
    if unit == "mW":  # the one spelling whose letter case is surely meant
        return unit
    return _SPELLINGS.get(re.sub(r"\s|°|^deg(rees?)?_?", "", unit.casefold()), unit)


def _of_text(text: str, what: str) -> tuple[Floats, str]:
    """As in "-500 kW" or "[1.5, 2]"."""
    if found := _QUANTITY.fullmatch(text.strip()):
        try:
            numbers = [float(each) for each in re.split("[,;]", found["single"] or found["listed"])]
            return np.array(numbers), (found["unit"] or "").strip()
        except ValueError:
            pass
    raise InputError(
        f"the {what} publication holds the text '{text[:40]}'. Publish a number, as in '-500 kW'."
    )


@cache
def _conversion(unit: str, our_unit: str) -> tuple[float, float] | None:
    """The factor and the shift. HELICS converts only single doubles, so it is asked for 0 and 1.

    That takes a federation of our own, inside this process, as a unit that HELICS cannot convert
    ends the federation that it is in.
    """
    if unit == our_unit:
        return 1.0, 0.0
    name = f"units-{uuid.uuid4()}"
    broker = h.helicsCreateBroker("inproc", name, "--federates=1 --loglevel=no_print")
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "inproc")
    h.helicsFederateInfoSetCoreName(info, f"{name}-core")
    h.helicsFederateInfoSetCoreInitString(info, f"--broker={name} --loglevel=no_print")
    h.helicsFederateInfoSetIntegerProperty(info, h.HELICS_PROPERTY_INT_LOG_LEVEL, -4)
    federate = h.helicsCreateValueFederate(name, info)
    try:
        sent = h.helicsFederateRegisterGlobalTypePublication(federate, "value", "double", unit)
        read = h.helicsFederateRegisterSubscription(federate, "value", our_unit)
        h.helicsFederateEnterExecutingMode(federate)
        answers = []
        for value in (0.0, 1.0):
            h.helicsPublicationPublishDouble(sent, value)
            h.helicsFederateRequestTime(federate, 1 + value)
            answers.append(h.helicsInputGetDouble(read))
    except h.HelicsException:
        return None
    finally:
        h.helicsFederateDisconnect(federate)
        h.helicsBrokerDisconnect(broker)
    return answers[1] - answers[0], answers[0]
