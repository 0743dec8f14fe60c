"""The driver's announcements. They are tested, not proven: see "Announcements" in the manual.

The *state* is how far the rooms are from thermostats that were never instructed. It goes into the
batteries. The *disturbance* is the heat that the model does not explain. It goes into the baseline.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats, Ints, inverse, positive_part, ratio
from ..causal.announcement import Announcement
from ..model.battery import Certificate
from ..model.bounds import StoreBounds, batteries_of
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.limits import LineLimits
from ..model.rooms import RoomModel
from ..model.row_bounds import row_bounds
from ..model.thermostats import Thermostats
from ..model.weather import Weather
from .switching import Switching

# Chosen on GridLAB-D streets and days that the benchmark does not judge.
_DISTURBANCE_SHARE = 0.85  # that is expected to go on
_DISTURBANCE_FADING_H = 8.0
_MOST_POWER_SHARE = 0.8  # locks keep the rest from switching in time
_FULL_POWER_AT = 0.5  # band share, below which the power shrinks too
# A short swing may use the margin that a long stay at a limit needs, so the quick part is eased.
_QUICK_SHARE = 0.5
# Late in a long shed the warmest rooms must run, and cool ones have no power left to give up.
_BORROWING_SHARE = 0.65  # of the band share


@dataclass(frozen=True, eq=False)
class AnnouncementRule:
    """How a bank announces: for how many `steps`, and which `band_share` of what locks leave.

    Row i of the bank's fleet counts towards battery `group[i]`.
    """

    steps: int
    band_share: float
    group: Ints
    certificate: Certificate


class Announcer:
    """Keeps the never-instructed thermostats from one announcement to the next."""

    def __init__(
        self,
        devices: Fleet,
        rule: AnnouncementRule,
        switching: Switching,
        step_minutes: float,
        start_c: Floats,
    ) -> None:
        self._devices = devices
        self._rule = rule
        self._step_minutes = step_minutes
        self._members = np.eye(rule.group.max() + 1)[rule.group]
        self._rooms = RoomModel(devices, step_minutes)
        self._delay_share = switching.delay_ticks / switching.ticks_in(step_minutes)
        tick_minutes = switching.tick_seconds / 60
        self._lock_responses = [
            RoomModel(devices, ticks * tick_minutes).response for ticks in switching.lock_ticks
        ]
        self._reference: Thermostats | None = None
        self._reference_step = 0
        self._start_c = start_c

    def announce(
        self,
        step: int,
        weather: Weather | None,
        limits: LineLimits | None,
        rooms_c: tuple[Floats, Floats],
        unexplained_kw: Floats,
        trust: float = 1.0,
    ) -> Announcement:
        """From `step` of the whole period's `weather`, with the air and the mass at `rooms_c`.

        `trust` is the part of the tested band share that the driver's record still supports.
        """
        band_share = trust * self._rule.band_share
        devices, forecast = self._forecast(step, weather, unexplained_kw)
        limits = limits and limits.from_step(step)
        self._reference = forecast.thermostats(devices, self._step_minutes)
        self._reference_step = step

        air_c, mass_c = rooms_c
        air_off_c = devices.direction * (air_c - self._reference.alone_c)
        mass_off_c = devices.direction * (mass_c - self._reference.mass_c)
        state_mwh = self._rooms.stored_kwh(air_off_c, mass_off_c) / 1e3

        rows, headroom = row_bounds(devices, forecast, self._step_minutes, limits)
        cop = forecast.relative_cop(devices, len(rows))
        whole = self._beside_ripple(rows, forecast.thermostats(devices, self._step_minutes), cop)
        whole = self._with_the_power_that_locks_leave(whole, band_share)
        if headroom.lines:
            headroom.cut_to_safe_powers(whole)
        offered = _share_of(whole, band_share)

        # States are counted in electricity at the COP of these steps.
        per_cop = 1 / cop.mean(axis=0)
        initial_mwh = (state_mwh * per_cop) @ self._members
        pooled = [
            self._pooled(_within_reach(each, state_mwh), per_cop) for each in (offered, whole)
        ]
        bounds, initial_mwh = _from_the_state(pooled[0], pooled[1], initial_mwh)

        certificate = replace(self._rule.certificate, steps=len(bounds))
        batteries = batteries_of(bounds, certificate, forecast.timeline, initial_mwh)
        by_bus_mw = forecast.baseline_by_bus(devices)
        return Announcement(batteries, by_bus_mw, step, devices, self._rule.group, forecast, limits)

    def _forecast(
        self, step: int, weather: Weather | None, unexplained_kw: Floats
    ) -> tuple[Fleet, Forecast]:
        """The next steps, from where the thermostats would now have the rooms."""
        devices = self._devices
        steps = self._rule.steps
        if weather is None:  # each device stays at its own ambient temperature
            devices = devices.indoors()
            ahead = Weather.of_no_account(steps, self._step_minutes)
        else:
            ahead = weather.part(step, steps)

        air_c = mass_c = self._start_c
        if self._reference is not None:
            self._reference.run_to(step - self._reference_step)
            air_c = self._reference.alone_c
            mass_c = self._reference.mass_c

        hours = np.arange(len(ahead)) * self._step_minutes / 60
        lasting = _DISTURBANCE_SHARE * np.exp(-hours / _DISTURBANCE_FADING_H)
        return devices, Forecast(
            ahead,
            start_c=np.tile(air_c, (3, 1)),
            mass_start_c=np.tile(mass_c, (3, 1)),
            unexplained_kw=np.outer(lasting, unexplained_kw),
        )

    def _beside_ripple(self, rows: StoreBounds, reference: Thermostats, cop: Floats) -> StoreBounds:
        """Each band, less how far one lock moves the air.

        These limits need not hold zero: a room that is too cold to start its device cannot store.
        """
        devices = self._devices
        on_response, off_response = self._lock_responses
        c_per_mw = 1e3 * cop * devices.steady_cop * devices.r_th
        low_c = c_per_mw * off_response * rows.down
        high_c = -c_per_mw * on_response * rows.up
        for step in range(len(rows)):
            reference.step()
            stored_c = devices.direction * (reference.alone_c - reference.setpoint_c)
            low_c[step] -= devices.borrowing_band_c(reference.half_band_c) + stored_c
            high_c[step] += reference.half_band_c - stored_c
        middle_c = (low_c + high_c) / 2
        mwh_per_c = self._rooms.kwh_per_c / 1e3
        low = np.minimum(low_c, middle_c) * mwh_per_c
        high = np.maximum(high_c, middle_c) * mwh_per_c
        return replace(rows, low=low, high=high)

    def _with_the_power_that_locks_leave(self, rows: StoreBounds, band_share: float) -> StoreBounds:
        power_share = min(band_share / _FULL_POWER_AT, 1) * _MOST_POWER_SHARE
        power_share *= 1 - self._delay_share  # a delay leaves fewer ticks to make up a step
        return replace(rows, up=rows.up * power_share, down=rows.down * power_share)

    def _pooled(self, rows: StoreBounds, per_cop: Floats) -> StoreBounds:
        """Sums will do, as the driver moves power to whichever device needs it most."""
        members = self._members
        rooms = self._rooms
        weight = members * (self._devices.half_band_c * rooms.kwh_per_c)[:, None]
        weight *= inverse(weight.sum(axis=0))
        gamma = rooms.gamma @ weight
        delta = np.where(members.any(axis=0), rooms.delta @ weight, self._step_minutes / 60)
        quick = np.zeros(len(delta))
        if rooms.two_masses:  # the air of all rooms moves alike
            per_h = (1 / (rooms.delta + rooms.quick_h)) @ weight
            quick = positive_part(ratio(np.ones(len(delta)), per_h, 0.0) - delta)

        sums = [
            table @ members
            for table in (rows.up, rows.down, rows.low * per_cop, rows.high * per_cop)
        ]
        constants = [
            np.tile(values, (len(rows), 1)) for values in (gamma, delta, quick * _QUICK_SHARE)
        ]
        return StoreBounds(*sums, *constants)


def _share_of(whole: StoreBounds, share: float) -> StoreBounds:
    """The limits drawn in towards the state that thermostats would have, or the nearest to it."""
    centre = np.clip(0, whole.low, whole.high)
    low = centre + _BORROWING_SHARE * share * (whole.low - centre)
    high = centre + share * (whole.high - centre)
    return replace(whole, low=low, high=high)


def _within_reach(rows: StoreBounds, state_mwh: Floats) -> StoreBounds:
    """A row can lend the others only what its own power can move it by in these steps.

    So an idle device adds nothing to what can be shed, however cool its room.
    """
    coasting_mwh = state_mwh * np.cumprod(rows.gamma, axis=0)
    quick_h = 0.0 if rows.quick is None else rows.quick

    def reach_mwh(power_mw: Floats) -> Floats:
        return np.asarray(np.cumsum(rows.delta * power_mw, axis=0) + quick_h * power_mw)

    lowest_mwh = coasting_mwh - reach_mwh(rows.down)
    highest_mwh = coasting_mwh + reach_mwh(rows.up)
    low = np.clip(rows.low, lowest_mwh, highest_mwh)
    high = np.clip(rows.high, lowest_mwh, highest_mwh)
    # It has power to add only as far as it has, or could first make, room for it.
    per_h = 1 / (rows.delta + quick_h)
    up = np.minimum(rows.up, (high - lowest_mwh) * per_h)
    down = np.minimum(rows.down, (highest_mwh - low) * per_h)
    return replace(rows, up=up, down=down, low=low, high=high)


def _from_the_state(
    offered: StoreBounds, whole: StoreBounds, state_mwh: Floats
) -> tuple[StoreBounds, Floats]:
    """The limits to announce, and the states as those count them.

    A state between the offered limit and the whole one may stay. One beyond that must come back.
    """
    low = offered.low.copy()
    high = offered.high.copy()
    assert whole.quick is not None
    state = state_mwh
    for step in range(len(whole)):
        now = whole[step]
        decayed = now.gamma * state
        back_mw = (np.clip(decayed, now.low, now.high) - decayed) / (now.delta + whole.quick[step])
        state = decayed + now.delta * np.clip(back_mw, -offered.down[step], offered.up[step])
        low[step] = np.minimum(low[step], state)
        high[step] = np.maximum(high[step], state)

    # A battery's limits hold zero. Where locks rule that state out, all are counted from another.
    kept = np.cumprod(offered.gamma, axis=0)
    shift_mwh = positive_part(-high / kept).max(axis=0) - positive_part(low / kept).max(axis=0)
    low = np.minimum(low + kept * shift_mwh, 0)
    high = np.maximum(high + kept * shift_mwh, 0)
    bounds = replace(offered, low=low, high=high)
    bounds.make_viable()
    return bounds, state_mwh + shift_mwh
