"""Splitting instructions among the devices. Comfort and line limits always come first."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..base import lp
from ..base.arrays import Floats, Ints, finite_floats, inverse, quotient, ratio
from ..base.errors import InputError, require_positive, warn
from ..base.tolerances import ROUNDING
from ..letter.certify.greedy import share_out
from ..letter.certify.tracking import Tracker
from ..letter.table1_batteries import dissipation_per_h, sbm_shares
from ..model.fleet import Fleet
from ..model.forecast import CONSTANT, Forecast
from ..model.headroom import Headroom
from ..model.limits import LineLimits
from ..model.row_bounds import row_bounds
from ..model.stores import per_device, stores_of
from ..model.weather import as_weather
from ..model.weather_battery import AnyBattery
from .notes import noted_start_mwh
from .split import Split, as_table, first_step_of, schedule_of, split_of

__all__ = ["Split", "Splitter", "split_of", "split_stepwise", "split_trajectory"]

_OVERLOAD_PRICE = 1e4  # paid only where comfort forces a power that a line cannot carry
_DETOUR_PRICE = 1e-4  # of leaving the preferred split, against 1 for leaving power undelivered


def _initial_states(fleet: Fleet, initial_kwh: ArrayLike | None) -> Floats:
    """Each store's state in MWh."""
    state = finite_floats("initial_kwh", 0.0 if initial_kwh is None else initial_kwh)
    if state.shape not in ((), (len(fleet),)):
        raise InputError(f"initial_kwh needs one value for each of the {len(fleet)} rows.")
    if fleet.two_masses and state.any():
        raise InputError("one initial_kwh cannot place two masses. Start such a fleet from rest.")
    if (outside := np.abs(state) > fleet.storage_kwh * (1 + 1e3 * ROUNDING)).any():
        raise InputError(f"initial_kwh puts '{fleet.ids[outside.argmax()]}' outside its band.")
    return np.asarray(state * fleet.count / 1e3)[fleet.flexible]


def split_trajectory(
    fleet: Fleet,
    instruction_mw: ArrayLike,
    *,
    step_minutes: float | None = None,
    battery: AnyBattery | None = None,
    limits: LineLimits | None = None,
    initial_kwh: ArrayLike | None = None,
    time_limit_s: float | None = 60,
) -> Split:
    """Split a trajectory known beforehand with the least total mismatch, by one LP.

    This is the inner problem of (3) in the letter, at constant ambient temperatures.

    Parameters
    ----------
    fleet : Fleet
        The devices.
    instruction_mw : array, pandas table or battery block
        The fleet's power above its baseline, one row a step. Columns, one a battery, are summed.
    step_minutes : float, optional
        By default that of the instruction's time index or of `battery`, or else 10.
    battery : Battery, optional
        The battery that the instruction was planned for.
    limits : LineLimits, optional
        Line limits, which come before delivery.
    initial_kwh : array, optional
        The energy stored by one device of each row at the start. By default none.
    time_limit_s : float, optional
        Seconds after which `TimeLimitError` is raised.

    Returns
    -------
    Split
        Each row's power and temperature, and what is left undelivered.

    See Also
    --------
    split_stepwise : The same without foresight.
    worst_mismatch : The trajectory that a battery's devices miss most.

    References
    ----------
    G. Wang and Z. Li, arXiv:2012.00331, doi:10.1109/TSTE.2021.3099314,
    (3.2) to (3.5).

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> split_trajectory(example_fleet(), [10, -10]).delivered_mw.round(6)
    array([ 10., -10.])
    """
    instructed, step = _trajectory(instruction_mw, step_minutes, battery, None, initial_kwh)
    if fleet.two_masses:
        warn("split_trajectory solves the letter's problem, for each row's nearest single mass.")
        fleet = fleet.with_one_mass()
    start = _initial_states(fleet, initial_kwh)
    tracker = Tracker(stores_of(fleet, limits), len(instructed), step / 60, start)
    tracker.mismatch(instructed, lp.Deadline(time_limit_s))
    u_kw = per_device(fleet, tracker.split())
    return split_of(fleet, step, instructed, u_kw, per_device(fleet, start))


def _trajectory(
    given: ArrayLike,
    step_minutes: float | None,
    battery: AnyBattery | None,
    weather: Any,
    initial_kwh: Any,
    rows: int = 1,
) -> tuple[Floats, float]:
    certificate = None if battery is None else battery.certificate
    if certificate and certificate.steps and weather is None:
        raise InputError("this battery follows the weather. Split its schedule with Bank.follow.")
    if noted_start_mwh(as_table(given)) is not None and not np.any(initial_kwh):
        warn(
            "the schedule's batteries start away from rest, and these devices at rest. Give their "
            "initial_kwh, or use Bank.follow."
        )
    schedule, step = schedule_of(given, step_minutes, certificate, rows)
    return schedule.sum(axis=1), step


