"""Measured values of a fleet's rows: by id or in order, and temperatures in °C."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Bools, Floats
from ..base.errors import InputError, listing, warn
from .fleet import Fleet

_FURTHEST_C = 35.0  # from its set point; the same room in °F would be further
_ODD_C = 15.0  # beyond its band, a room's reading deserves a second look
_NEAR_C = 5.0  # beyond its band, within which a reading taken as °F gives itself away


def in_row_order(fleet: Fleet, values: Any, name: str) -> Any:
    """A Series or a dict, matched by the rows' ids. A plain count from 0 means their order."""
    if not hasattr(values, "keys") or hasattr(values, "columns"):
        return values
    labels = [str(label) for label in values.keys()]  # noqa: SIM118  a Series iterates over values
    given = [value for _, value in values.items()]
    ids = [str(label) for label in fleet.ids]
    by_id = dict(zip(labels, given, strict=True))
    if labels == ids:
        return given
    if len(by_id) == len(labels) and len(set(ids)) == len(ids) and by_id.keys() >= set(ids):
        return [by_id[label] for label in ids]
    if labels == [str(row) for row in range(len(fleet))]:
        return given
    missing = [label for label in ids if label not in by_id]
    what = "temperature" if name in ("start", "temperature_c") else "value"
    problem = f"has no {what} for {listing(missing, 3)}" if missing else "repeats an id"
    raise InputError(
        f"{name} {problem}. Index it by the fleet's ids, or give a plain array in the rows' order."
    )


def require_celsius(fleet: Fleet, temperature_c: Floats, name: str, warns: bool = True) -> None:
    """Refuse readings in °F or K. If it `warns`, point out odd ones too. NaN is no reading."""
    off_by_c = temperature_c - fleet.setpoint_c
    odd = np.abs(off_by_c) > np.minimum(fleet.half_band_c + _ODD_C, _FURTHEST_C)
    if not odd.any():
        return
    # A drawn tank may be far below its set point, but nothing is far above it.
    as_fahrenheit_c = (temperature_c - 32) / 1.8 - fleet.setpoint_c
    impossible = (off_by_c > _FURTHEST_C) | (temperature_c < -_FURTHEST_C)
    impossible |= odd & (off_by_c > 0) & (np.abs(as_fahrenheit_c) < fleet.half_band_c + _NEAR_C)

    def first_of(rows: Bools) -> str:
        row = int(rows.argmax())
        return (
            f"{name} gives {temperature_c[row]:g} for row '{fleet.ids[row]}', whose set point is "
            f"{fleet.setpoint_c[row]:g} °C."
        )

    if impossible.any():
        raise InputError(
            f"{first_of(impossible)} That looks like °F or K. Give the temperatures in °C."
        )
    if warns:
        warn(f"{first_of(odd)} Check that it is in °C, and in the order of the fleet's rows.")
