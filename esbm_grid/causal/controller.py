"""Carries out a bank's instructions on its devices, one step at a time."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, Ints, chunks, finite_floats
from ..base.errors import InputError, warn
from ..base.tolerances import INSTRUCTION_SLACK
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.rooms import Deviation
from ..model.states import BatteryStates
from ..model.thermostats import Thermostats
from ..model.weather_battery import AnyBattery
from .announcement import Announcement
from .sharing import drift_of

_CHUNK = 16_384  # rows handled at once, so that the working arrays stay in cache


class Shared(Protocol):
    """What a controller needs of a bank."""

    @property
    def batteries(self) -> Sequence[AnyBattery]: ...
    @property
    def fleet(self) -> Fleet: ...
    @property
    def group(self) -> Ints: ...
    @property
    def share(self) -> Floats: ...
    @property
    def carry(self) -> Floats | None: ...
    @property
    def shares_change(self) -> bool: ...
    @property
    def forecast(self) -> Forecast: ...
    @property
    def step_minutes(self) -> float: ...
    def renewed(self, controller: Controller, temperature_c: Any, weather: Any) -> Any: ...


class Controller:
    """Turns each step's instructions into every device's power, by the bank's certified rule.

    Parameters
    ----------
    bank : Bank
        From `causal_bank`. `Bank.controller` is the usual way to get a controller.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet
    >>> controller = causal_bank(example_fleet()).controller()
    >>> low, high = controller.bounds_mw()
    >>> controller.step(high).shape
    (4,)
    """

    def __init__(self, bank: Shared) -> None:
        self._earlier_steps = 0
        #: The part of the inherited energy that readings showed, and no instruction caused.
        self._measured_kwh: Floats | float = 0.0
        #: Whether a reading has shown heat from elsewhere in a room with two masses.
        self.masses_unknown = False
        self._follow(bank)

    def _follow(self, bank: Shared) -> None:
        self.bank = bank
        self._states = BatteryStates(bank.batteries, bank.step_minutes)
        self._rows = Deviation(bank.fleet, bank.step_minutes, bank.forecast.weather)
        self._row_gamma = self._rows.rooms.gamma
        self._row_delta = self._rows.rooms.delta
        self._kw_per_mw = 1e3 / bank.fleet.count
        self._by_power, self._by_state = self._rule(0)

        # In the plainest case, a row's state follows from its battery's. Otherwise it is summed up.
        self._shares_change = bank.shares_change
        writes_off = bank.carry is not None
        self._sums_up = writes_off or bank.fleet.two_masses or bank.fleet.cop_varies
        self._reference: Thermostats | None = None  # made when temperatures are first asked for

        # After an announcement, instructions count from a path in the bank's batteries.
        self._announced: BatteryStates | None = None
        self._offset_mw = np.zeros((0, len(bank.batteries)))

    def _rule(self, step: int) -> tuple[Floats, Floats]:
        """u = (share·X_t − carry·X_{t−1})/δ, as kW a device for each MW of U and MWh of X_{t−1}."""
        bank = self.bank
        if bank.carry is None:  # nothing is written off
            share = bank.share
            carry = share * self._row_gamma
        elif bank.shares_change:
            share = bank.share[step]
            carry = bank.carry[step]
        else:
            share = bank.share
            carry = bank.carry
        now = self._states.limits.at(step)
        drift = drift_of(share, carry, now.gamma[bank.group], now.delta[bank.group])
        return share * self._kw_per_mw, drift * self._kw_per_mw

    @property
    def steps_done(self) -> int:
        return self._earlier_steps + self.steps_in_bank

    @property
    def steps_in_bank(self) -> int:
        """The steps since `bank` began, which is anew with each announcement."""
        return self._states.steps_done

    @property
    def unexplained_kwh(self) -> Floats:
        """What is left in a device of each row of the surprises in earlier readings."""
        return np.asarray(self._measured_kwh * self._row_gamma**self.steps_in_bank)

    @property
    def state_mwh(self) -> Floats:
        """X of each battery."""
        return (self._announced or self._states).state.copy()

    @property
    def state_kwh(self) -> Floats:
        """The energy that one device of each row has stored, beyond what the baseline would."""
        return self._rows.stored_kwh.copy() if self._sums_up else self.in_batteries_kwh

    @property
    def in_batteries_kwh(self) -> Floats:
        """The part of `state_kwh` that has not been written off."""
        battery_delta = self._states.limits.at(max(self.steps_in_bank - 1, 0)).delta[
            self.bank.group
        ]
        per_state = self._by_power * self._row_delta / battery_delta
        weather = self.bank.forecast.weather
        if weather is not None and self.bank.fleet.cop_varies and self.steps_in_bank:
            per_state *= self.bank.fleet.relative_cop(weather.temperature_c[self.steps_in_bank - 1])
        return np.asarray(per_state * self._states.state[self.bank.group])

    @property
    def temperature_c(self) -> Floats:
        """Each row's temperature now; under weather, if the forecast came true."""
        return np.asarray(self.temperature_range_c[0])

    @property
    def temperature_range_c(self) -> Floats:
        """Three rows: as forecast, and after the mildest and the hardest weather allowed for."""
        fleet = self.bank.fleet
        warming_c = self._rows.warming_c if self._sums_up else fleet.warming_c(self.state_kwh)
        temperature_c = self._baseline_now().temperature_c + warming_c
        return np.broadcast_to(temperature_c, (3, len(fleet)))

    @property
    def thermostat_range_c(self) -> Floats:
        """The same three rows for thermostats that were never given an instruction."""
        return np.broadcast_to(self._baseline_now().alone_c, (3, len(self.bank.fleet)))

    @property
    def mass_range_c(self) -> Floats:
        """The same for those rooms' second masses."""
        return np.broadcast_to(self._baseline_now().mass_c, (3, len(self.bank.fleet)))

    @property
    def inherited_kwh(self) -> Floats:
        """What is left in a device of each row from the periods before this bank's."""
        return self._baseline_now().inherited_kwh

    @property
    def instructed_kwh(self) -> Floats:
        """What all instructions so far have left in a device of each row, in any bank."""
        return self.state_kwh + self.inherited_kwh - self.unexplained_kwh

    def _baseline_now(self) -> Thermostats:
        if self._reference is None:
            self._reference = self.bank.forecast.reference(self.bank.fleet, self.bank.step_minutes)
        self._reference.run_to(self.steps_in_bank)
        return self._reference

    def bounds_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that each battery can be asked for in the next step, in MW.

        Under weather, zero may lie outside them: a battery whose room is shrinking must be emptied.
        """
        return (self._announced or self._states).bounds()

    def announce(self, temperature_c: ArrayLike, weather: Any = None) -> Announcement:
        """Promise a baseline and certified batteries from measured temperatures, and follow them.

        What the rooms hold takes up a part of their bands, so warm rooms can shed less. The
        batteries start at zero, with limits that say so. What the forecast's error can explain of
        a reading moves the baseline instead.

        Parameters
        ----------
        temperature_c : Series or array
            Each row's temperature now.
        weather : DataFrame or array, optional
            A newer forecast, as for `Driver.announce`.

        Returns
        -------
        Announcement
            For the bank's `announce_steps`, or else the rest of its forecast, or a day.

        Examples
        --------
        >>> from esbm_grid import causal_bank, example_fleet
        >>> fleet = example_fleet()
        >>> controller = causal_bank(fleet, weather=[32] * 6).controller()
        >>> usual, warm = (controller.announce(fleet.setpoint_c + c) for c in (0, 0.2))
        >>> bool(warm.batteries[0].x_min_mwh[2] > usual.batteries[0].x_min_mwh[2])
        True
        """
        renewal = self.bank.renewed(self, temperature_c, weather)
        instructed_kwh = self.instructed_kwh
        self._earlier_steps = self.steps_done
        self._follow(renewal.bank)
        self._measured_kwh = renewal.bank.forecast.inherited.stored_kwh - instructed_kwh
        self._announced = BatteryStates(renewal.batteries, self.bank.step_minutes)
        self._offset_mw = renewal.offset_mw
        self.masses_unknown = renewal.masses_unknown
        announcement: Announcement = renewal.announcement
        return announcement

    def step(self, u_mw: ArrayLike, outdoor_c: float | None = None) -> Floats:
        """Carry out one step.

        Parameters
        ----------
        u_mw : array
            One instruction a battery, in MW above the baseline. One outside `bounds_mw` raises
            `InstructionError`, and changes nothing.
        outdoor_c : float, optional
            The real outdoor temperature. Where the COP follows it and the forecast may be wrong,
            each device needs it to draw its share of heat.

        Returns
        -------
        array
            For one device of each row, the kW to add to what its thermostat would draw. In a bank
            that took over from another, this includes the baseline's recovery of inherited energy.

        Examples
        --------
        >>> from esbm_grid import causal_bank, example_fleet
        >>> fleet = example_fleet()
        >>> print(f"{causal_bank(fleet).controller().step(-2) @ fleet.count:.0f} kW")
        -2000 kW
        """
        forecast = self.bank.forecast
        fleet = self.bank.fleet
        real_c = None if outdoor_c is None else finite_floats("outdoor_c", outdoor_c)
        u_kw = self.deviation_kw(u_mw)
        step = self.steps_in_bank - 1
        if forecast.inherited is not None:
            u_kw += forecast.inherited.recovery_kw[step]
        if forecast.weather is None or not fleet.cop_varies:
            return u_kw
        if real_c is not None:
            expected_cop = fleet.relative_cop(forecast.weather.temperature_c[step])
            return u_kw * expected_cop / fleet.relative_cop(real_c)
        if forecast.error_c and not step:
            warn(
                "these powers hold at the forecast's COP. Give step the real outdoor_c, or the "
                "rooms may pass their bands when the forecast is wrong."
            )
        return u_kw

    def deviation_kw(self, u_mw: ArrayLike) -> Floats:
        """Carry out `u_mw` like `step`, and return each device's kW above the bank's baseline."""
        if self._announced is not None:
            asked_mw = self._announced.admitted(u_mw)
            self._announced.advance(asked_mw)
            u_mw = asked_mw + self._offset_mw[self.steps_in_bank]
        power = self._states.admitted(u_mw)
        state = self._states.state
        if self._shares_change:
            self._by_power, self._by_state = self._rule(self.steps_in_bank)

        u_kw = np.empty(len(self._by_power))
        for rows in chunks(len(u_kw), _CHUNK):
            np.multiply(self._by_power[rows], self._for_rows(power, rows), out=u_kw[rows])
            u_kw[rows] += self._by_state[rows] * self._for_rows(state, rows)

        if self._sums_up:
            self._rows.advance(u_kw)
        self._states.advance(power)
        return u_kw

    def rest_until(self, step: int, state_mwh: Floats | None = None) -> None:
        """Give no instruction before `step`, and then stand at `state_mwh` if that is given.

        Each row then holds its share of its battery's state, and has written nothing off.
        """
        while self.steps_done < step:
            self.deviation_kw(np.zeros(len(self.bank.batteries)))
        if state_mwh is None:
            return
        before = self._states.limits.at(max(step - 1, 0))
        if state_mwh.shape != before.low.shape or not np.allclose(
            state_mwh, state_mwh.clip(before.low, before.high), rtol=0, atol=INSTRUCTION_SLACK
        ):
            raise InputError(
                f"the schedule starts from an initial state of {state_mwh.round(4)} MWh, which "
                "this bank cannot be in. Follow it with the bank that it was made for."
            )
        self._states.state = state_mwh.clip(before.low, before.high)
        fleet, weather = self.bank.fleet, self.bank.forecast.weather
        stored_kwh = self.in_batteries_kwh
        self._rows = Deviation(fleet, self.bank.step_minutes, weather, stored_kwh, first_step=step)

    def _for_rows(self, by_battery: Floats, rows: slice) -> Floats:
        if len(by_battery) == 1:
            return by_battery
        return by_battery.take(self.bank.group[rows], mode="clip")  # which skips a range check

    def __copy__(self) -> Controller:
        """One that goes on from here by itself, to try instructions out."""
        twin = object.__new__(type(self))
        twin.__dict__ = {
            **vars(self),
            "_states": copy.copy(self._states),
            "_announced": copy.copy(self._announced),
            "_rows": copy.copy(self._rows),
            "_reference": copy.copy(self._reference),
        }
        return twin

    def __repr__(self) -> str:
        return f"Controller after {self.steps_done} step(s), at {self.state_mwh.sum():.4g} MWh"