def split_stepwise(
    fleet: Fleet,
    instruction_mw: ArrayLike,
    *,
    step_minutes: float | None = None,
    battery: AnyBattery | None = None,
    limits: LineLimits | None = None,
    initial_kwh: ArrayLike | None = None,
    criterion: str = "n_minus",
    alpha_per_h: float | None = None,
    weather: Any = None,
) -> Split:
    """Split a trajectory one step at a time with a `Splitter`, never looking ahead.

    Parameters
    ----------
    fleet : Fleet
        The devices.
    instruction_mw : array, pandas table or battery block
        The fleet's power above its baseline, one row a step. Columns, one a battery, are summed.
    step_minutes : float, optional
        By default that of the instruction's time index or of `battery`, or else 10.
    battery : Battery, optional
        The battery that the instruction was planned for.
    limits : LineLimits, optional
        Line limits, which come before delivery.
    initial_kwh : array, optional
        The energy stored by one device of each row at the start. By default none.
    criterion, alpha_per_h
        Those of the `sbm` whose shares are preferred.
    weather : DataFrame or array, optional
        The real weather, from `read_weather`.

    Returns
    -------
    Split
        Each row's power and temperature, and what is left undelivered.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> print(f"{split_stepwise(example_fleet(), [-15] * 3).undelivered_mwh:.1f} MWh")
    2.2 MWh
    """
    instructed, step = _trajectory(
        instruction_mw, step_minutes, battery, weather, initial_kwh, len(fleet)
    )
    splitter = Splitter(
        fleet, step_minutes=step, limits=limits, initial_kwh=initial_kwh, criterion=criterion,
        alpha_per_h=alpha_per_h, weather=weather,
    )  # fmt: skip
    if first_step_of(splitter.forecast.timeline, instruction_mw) and weather is not None:
        raise InputError("the instruction begins later than the weather. Give both the same start.")
    start = splitter.state_kwh
    u_kw = np.array([splitter.step(power) for power in instructed])
    return split_of(fleet, step, instructed, u_kw, start, splitter.forecast)


class Splitter:
    """Delivers as much of each instruction as the current states and the lines allow.

    Parameters
    ----------
    fleet : Fleet
        The devices.
    step_minutes : float
        How long each instruction lasts.
    limits : LineLimits, optional
        Line limits, which come before delivery.
    initial_kwh : array, optional
        The energy stored by one device of each row at the start. By default none.
    criterion, alpha_per_h
        Those of the `sbm` whose shares are preferred, so that this battery is delivered in full.
    weather : DataFrame or array, optional
        The real weather, from `read_weather`. Devices then start at their set points, deviate
        from what their thermostats draw, and leave a state in time if their band will demand it.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> fleet = example_fleet()
    >>> print(f"{Splitter(fleet).step(-99) @ fleet.count / 1e3:.1f} MW")
    -15.3 MW
    """

    def __init__(
        self,
        fleet: Fleet,
        *,
        step_minutes: float = 10,
        limits: LineLimits | None = None,
        initial_kwh: ArrayLike | None = None,
        criterion: str = "n_minus",
        alpha_per_h: float | None = None,
        weather: Any = None,
    ) -> None:
        require_positive("step_minutes", step_minutes)
        self.fleet = fleet = fleet.frozen()
        self.step_minutes = step_minutes
        self.steps_done = 0
        if weather is None:
            self.forecast = CONSTANT
            self._state = _initial_states(fleet, initial_kwh)
        elif initial_kwh is None:
            self.forecast = Forecast(as_weather(weather, step_minutes))
            self._state = np.zeros(len(fleet))
        else:
            raise InputError("with weather, devices start at their set points. Drop initial_kwh.")
        self._rows = self.forecast.flexible(fleet)
        self._bounds, self._headroom = row_bounds(fleet, self.forecast, step_minutes, limits)
        self._bounds.make_viable()
        steady = self.forecast.averaged(fleet)
        self._shares = _preferred_shares(steady, criterion, alpha_per_h)[self._rows]

    @property
    def outlook(self) -> Forecast | None:
        """`forecast` if there is weather, by its name in earlier releases."""
        return self.forecast if self.forecast.steps else None

    @property
    def state_kwh(self) -> Floats:
        """The energy that one device of each row has stored."""
        return self._per_device(self._state)

    def _per_device(self, per_store: Floats) -> Floats:
        out = np.zeros(len(self.fleet))
        out[self._rows] = per_store * (1e3 / self.fleet.count[self._rows])
        return out

    def step(self, u_mw: ArrayLike) -> Floats:
        """Carry out as much as possible of `u_mw`, the fleet's MW above its baseline.

        Returns the kW above its baseline for one device of each row.
        """
        total = finite_floats("the instruction", u_mw).ravel()
        if len(total) != 1:
            raise InputError("give one instruction in MW for the whole fleet.")
        return self.follow(self._shares * total)

    def follow(self, wish_mw: Floats) -> Floats:
        """Like `step`, from `wish_mw`: MW for each flexible row, or with weather for all."""
        if self.steps_done == self.forecast.steps:
            raise InputError(
                f"the weather ends after {self.steps_done} steps. Give weather for a longer period."
            )
        power, state = self._split(np.array([self.steps_done]), self._state[None], wish_mw[None])
        self._state = state[0]
        self.steps_done += 1
        return self._per_device(power[0])

    @property
    def position(self) -> tuple[int, Floats]:
        """The step and the states that `missing_mw` can start from."""
        return self.steps_done, self._state

    def wishes_mw(self, total_mw: Floats) -> Floats:
        """What `step` would wish of each row for `total_mw`, on a new last axis."""
        return np.asarray(total_mw[..., None] * self._shares)

    def missing_mw(
        self, positions: Sequence[tuple[int, Floats]], wishes_mw: Iterable[Floats], lengths: Ints
    ) -> Floats:
        """What would be left undelivered of several plans, each from its own of `positions`.

        `wishes_mw` gives plans × rows for one step after another. `lengths` counts each one's.
        """
        steps = np.array([step for step, _ in positions])
        states = np.array([state for _, state in positions])
        missing_mw = np.zeros(len(steps))
        for later, wish_mw in enumerate(wishes_mw):
            going = np.flatnonzero(later < lengths)
            power, states[going] = self._split(steps[going] + later, states[going], wish_mw[going])
            missing_mw[going] += np.abs(wish_mw[going].sum(axis=1) - power.sum(axis=1))
        return missing_mw

    def _split(self, steps: Ints, states: Floats, wish_mw: Floats) -> tuple[Floats, Floats]:
        """Cases × rows of power, and the states after it."""
        # Comfort and ratings come first, then the instruction.
        least, most = self._bounds.power_range(steps, states)
        most = np.maximum(most, least)
        total = wish_mw.sum(axis=1)
        power = share_out(wish_mw.T, least.T, most.T, total).T

        if self._headroom.lines:
            headroom = self._headroom
            rows = steps if len(headroom.rise) > 1 else 0 * steps
            flows = (
                np.array([headroom.by_zone(each) for each in power]).reshape(-1, headroom.zones)
                @ headroom.factors.T
            )
            excess = np.maximum(flows - headroom.rise[rows], -flows - headroom.fall[rows])
            for case in np.flatnonzero(excess.max(axis=1) > ROUNDING):
                ends = (least[case], most[case])
                power[case] = _relieve_lines(
                    headroom.at(steps[case]), power[case], *ends, total[case]
                )

        now = self._bounds[steps if len(self._bounds) > 1 else 0]
        return power, now.gamma * states + now.delta * power

    def __repr__(self) -> str:
        return f"Splitter after {self.steps_done} step(s), at {self._state.sum():.4g} MWh"


