"""`fit_fleet`: from thermostat logs to a fleet table."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.display import html_table
from ..base.errors import DataWarning, InputError, listing, require_choice, require_positive, warn
from ..io.files import StrPath
from ..io.fleets import FIT_COLUMNS, read_fleet
from ..model.fleet import Fleet
from ..model.schedules import hourly_gains
from .house import UnidentifiedError, fit_house, rating_of
from .logs import Logged, read_logs

_USUAL_COP = {False: 2.5, True: 3.5}  # by whether the device heats
PROVENANCE = (
    "Identified from the logs: R·COP, C/COP, and the gains and sun over COP. Taken from them: "
    "p_rated_kw (unless given), the mean setpoint_c, and as ambient_c the mean outdoors while the "
    "device ran. Assumed: cop, on which no battery depends, and half_band_c, to which every "
    "battery's energy is proportional."
)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit_fleet` found.

    Attributes
    ----------
    fleet : Fleet
        One row for each house that could be identified.
    table : DataFrame
        The same as a fleet table, with ``error_c`` and ``no_change_c``: the root mean square error
        an hour ahead on held-out data, of the fit and of assuming no change.
    left_out : dict
        Each other house's id, with the reason.

    Examples
    --------
    >>> from esbm_grid import read_weather, sample_fleet, simulate_logs
    >>> weather = read_weather("greensboro", 5, day="07-08", days=3)
    >>> fit_fleet(simulate_logs(sample_fleet(1), weather)).left_out
    {}
    """

    fleet: Fleet
    table: pd.DataFrame
    left_out: dict[str, str]

    def __repr__(self) -> str:
        error, no_change = self.table[list(FIT_COLUMNS)].median()
        return (
            f"Fit of {len(self.table):,} house(s), {len(self.left_out):,} left out. Median error "
            f"an hour ahead: {error:.2f} °C; with no change: {no_change:.2f} °C"
        )

    def _repr_html_(self) -> str:
        return html_table(
            repr(self),
            self.table.set_index("id").drop(columns="schedule", errors="ignore"),
            PROVENANCE,
        )


def fit_fleet(
    source: StrPath | pd.DataFrame,
    *,
    half_band_c: float = 1.0,
    rating_kw: float | None = None,
    cop: float | None = None,
    mode: str | None = None,
    holdout: float = 0.3,
    timezone: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    written_in: str | None = None,
    stamps: str | None = None,
    time_columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit each house's thermal parameters, steady gains and sun to its thermostat's log.

    Logs identify only R·COP and C/COP, which is all that a battery depends on. Gaps are skipped.
    A house that its data cannot identify is left out by name, with a `DataWarning`.

    Parameters
    ----------
    source : path or DataFrame
        A log with ``time``, ``id``, ``indoor_c``, ``outdoor_c``, ``power_kw``, ``setpoint_c`` and
        perhaps ``ghi_w_m2``, in which power applies from its row's time on; or ecobee's export.
    half_band_c : float
        Half the width of the comfort band that the occupants accept. Logs cannot show it.
    rating_kw : float, optional
        The devices' electric power when running. ecobee's run times need it. By default, it is
        read from the logged power.
    cop : float, optional
        The coefficient of performance to assume. By default 2.5 for cooling and 3.5 for heating.
    mode : {"cooling", "heating"}, optional
        By default, whichever the log shows.
    holdout : float
        The last share of each log, on which a fit of the rest is judged. The parameters returned
        are then fitted to all of it.
    timezone, written_in, date_order, stamps, time_columns, where, encoding, sheet
        As in `read_series`.
    progress : function, optional
        Called with the houses done and the houses in all.

    Returns
    -------
    Fit
        With the `fleet`, its `table` and errors, and the houses `left_out`.

    Examples
    --------
    >>> from esbm_grid import read_weather, simulate_logs, typical_fleet
    >>> weather = read_weather("greensboro", step_minutes=5, day="07-08", days=3)
    >>> logs = simulate_logs(typical_fleet({"central-ac": 2}), weather)
    >>> len(fit_fleet(logs).fleet)
    2
    """
    for name, value in (("half_band_c", half_band_c), ("rating_kw", rating_kw), ("cop", cop)):
        require_positive(name, 1 if value is None else value)
    require_choice("mode", mode or "cooling", ("cooling", "heating"))
    if not 0.05 <= holdout <= 0.5:
        raise InputError(f"holdout is {holdout}; give a share from 0.05 to 0.5.")
    logs = read_logs(
        source,
        rating_kw,
        mode,
        timezone,
        date_order,
        encoding,
        written_in,
        stamps,
        time_columns,
        where,
        sheet,
    )
    rows = []
    left_out = {}
    total = len(set(logs.ids))
    for done, house in enumerate(logs.houses(), 1):
        try:
            rows.append(_row(house, half_band_c, rating_kw, cop, holdout))
        except UnidentifiedError as reason:
            left_out[house.id] = str(reason)
        if progress:
            progress(done, total)
    reasons = listing((f"'{name}' ({why})" for name, why in left_out.items()), 5)
    if not rows:
        raise InputError(
            f"{logs.table.name}: no house can be identified: {reasons}. Log several days in which "
            "the device switches on and off."
        )
    if left_out:
        warn(f"{logs.table.name}: left out {reasons}.")
    table = pd.DataFrame(rows)
    table = table.drop(columns=[] if table.schedule.any() else "schedule")
    with warnings.catch_warnings():  # a fitted fleet is meant for weather, not its one ambient_c
        warnings.filterwarnings("ignore", ".*column 'ambient_c'", DataWarning)
        return Fit(read_fleet(table), table, left_out)


def _row(
    house: Logged, half_band_c: float, rating: float | None, cop: float | None, holdout: float
) -> dict[str, Any]:
    log = house.log
    fit = fit_house(house.log, holdout)
    heating = fit.push > 0
    if house.heating not in (None, heating):
        raise UnidentifiedError(
            f"its device seems to {'heat' if heating else 'cool'}, against its mode"
        )
    known = np.isfinite(log.setpoint_c)
    if not known.any():
        raise UnidentifiedError("it has no set point")
    assumed = cop or _USUAL_COP[heating]
    capacity = assumed / abs(fit.push)
    values = {
        "r_th": 1 / (fit.rate * capacity),
        "c_th": capacity,
        "cop": assumed,
        "p_rated_kw": rating or rating_of(log.power_kw),
        "setpoint_c": log.setpoint_c[known].mean(),
        "half_band_c": half_band_c,
        "ambient_c": np.nanmean(log.outdoor_c[log.running]),
        "gain_kw": fit.warming * capacity,
        "solar_m2": 1e3 * fit.sunning * capacity,
    }
    rounded = {name: float(f"{value:.6g}") for name, value in values.items()}
    return {
        "id": house.id,
        "mode": "heating" if heating else "cooling",
        **rounded,
        "schedule": hourly_gains(fit.pattern * capacity) if fit.pattern.any() else "",
        **dict(zip(FIT_COLUMNS, (round(fit.error_c, 4), round(fit.no_change_c, 4)), strict=True)),
    }
