"""`fit_fleet`: from thermostat logs to a fleet table."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Ints
from ..base.display import html_table
from ..base.errors import (
    DataWarning,
    InputError,
    listing,
    rephrased,
    require_choice,
    require_positive,
    warn,
)
from ..io.files import StrPath
from ..io.fleets import FIT_COLUMNS, STORAGE_COLUMNS, read_fleet
from ..io.options import options_named
from ..io.timeseries.axis import usual_step
from ..io.weather import read_weather
from ..model.fleet import EXTRAS, PARAMETERS, Fleet
from ..model.history import History
from ..model.schedules import as_text
from ..model.timeline import Timeline
from .house import UnidentifiedError
from .judging import Grid
from .known import read_known
from .logs import Logged, Logs, merged, read_logs
from .modes import in_one_mode, with_backup_apart
from .patterns import held_temperature_c
from .rows import FOLDS, Assumed, Fitted, Row, fitted, spread_draws

PROVENANCE = (
    "Identified from the logs: resistances times the COP, and capacitances, gains and sun over the "
    "COP. Taken from them: p_rated_kw (unless given), backup_kw and where it starts, the usual set "
    "points, and as ambient_c the mean outdoors while the device ran. Assumed: cop, on which no "
    "battery depends; "
    "cop_per_c, unless the log shows another; a tank's r_th; and half_band_c, to which every "
    "battery's energy is proportional."
)
_UNSURE = 2.0  # ratio of the storage from a log's two halves that deserves a warning


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit_fleet` found.

    Attributes
    ----------
    fleet : Fleet
        One row for each house that could be identified.
    table : DataFrame
        The same as a fleet table. ``storage_kw`` is the steady power that moves the room by 1 °C
        in an hour, and ``first_half_kw`` and ``second_half_kw`` are the same from each half of the
        log. ``error_c`` and ``no_change_c`` are the root mean square error an hour ahead on
        held-out data, of the fit and of assuming no change.
    left_out : dict
        Each other house's id, with the reason.
    baseline : DataFrame
        For each held-out hour, all houses' ``logged_kw``, and the ``fitted_kw`` of thermostats
        whose parameters come from the earlier part alone.
    history : History
        The last weeks of the logs, which ``causal_bank(history=fit)`` replays.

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
    baseline: pd.DataFrame | None = None
    history: History | None = None

    @property
    def baseline_error(self) -> float:
        """Σ|fitted − logged| over Σ logged, for the hours of `baseline`. NaN if nothing ran."""
        if self.baseline is None or not self.baseline.logged_kw.sum():
            return math.nan
        missed_kw = (self.baseline.fitted_kw - self.baseline.logged_kw).abs()
        return float(missed_kw.sum() / self.baseline.logged_kw.sum())

    def __repr__(self) -> str:
        error, no_change = self.table[list(FIT_COLUMNS)].median()
        baseline = f"Error of the hourly baseline on held-out days: {self.baseline_error:.0%}"
        if math.isnan(self.baseline_error):
            baseline = "Nothing ran on the held-out days, so the baseline is not judged"
        return (
            f"Fit of {len(self.table):,} house(s), {len(self.left_out):,} left out. Median error "
            f"an hour ahead: {error:.2f} °C; with no change: {no_change:.2f} °C. {baseline}"
        )

    def _repr_html_(self) -> str:
        return html_table(
            repr(self),
            self.table.set_index("id").drop(columns="schedule", errors="ignore"),
            PROVENANCE,
        )


def fit_fleet(
    source: StrPath | pd.DataFrame | Sequence[StrPath | pd.DataFrame],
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
    weather: StrPath | pd.DataFrame | Callable[..., pd.DataFrame] | None = None,
    backup_kw: float | None = None,
    known: StrPath | pd.DataFrame | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Fit:
    """Fit each house's or tank's thermal parameters, gains and set points to its thermostat's log.

    A house gets one mass and a constant COP if those explain it, and else two masses. Logs
    identify only R·COP and C/COP, which is all that a battery depends on. Gaps are skipped.
    A house that its data cannot identify is left out by name, with a `DataWarning`.

    Parameters
    ----------
    source : path, DataFrame or a list of them
        Logs with ``time``, ``id``, ``indoor_c``, ``outdoor_c``, ``power_kw`` and perhaps
        ``setpoint_c``, ``ghi_w_m2`` and ``backup_kw``, in which power applies from its row's time
        on; or ecobee's or Home Assistant's exports.
        ``duty`` or ``runtime_s`` may stand for power. Files may be compressed.
    half_band_c : float
        Half the width of the comfort band that the occupants accept. Logs cannot show it.
    rating_kw : float, optional
        The devices' electric power when running. Run times need it. By default, it is
        read from the logged power.
    cop : float, optional
        The coefficient of performance to assume. By default 2.5 for cooling and 3.5 for heating.
    mode : {"cooling", "heating"}, optional
        By default, whichever the log shows more of.
    holdout : float
        The last share of each log, on which a fit of the rest is judged. The parameters returned
        are then fitted to all of it.
    timezone, written_in, date_order, stamps, time_columns, where, encoding, sheet
        As in `read_series`.
    progress : function, optional
        Called with the houses done and the houses in all.
    weather : path or DataFrame, optional
        As for `read_weather`, or that function with its file and options bound. It fills in the
        outdoor temperature and the sun where the logs lack them.
    backup_kw : float, optional
        The power of the backup heat whose run time ecobee logs. Without it, those rows are gaps.
    known : path or DataFrame, optional
        What you know of each ``id``: any of ``litres``, ``rating_kw``, ``cop``, ``half_band_c``,
        ``backup_kw`` and ``backup_start_c``. It goes before the log and the arguments above.
    columns, units : dict, optional
        By our names, the log's own column or Home Assistant entity, and its unit, as in
        ``{"power_kw": "sensor.ac_power"}`` and ``{"power_kw": "W"}``.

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
    for name, value in (
        ("half_band_c", half_band_c),
        ("rating_kw", rating_kw),
        ("cop", cop),
        ("backup_kw", backup_kw),
    ):
        require_positive(name, 1 if value is None else value)
    require_choice("mode", mode or "cooling", ("cooling", "heating"))
    if not 0.05 <= holdout <= 0.5:
        raise InputError(f"holdout is {holdout}; give a share from 0.05 to 0.5.")
    sources = [source] if isinstance(source, str | os.PathLike | pd.DataFrame) else list(source)
    if not sources:
        raise InputError("source is empty; give at least one log.")
    options = (timezone, date_order, encoding, written_in, stamps, time_columns, where, sheet)
    nameplates = read_known(known, encoding)
    read = partial(read_logs, columns=columns, units=units, known=nameplates, cop=cop)
    files = [read(each, rating_kw, mode, *options, backup_kw) for each in sources]
    if len({logs.heating for logs in files}) > 1 and len(set(merged(files).ids)) == 1:
        # One thermostat's months go by the mode that it uses most.
        heating = max(files, key=lambda logs: np.nansum(logs.columns["power_kw"])).heating
        mode = "heating" if heating else "cooling"
        files = [read(each, rating_kw, mode, *options, backup_kw) for each in sources]
    logs = _with_weather(merged(files), weather, timezone)
    name = logs.table.name
    if len(files) > 1:
        name += f" and {len(files) - 1} more"
    if not logs.times.local:
        warn(
            f"{name}: its times are in UTC, so the fitted daily schedules are too. To use them "
            "with local weather, give a timezone."
        )

    if strangers := nameplates.keys() - set(logs.ids):
        warn(
            f"{name}: has no log of {listing(sorted(strangers), 3)}, so what is known of that is "
            f"not used. Its ids are {listing(dict.fromkeys(logs.ids), 3)}."
        )

    for_all = Assumed(half_band_c, rating_kw, cop)
    found: list[tuple[Logged, Fitted]] = []
    left_out = {}
    notes: dict[str, list[str]] = {}
    total = len(set(logs.ids))
    for done, logged in enumerate(logs.houses(), 1):
        assumed = replace(for_all, **nameplates.get(logged.id, {}))
        house = _understood(logged, assumed.rating_kw, notes)
        try:
            fit = fitted(house.log, house.heating, assumed, holdout, _fold_of(house.clock))
            found.append((house, fit))
        except UnidentifiedError as reason:
            left_out[house.id] = str(reason)
        if progress:
            progress(done, total)

    reasons = listing((f"'{house}' ({why})" for house, why in left_out.items()), 5)
    if not found:
        raise InputError(
            f"{name}: no house can be identified: {reasons}. Log several days in which the device "
            "switches on and off, and is the room's only heating or cooling."
        )
    if left_out:
        warn(f"{name}: left out {reasons}.")
    for house, fit in found:
        halves_kw = np.array(fit.storage_kw[1:])
        if halves_kw.max() > _UNSURE * halves_kw.min():
            notes.setdefault(_HALVES_DIFFER, []).append(house.id)
        # A tank's draws cannot be foreseen, so its temperature is no test of its fit.
        if fit.error_c > fit.no_change_c and not house.log.of_tank:
            notes.setdefault(_WORSE_THAN_NO_CHANGE, []).append(house.id)
        for note in fit.notes:
            notes.setdefault(note, []).append(house.id)
    for note, houses in notes.items():
        warn(f"{name}: for {listing(houses, 3)}, {note}")
    return _assembled(found, left_out)