def _preferred_shares(steady: Fleet, criterion: str, alpha_per_h: float | None) -> Floats:
    """Each row's share in the SBM, or by its rating if no row runs at the mean conditions."""
    if not steady.flexible.any():
        return np.asarray(steady.p_rated_kw * steady.count / (steady.p_rated_kw @ steady.count))
    alpha = dissipation_per_h(steady, alpha_per_h)
    shares = np.zeros(len(steady))
    shares[steady.flexible] = sbm_shares(stores_of(steady), alpha, criterion)
    return shares


def _relieve_lines(
    headroom: Headroom, power: Floats, least: Floats, most: Floats, total: float
) -> Floats:
    """Move power between zones until every line holds, leaving the least undelivered.

    The LP's columns raise and lower each zone, and then give slack either way to each of its rows.
    Its rows are the total and the lines.
    """
    zones = headroom.zones
    if zones == 1:  # only the total matters, so it is cut to what the lines allow
        per_use = inverse(headroom.loading)
        most_added, most_cut = quotient(headroom.both_sides[:, None], per_use).min(axis=0)
        return share_out(power, least, most, np.clip(total, -most_cut, most_added))
    zone_mw = headroom.by_zone(power)
    can_raise = headroom.by_zone(most - power)
    can_lower = headroom.by_zone(power - least)
    flows = headroom.factors @ zone_mw
    missing = total - zone_mw.sum()

    effect = np.vstack([np.ones(zones), headroom.factors])
    slack = sparse.eye_array(len(effect))
    slack_prices = np.r_[1, np.full(headroom.lines, _OVERLOAD_PRICE)]
    program = lp.linear_program(
        cost=np.r_[np.full(2 * zones, _DETOUR_PRICE), slack_prices, slack_prices],
        columns=(0, np.r_[can_raise, can_lower, np.full(2 * len(effect), np.inf)]),
        matrix=sparse.hstack([effect, -effect, slack, -slack]),
        rows=(np.r_[missing, -headroom.fall - flows], np.r_[missing, headroom.rise - flows]),
    )
    lp.solve(program)
    raised, lowered = lp.solution(program)[: 2 * zones].reshape(2, zones)

    # Within a zone, every store moves by the same fraction of what it can.
    raising = np.clip(ratio(raised, can_raise, 0.0), 0, 1)[headroom.zone]
    lowering = np.clip(ratio(lowered, can_lower, 0.0), 0, 1)[headroom.zone]
    return power + raising * (most - power) - lowering * (power - least)
