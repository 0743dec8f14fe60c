"""One check for each way that a fleet's values can be wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..base.arrays import Bools
from ..base.errors import Problems, warn
from .fleet import BACKUP_CLEARANCE_C, SECOND_MASS, TANK_LEAST_C, Fleet
from .schedules import DRAW_HOURS, MEAN_DRAW_KW

#: Says where a row (counted from 0) and a column stand in the user's input.
Locate = Callable[[int, str], str]

_FURTHEST_START_C = 12  # a larger number is a temperature, and no distance
_POSITIVE = ("count", "r_th", "c_th", "cop", "p_rated_kw", "half_band_c")
_LARGEST = 1e9  # nothing physical is this large, and products of such values overflow
_STEEPEST_COP = 0.2  # per °C; real devices are near 0.025
_ABSOLUTE_ZERO_C = -273.15


def _first(fleet: Fleet, bad: Bools, column: str, locate: Locate) -> str:
    rows = np.flatnonzero(bad)
    more = f" (and {len(rows) - 1:,} more rows)" if len(rows) > 1 else ""
    return f"{locate(int(rows[0]), column)}{more}: {getattr(fleet, column)[rows[0]]:g}"


def require_physical(fleet: Fleet, locate: Locate) -> None:
    """Refuse values that no device can have. NaN is left to the reader to report."""
    problems = Problems()
    for column in (*_POSITIVE, "setpoint_c", "ambient_c"):
        values = getattr(fleet, column)
        floor = 0.0 if column in _POSITIVE else _ABSOLUTE_ZERO_C
        if (bad := values <= floor).any():
            where = _first(fleet, bad, column, locate)
            problems.add(f"{where} is impossible; give a value above {floor:g}.")
        elif (bad := (values > _LARGEST) | (values - floor < 1 / _LARGEST)).any():
            where = _first(fleet, bad, column, locate)
            problems.add(f"{where} is out of any physical range; check its unit.")
    for column, bad, remedy in _optional_faults(fleet):
        if bad.any():
            problems.add(f"{_first(fleet, bad, column, locate)} {remedy}.")
    for name, schedule in fleet.schedules.items():
        bad = (fleet.schedule == name) & (fleet.half_band_c + min(schedule.band_change_c) < 0)
        if bad.any():
            problems.add(
                f"{_first(fleet, bad, 'half_band_c', locate)} is less than schedule '{name}' takes "
                "off it. Widen the band, or change the schedule."
            )
    problems.raise_any()


def _optional_faults(fleet: Fleet) -> Iterator[tuple[str, Bools, str]]:
    """Each optional column in use, the rows in which it may be wrong, and what is wrong there."""
    for column in ("solar_m2", "backup_kw", "wall_share", *SECOND_MASS):
        if column in fleet.extras:
            values = getattr(fleet, column)
            yield column, values < 0, "is impossible; give at least 0"
            tiny = (values > 0) & (values < 1 / _LARGEST)
            yield column, (values > _LARGEST) | tiny, "is out of any physical range; check its unit"
    if "wall_share" in fleet.extras:
        yield "wall_share", fleet.wall_share > 1, "is impossible; give a share from 0 to 1"
    if "backup_kw" in fleet.extras:
        cooling = (fleet.backup_kw > 0) & ~fleet.heating
        yield "backup_kw", cooling, "is backup heat in a cooling row; set mode to heating"
    if "backup_start_c" in fleet.extras:
        start_c = fleet.backup_start_c
        odd = (start_c != 0) & ~((start_c > BACKUP_CLEARANCE_C) & (start_c <= _FURTHEST_START_C))
        advice = f"give more than {BACKUP_CLEARANCE_C} and at most {_FURTHEST_START_C}"
        yield "backup_start_c", odd, f"is no distance below the set point; {advice}"
        cooling = (start_c > 0) & ~fleet.heating
        yield "backup_start_c", cooling, "is for backup heat in a cooling row; set mode to heating"
    if set(SECOND_MASS) & set(fleet.extras):
        has_mass = (fleet.c_air > 0) | (fleet.c_mass > 0) | (fleet.r_mass > 0)
        for column in SECOND_MASS:
            lacking = has_mass & (getattr(fleet, column) == 0)
            yield column, lacking, "is not enough for a second mass; give c_air, c_mass and r_mass"
    if fleet.cop_varies:
        slope = fleet.cop_per_c * fleet.direction
        harder = "makes the COP rise as the device's work gets harder; change its sign"
        yield "cop_per_c", slope < 0, harder
        yield "cop_per_c", slope > _STEEPEST_COP, "looks like a percentage; give a share per °C"
        yield "cop_at_c", np.abs(fleet.cop_at_c) > 60, "looks like °F or K; give it in °C"


def report_oddities(fleet: Fleet, locate: Locate) -> None:
    """Warn of units that look mistaken, and of devices that offer no flexibility."""
    hot_setpoint = fleet.setpoint_c > np.where(fleet.heating, 95, 45)
    warm_room = fleet.heating & (fleet.setpoint_c > 64) & (fleet.r_th < 20)
    suspicions = (
        ("p_rated_kw", fleet.p_rated_kw > 200, "looks like W; the column is in kW"),
        ("p_rated_kw", fleet.p_rated_kw < 0.02, "looks like MW; the column is in kW"),
        ("setpoint_c", hot_setpoint | warm_room, "looks like °F or K; the column is in °C"),
        ("ambient_c", fleet.ambient_c > 55, "looks like °F or K; the column is in °C"),
        ("r_th", fleet.r_th < 0.02, "looks like °C/W; the column is in °C/kW"),
        ("c_th", fleet.c_th > 200, "looks like Wh, kJ or J per °C; the column is in kWh/°C"),
        ("gain_kw", np.abs(fleet.gain_kw) > 50, "looks like W; the column is in kW"),
        ("backup_kw", fleet.backup_kw > 200, "looks like W; the column is in kW"),
        ("c_mass", fleet.c_mass > 1000, "looks like Wh, kJ or J per °C; the column is in kWh/°C"),
        ("cop", fleet.cop > 8, "looks like an EER or a percentage; the column is a COP"),
    )
    for column, odd, advice in suspicions:
        if odd.any():
            message = f"{_first(fleet, odd, column, locate)} {advice}."
            warn(message)
    if "hot-water" in fleet.schedules:
        twice = (fleet.schedule == "hot-water") & (fleet.gain_kw == -MEAN_DRAW_KW)
        if twice.any():
            warn(
                f"{_first(fleet, twice, 'gain_kw', locate)} is the mean of the draws that schedule "
                f"'hot-water' adds again. Set it to 0, or use schedule '{DRAW_HOURS}'."
            )
    if fleet.needs_weather:
        return
    for rows, word in ((fleet.idle, "idle"), (fleet.saturated, "saturated")):
        if rows.any():
            warn(
                f"{locate(int(rows.argmax()), 'ambient_c')}: {fleet.count[rows].sum():,.0f} "
                f"device(s) in {rows.sum():,} row(s) are {word} at their ambient temperature "
                "and offer no flexibility there."
            )


def report_weather_oddities(fleet: Fleet, has_sun: bool) -> None:
    """Warn of tanks that stand outside, and of sun that the weather does not give."""
    tank = fleet.outdoor & (
        (fleet.r_th > 30) | (fleet.setpoint_c > TANK_LEAST_C) | (fleet.setpoint_c < 9)
    )
    if tank.any():
        warn(
            f"{tank.sum():,} row(s), from '{fleet.ids[tank.argmax()]}' on, look like tanks or "
            "refrigerators, yet follow the outdoor temperature. If they stand indoors, give them "
            "outdoor = no and an ambient_c."
        )
    if not has_sun and "solar_m2" in fleet.extras:
        warn("the weather has no ghi_w_m2, so the fleet's solar_m2 brings no heat. Add the column.")


def report_unused_columns(fleet: Fleet) -> None:
    """Warn that a battery for constant conditions knows nothing of sun and schedules."""
    unused = [name for name in ("solar_m2", "schedule") if name in fleet.extras]
    if fleet.schedules.keys() == {DRAW_HOURS}:  # whose mean is in gain_kw
        unused = [name for name in unused if name != "schedule"]
    if unused:
        warn(
            f"without weather, the fleet's {' and '.join(unused)} cannot be used: the result holds "
            "for no sun and unchanging set points and gains. Give weather to include them."
        )
