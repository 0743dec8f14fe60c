"""Typical devices by name, for someone who has only a head count.

Apart from the room air conditioner, the ranges are those that the literature takes from Mathieu,
Dyson and Callaway, "Using residential electric loads for fast demand response" (ACEEE, 2012), with
set points narrowed to usual ones. The room air conditioner is assumed: a third of a house.
So are a heat pump's COP curve and a tank's draws. A tank's R is the range of OCHRE's tanks.

The half bands are that literature's *full* dead bands. They assume a programme that may move a
device twice as far from its set point as its thermostat does, which doubles the stored energy.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base import ceilings
from ..base.errors import InputError, require_choice, require_count, require_positive
from .fleet import EXTRAS, PARAMETERS, Fleet
from .schedules import BUILT_IN, DRAW_HOURS, MEAN_DRAW_KW


@dataclass(frozen=True)
class DeviceKind:
    """The least and the most of R, C, COP, rating, set point, half band and ambient."""

    ranges: tuple[tuple[float, float], ...]
    heating: bool = False
    outdoor: bool = True
    #: Optional columns, which are the same for all devices of the kind.
    extras: dict[str, Any] = field(default_factory=dict)


KINDS = {
    "central-ac": DeviceKind(
        ((1.5, 2.5), (1.5, 2.5), (2.5, 2.5), (4.0, 7.2), (21, 27), (0.25, 1.0), (32, 32))
    ),
    "room-ac": DeviceKind(
        ((4.5, 7.5), (0.5, 0.8), (2.5, 2.5), (1.3, 2.0), (21, 27), (0.25, 1.0), (32, 32))
    ),
    "heat-pump": DeviceKind(
        ((1.5, 2.5), (1.5, 2.5), (3.5, 3.5), (4.0, 7.2), (18, 22), (0.25, 1.0), (2, 2)),
        True,
        extras={"cop_per_c": 0.022, "cop_at_c": 8.3},
    ),
    "water-heater": DeviceKind(
        ((400, 770), (0.2, 0.6), (1, 1), (4, 5), (43, 54), (2, 4), (20, 20)),
        True,
        False,
        extras={"gain_kw": -MEAN_DRAW_KW, "schedule": DRAW_HOURS},
    ),
    "refrigerator": DeviceKind(
        ((80, 100), (0.4, 0.8), (2, 2), (0.15, 0.5), (1.7, 3.3), (1, 2), (20, 20)), False, False
    ),
}


def typical_fleet(
    counts: Mapping[str, int],
    *,
    rows: int = 100,
    seed: int = 0,
    half_band_c: float | Mapping[str, float] | None = None,
    buses: Sequence[str | int] = ("",),
) -> Fleet:
    """A fleet of typical devices, drawn from the ranges in the manual's table.

    The result is a first estimate. Certificates hold for these parameters, not for your devices.

    Parameters
    ----------
    counts : dict
        How many there are of ``central-ac``, ``room-ac``, ``heat-pump``, ``water-heater`` and
        ``refrigerator``. The last two stand indoors. Tanks have daily draws, and a heat pump's COP
        follows the weather.
    rows : int
        The most distinct rows for each kind.
    seed : int
        The same seed gives the same fleet.
    half_band_c : float or dict, optional
        How far the programme may move a device from its set point: for all, or by kind. By
        default, an assumed range that is twice as wide as such thermostats' own.
    buses : list of str or int
        The rows are dealt out over these in turn.

    Returns
    -------
    Fleet
        Without weather, air conditioners stand at 32 °C and heat pumps at 2 °C.

    Examples
    --------
    >>> typical_fleet({"central-ac": 5000, "water-heater": 2000}).census()["devices"]
    7000
    """
    require_count("rows", rows, ceilings.TABLE_ROWS // len(KINDS))
    if not counts:
        raise InputError(f"give the number of at least one of: {', '.join(KINDS)}.")
    bands = half_band_c if isinstance(half_band_c, Mapping) else dict.fromkeys(counts, half_band_c)
    for name, band in bands.items():
        require_choice("the kind of device with a half band", name, counts)
        require_positive(f"the half band of {name}", 1 if band is None else band)
    labels = tuple(dict.fromkeys(str(bus) for bus in buses))
    if not labels:
        raise InputError("buses is empty; name at least one bus.")

    rng = np.random.default_rng(seed)
    values = []
    numbers = []
    names = []
    for name, count in counts.items():
        require_choice("the kind of device", name, KINDS)
        require_count(f"the number of {name}", count, 10**9)
        size = min(rows, count)
        low, high = np.array(KINDS[name].ranges).T
        # A Latin hypercube: one draw from each slice of each range, so few rows cover them evenly.
        in_order = np.tile(np.arange(size), (len(PARAMETERS), 1))
        slices = rng.permuted(in_order, axis=1).T
        drawn = low + (high - low) * (slices + rng.random(slices.shape)) / size
        if bands.get(name) is not None:
            drawn[:, PARAMETERS.index("half_band_c")] = bands[name]
        values.append(np.round(drawn, 3))
        numbers.append(count // size + (np.arange(size) < count % size))
        names += [(name, f"{name}-{row + 1}") for row in range(size)]
    extras: dict[str, Any] = {}
    for column in dict.fromkeys(column for name in counts for column in KINDS[name].extras):
        cells = [KINDS[name].extras.get(column, EXTRAS[column]) for name, _ in names]
        extras[column] = np.array(cells, dtype=object if column == "schedule" else float)
    return Fleet(
        **extras,
        schedules={DRAW_HOURS: BUILT_IN[DRAW_HOURS]} if "schedule" in extras else {},
        **dict(zip(PARAMETERS, np.vstack(values).T.copy(), strict=True)),
        count=np.concatenate(numbers).astype(float),
        heating=np.array([KINDS[name].heating for name, _ in names]),
        bus_index=np.arange(len(names)) % len(labels),
        buses=labels[: len(names)],
        ids=np.array([label for _, label in names], dtype=object),
        outdoor=np.array([KINDS[name].outdoor for name, _ in names]),
    )


Kind = DeviceKind  # its name in earlier releases
