"""Daily schedules: set points, comfort bands and heat gains that change with the time of day."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, finite_floats
from ..base.errors import InputError

CHANGES = ("setpoint_change_c", "band_change_c", "gain_kw")
_DECIMALS = 10  # so that a value which lasts a whole step comes back as it was written


@dataclass(frozen=True)
class DailySchedule:
    """What is added to a device's own values, from each of `hour` until the next, every day.

    Parameters
    ----------
    hour : sequence of float
        Hours of the day, rising, from 0 to below 24. The last entry lasts past midnight.
    setpoint_change_c : sequence of float
        Added to the set point, in °C. By default nothing.
    band_change_c : sequence of float
        Added to half the width of the comfort band, in °C.
    gain_kw : sequence of float
        Heat into the room or tank, in kW. A hot-water draw is negative.

    Examples
    --------
    >>> setback = DailySchedule(hour=[6, 22], setpoint_change_c=[0, -3])
    >>> setback.means(np.array([2.0, 12.0]), 1.0)[0].tolist()
    [-3.0, 0.0]
    """

    hour: tuple[float, ...]
    setpoint_change_c: tuple[float, ...] = ()
    band_change_c: tuple[float, ...] = ()
    gain_kw: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        hours = finite_floats("hour", self.hour).ravel()
        if not len(hours) or hours[0] < 0 or hours[-1] >= 24 or (np.diff(hours) <= 0).any():
            raise InputError("a schedule's hours must rise from 0 to below 24, each given once.")
        for name in ("hour", *CHANGES):
            values = finite_floats(name, getattr(self, name)).ravel()
            if len(values) not in (0, len(hours)):
                raise InputError(f"a schedule's {name} needs one value for each of its hours.")
            object.__setattr__(self, name, tuple(values.tolist() or [0.0] * len(hours)))

    def means(self, start_hours: Floats, step_h: float) -> Floats:
        """The three changes (rows), averaged over `step_h` from each of `start_hours` (columns)."""
        # Before the first entry, the last one is still in force from the day before.
        knots = np.r_[0, self.hour, 24]
        in_force = np.r_[-1 : len(self.hour)]
        values = np.array([getattr(self, name) for name in CHANGES])[:, in_force]
        integrals = np.cumsum(values * np.diff(knots), axis=1)
        since_midnight = np.c_[np.zeros(len(CHANGES)), integrals]

        def integral_until(hours: Floats) -> Floats:
            days, today = np.divmod(hours, 24)
            return np.array([np.interp(today, knots, s) + days * s[-1] for s in since_midnight])

        means = (integral_until(start_hours + step_h) - integral_until(start_hours)) / step_h
        return np.round(means, _DECIMALS) + 0.0


MEAN_DRAW_KW = 0.3125
DRAW_HOURS = "hot-water-hours"

#: Assumed patterns that any fleet may name. The draws take 7.5 kWh a day, about 160 litres.
BUILT_IN = {
    "night-setback": DailySchedule((6, 22), setpoint_change_c=(0, -3)),
    "away-by-day": DailySchedule((9, 17), setpoint_change_c=(2, 0), band_change_c=(0.5, 0)),
    "hot-water": DailySchedule((6, 9, 18, 22), gain_kw=(-1.0, -0.1, -0.9, 0)),
    # The same draws less their mean, for a tank whose gain_kw holds that mean.
    DRAW_HOURS: DailySchedule((6, 9, 18, 22), gain_kw=(-0.6875, 0.2125, -0.5875, 0.3125)),
}


def as_text(**changes: Floats) -> str:
    """The text that stands for a schedule, so that a fleet table can hold its own.

    Each of `CHANGES` that is not zero follows its name, with 24 hourly or 48 half-hourly values.
    """
    parts = []
    for name, values in changes.items():
        if values.any():
            parts.append(f"{name}=" + " ".join(f"{value + 0.0:.3g}" for value in values))
    return " ".join(parts)


def hourly_gains(gain_kw: Floats) -> str:
    """`as_text` for 24 gains alone."""
    return as_text(gain_kw=gain_kw) or "gain_kw=" + " ".join("0" * len(gain_kw))


def written_out(text: str) -> DailySchedule | None:
    """The schedule that such a text stands for, or None if it is no such text."""
    before, *parts = re.split(f"({'|'.join(CHANGES)})=", text)
    pairs = list(zip(parts[::2], parts[1::2], strict=True))
    if before.strip():  # values without a name are gains
        pairs.append(("gain_kw", before))
    try:
        changes = {name: np.array(values.split(), dtype=float) for name, values in pairs}
        lengths = {len(values) for values in changes.values()}
        if not lengths or lengths - {24, 48} or len(changes) < len(pairs):
            return None
        slots = max(lengths)
        even = {
            name: tuple(values.repeat(slots // len(values))) for name, values in changes.items()
        }
        return DailySchedule(tuple(np.arange(slots) * 24 / slots), **even)
    except ValueError:
        return None