_HALVES_DIFFER = "the log's two halves differ over twofold in storage. Log more days."
_WORSE_THAN_NO_CHANGE = (
    "the fit predicts the last days worse than no change would. Log more days like those that you "
    "will bid for."
)


def _fold_of(clock: Any) -> Ints:
    return np.asarray(clock, dtype="datetime64[D]").astype(np.intp) % FOLDS


def _with_weather(logs: Logs, weather: Any, timezone: str | None) -> Logs:
    """The logs, with the weather's temperature and sun wherever they have none."""
    columns = dict(logs.columns)
    if weather is None:
        if np.isnan(columns["outdoor_c"]).all():
            raise InputError(
                f"{logs.table.name}: the column of outdoor temperatures (outdoor_c) is empty or "
                "missing. Give a weather file in its place, as weather or --weather."
            )
        return logs

    # The weather is read on even steps that cover the logs, and each row takes its own.
    times = logs.times
    known = np.asarray(times.instant.notna())
    step = min(usual_step(times.instant), pd.Timedelta(hours=1))
    instants = pd.date_range(times.instant.min(), times.instant.max(), freq=step)
    order = np.flatnonzero(known)[np.argsort(times.instant[known])]
    nearest = order[np.minimum(times.instant[order].searchsorted(instants), len(order) - 1)]
    clock = instants + (times.clock - times.instant)[nearest]
    timeline = Timeline(clock, instants if times.zoned else None, times.local)
    period: dict[str, Any] = {"step_minutes": step.total_seconds() / 60, "times": timeline.index()}
    if callable(weather):
        outdoors = weather(**period)
    else:
        with rephrased(_through_its_reader):
            outdoors = read_weather(weather, **period, timezone=timezone)
    places = np.where(known, instants.searchsorted(times.instant, "right") - 1, 0)
    for name, given in (("outdoor_c", "temperature_c"), ("ghi_w_m2", "ghi_w_m2")):
        if given in outdoors:
            own = columns.get(name, np.full(len(places), np.nan))
            columns[name] = np.where(np.isnan(own), outdoors[given].to_numpy()[places], own)
    return replace(logs, columns=columns)


