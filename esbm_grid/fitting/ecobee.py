"""ecobee's exports. Run time stands in for power, and rows in which anything else runs are gaps."""

from __future__ import annotations

import re

import numpy as np

from ..base.arrays import Bools, Floats
from ..base.errors import InputError, listing, warn
from ..io.tables import Table
from .cells import checked, numbers_with_gaps

STAGES = ("Cool Stage 1 (sec)", "Heat Stage 1 (sec)")
_WORTH_A_WORD = 0.01  # share of the rows that are left out


def ecobee_columns(
    table: Table,
    step_s: float,
    heating: bool | None,
    ratings_kw: tuple[Floats, Floats],
    is_electric: bool,
) -> tuple[dict[str, Floats], bool]:
    """The columns, and whether it heats. `ratings_kw` are the compressor's and the backup's."""
    compressor_kw, backup_kw = ratings_kw
    stages = {
        side: at
        for side in ("Cool", "Heat")
        if (at := _column(table, f"{side} Stage 1")) is not None
    }
    seconds = numbers_with_gaps(table, stages)
    side = _side(table, seconds, heating, is_electric)
    values, found = _temperatures(table, side, lacks_stage=side not in seconds)

    understood = [stages[side]]
    aux = _column(table, "Aux Heat 1")
    if side == "Heat" and aux is not None and np.isfinite(backup_kw).all():
        aux_s = np.nan_to_num(numbers_with_gaps(table, {"": aux})[""])
        values["backup_kw"] = backup_kw * aux_s / step_s
        understood.append(aux)
    elif side == "Heat" and aux is not None and "compressorHeatStage1On" in _modes(table):
        values["backup_kw"] = np.zeros(len(table))  # in the rows that are left
    busy = _something_else_runs(table, understood)
    values["power_kw"] = np.where(busy, np.nan, compressor_kw * seconds[side] / step_s)
    if (setting := table.find("System Setting")) is not None:  # its set point is then not in force
        idle = np.isin(table.text(setting), ["off", "heat" if side == "Cool" else "cool"])
        values["setpoint_c"][idle] = np.nan
    return checked(table, values, found | {"power_kw": stages[side]}), side == "Heat"


def _column(table: Table, start: str) -> int | None:
    starts = [header.casefold().startswith(start.casefold()) for header in table.headers]
    return starts.index(True) if any(starts) else None


def _modes(table: Table) -> set[str]:
    return set() if (at := table.find("System Mode")) is None else set(table.text(at))


def _side(table: Table, seconds: dict[str, Floats], heating: bool | None, is_electric: bool) -> str:
    """Cool or Heat: as asked, or else the one that runs more. A furnace is neither."""
    hours = {side: float(np.nansum(each)) for side, each in seconds.items()}
    side = max(hours, key=hours.__getitem__) if heating is None else "Heat" if heating else "Cool"
    modes = _modes(table)
    is_furnace = "heatStage1On" in modes and "compressorHeatStage1On" not in modes
    if side == "Cool" or is_electric or not is_furnace:
        return side
    if heating is None and hours.get("Cool"):
        return "Cool"
    raise InputError(
        f"{table.name}, column 'System Mode': it says heatStage1On, which is a furnace or boiler "
        "and no heat pump. If that is electric, give a cop of 1."
    )


def _temperatures(
    table: Table, side: str, lacks_stage: bool
) -> tuple[dict[str, Floats], dict[str, int]]:
    """In °C, with the columns that they come from."""
    names = {
        "indoor_c": "Current Temp",
        "outdoor_c": "Outdoor Temp",
        "setpoint_c": f"{side} Set Temp",
    }
    found = {key: at for key, name in names.items() if (at := _column(table, name)) is not None}
    missing = [name for key, name in names.items() if key not in found]
    if missing := missing + [f"{side} Stage 1"] * lacks_stage:
        raise InputError(f"{table.name}: no column {listing(missing)}. Export the whole report.")
    # "Current Temp" is a mean of sensors that come and go, so the thermostat's own is better.
    own = _column(table, "Thermostat Temperature")
    if own is not None and np.isfinite(numbers_with_gaps(table, {"": own})[""]).mean() > 0.5:
        found["indoor_c"] = own
    values = numbers_with_gaps(table, found)
    for key, at in found.items():
        if re.search(r"\(°?F\)", table.headers[at], re.IGNORECASE):
            values[key] = (values[key] - 32) / 1.8
    return values, found


def _something_else_runs(table: Table, understood: list[int]) -> Bools:
    others = {
        header: at
        for at, header in enumerate(table.headers)
        if re.match(r"(cool|heat|aux).*\(sec\)", header, re.IGNORECASE) and at not in understood
    }
    running = {header: each > 0 for header, each in numbers_with_gaps(table, others).items()}
    busy = np.any([np.zeros(len(table), dtype=bool), *running.values()], axis=0)
    if busy.mean() >= _WORTH_A_WORD:
        headers = [header for header, each in running.items() if each.any()]
        has_aux = any(header.casefold().startswith("aux heat 1") for header in headers)
        remedy = " For auxiliary heat, give backup_kw." if has_aux else ""
        warn(
            f"{table.name}: {busy.mean():.0%} of its minutes are left out, as {listing(headers)} "
            f"runs in them at a power that is not known. The fit holds for the others.{remedy}"
        )
    return np.asarray(busy)