def _through_its_reader(message: str) -> str:
    remedy = " Do that in read_weather, and pass its result as weather."
    only_its_own = set(options_named(message)) - {"timezone"}
    return message + remedy if only_its_own else message


def _understood(house: Logged, rating_kw: float | None, notes: dict[str, list[str]]) -> Logged:
    """The log in one mode, with backup heat apart. What was inferred goes into `notes`."""
    log, heating, other_days = in_one_mode(house.log, house.heating)
    if other_days:
        kept = "heating" if heating else "cooling"
        note = f"the log has heating and cooling, and {kept} was fitted. For the other, set mode."
        notes.setdefault(note, []).append(house.id)
    if heating is not False and (apart := with_backup_apart(log, rating_kw)) is not log:
        note = (
            "power far above the compressor's was taken as backup heat. Log backup_kw to be sure."
        )
        notes.setdefault(note, []).append(house.id)
        log = apart
    if len(log.slot) and np.isnan(log.setpoint_c).all() and np.isfinite(log.power_kw).any():
        note = "the log has no set point, so it is taken as where the device switches, on average."
        notes.setdefault(note, []).append(house.id)
        log = replace(log, setpoint_c=np.full(len(log.slot), held_temperature_c(log)))
    return replace(house, log=log, heating=heating)


def _assembled(found: list[tuple[Logged, Fitted]], left_out: dict[str, str]) -> Fit:
    houses = [house for house, _ in found]
    fits = [fit for _, fit in found]
    table = _table(houses, [fit.whole for fit in fits])
    table[list(STORAGE_COLUMNS)] = np.round([fit.storage_kw for fit in fits], 4)
    table[list(FIT_COLUMNS)] = np.round([(fit.error_c, fit.no_change_c) for fit in fits], 4)
    with warnings.catch_warnings():  # a fitted fleet is meant for weather, not its one ambient_c
        warnings.filterwarnings("ignore", ".*column 'ambient_c'", DataWarning)
        fleet = read_fleet(table)
        warnings.simplefilter("ignore", DataWarning)
        trial = read_fleet(_table(houses, [fit.trial for fit in fits]))
        by_fold = zip(*(fit.unseen for fit in fits), strict=True)
        unseen = tuple(read_fleet(_table(houses, list(rows))) for rows in by_fold)
    grid = Grid(houses)
    doubt = np.array([fit.size_doubt for fit in fits])
    history = replace(
        grid.history, fitted=fleet, unseen=unseen, fold=_fold_of(grid.clock), size_doubt=doubt
    )
    baseline = grid.held_out_baseline(trial, [fit.first_held_out for fit in fits])
    return Fit(fleet, table, left_out, baseline, history)


def _table(houses: list[Logged], rows: list[Row]) -> pd.DataFrame:
    """A fleet table, with only those optional columns that some house uses."""
    spread_draws(rows)
    table = pd.DataFrame([row.values for row in rows]).assign(id=[house.id for house in houses])
    table["schedule"] = [
        as_text(setpoint_change_c=row.setpoint_change_c, gain_kw=row.gain_change_kw) for row in rows
    ]
    table = table.reindex(columns=["id", "mode", *PARAMETERS, *EXTRAS]).fillna(0.0)
    always = ("gain_kw", "solar_m2")
    unused = [name for name, default in EXTRAS.items() if (table[name] == default).all()]
    table = table.drop(columns=[name for name in unused if name not in always])
    numbers = table.select_dtypes(float).columns
    table[numbers] = table[numbers].map(lambda value: float(f"{value:.6g}"))
    return table
