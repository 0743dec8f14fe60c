"""A bank's best schedule for prices or a peak, which leaves no debt unpaid.

Every row must end the period with no less energy stored than under its thermostat, counting what
it has written off. That, and any further wish, makes the schedule an LP. Its many conditions on
single rows join the LP only when a solution breaks them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base import lp
from ..base.arrays import Floats, Ints, chunks, group_sum, inverse, positive_part
from ..base.tolerances import DEBT_SLACK, FLOW_SLACK_MW
from ..causal.sharing import FleetBatteries
from ..model.bounds import StoreBounds, bounds_of
from ..model.programme import level_programme, pin_peak_then_price, solved_lazily
from .arbitrage import cheapest, saving_of
from .buy_back import BuyBack
from .row_states import RowStates

WINDOW_DAYS = 14  # a longer period is planned in parts that end at rest, as one LP would be slow
_ROWS_A_ROUND = 32  # most debts vanish once the worst few are forbidden


@dataclass(frozen=True, eq=False)
class Wishes:
    """What a schedule must keep besides the bank's limits and the end condition.

    With `shift_only`, the rooms are on average no nearer the cheap edge of their band than under
    their thermostats. With `load_mw`, that load keeps its peak, or gets its `lowest_peak`.
    """

    shift_only: bool = False
    load_mw: Floats | None = None
    lowest_peak: bool = False


@dataclass(frozen=True, eq=False)
class BankSchedule:
    """Steps × batteries of instructions, and last steps × rows of kW that buy debts back.

    `debt_mwh` is what is left to buy back after the period, and `debt_cost` the charge for it.
    """

    bank: FleetBatteries
    power_mw: Floats
    buy_back_kw: Floats
    debt_mwh: float = 0.0
    debt_cost: float = 0.0

    @property
    def buy_back_mw(self) -> Floats:
        """The fleet's total in every step."""
        total = self.buy_back_kw @ self.bank.fleet.count / 1e3
        return np.concatenate([np.zeros(len(self.power_mw) - len(total)), total])

    @property
    def total_mw(self) -> Floats:
        return np.asarray(self.power_mw.sum(axis=1) + self.buy_back_mw)

    def saving(self, prices: Floats) -> float:
        return saving_of(self.total_mw[:, None], prices, self.bank.step_minutes) - self.debt_cost


def best_schedule(
    bank: FleetBatteries,
    prices: Floats,
    wishes: Wishes | None = None,
    windows: list[slice] | None = None,
) -> BankSchedule:
    """The cheapest schedule within the `wishes`. Each of `windows` starts at rest."""
    steps = len(prices)
    bounds = bounds_of(bank, bank.step_minutes, steps)
    wishes = wishes or Wishes()
    if bank.carry is None and wishes.load_mw is None and not wishes.shift_only:
        # Nothing is written off, so X ≥ 0 at the end says it all.
        return BankSchedule(bank, cheapest(bounds, prices), np.zeros((0, len(bank.fleet))))

    if windows is None:
        length = max(round(WINDOW_DAYS * 1440 / bank.step_minutes), 1)
        windows = chunks(steps, length)
        if len(windows) > 1:  # a short rest of the period joins the part before it
            windows[-2:] = [slice(windows[-2].start, steps)]
    buy_back = BuyBack(bank, steps)
    powers = []
    earlier_kwh = np.zeros(len(bank.fleet))
    for window in windows:
        programme = _Window(bank, bounds, window, wishes, buy_back, earlier_kwh)
        powers.append(programme.optimise(prices[window]))
        earlier_kwh = earlier_kwh + programme.final_kwh
    buy_back_kw = np.tile(programme.buy_back_kw, (buy_back.steps, 1))
    schedule = BankSchedule(bank, np.vstack(powers), buy_back_kw)
    if not buy_back.charged:
        return schedule
    debt_mwh = float(schedule.buy_back_mw.sum()) * bank.step_minutes / 60
    debt_cost = debt_mwh * buy_back.price(prices[window])
    return replace(schedule, buy_back_kw=buy_back_kw[:0], debt_mwh=debt_mwh, debt_cost=debt_cost)


class _Window:
    """One window. Its columns are those of `level_programme`, and each battery's buy-back.

    `earlier_kwh` is what the windows before it leave in each device at the period's end.
    """

    def __init__(
        self,
        bank: FleetBatteries,
        period: StoreBounds,
        window: slice,
        wishes: Wishes,
        buy_back: BuyBack,
        earlier_kwh: Floats,
    ) -> None:
        self._bank = bank
        self._wishes = wishes
        self._buy_back = buy_back
        self._window = slice(window.start, min(window.stop, len(period)))
        self._last_hour = np.arange(self._window.stop - buy_back.steps, self._window.stop)
        self._rows = RowStates(bank, len(period), self._window)
        self._earlier_kwh = earlier_kwh
        self.buy_back_kw = np.zeros(len(bank.fleet))
        self.final_kwh = np.zeros(len(bank.fleet))

        # The period ends with X ≥ 0. Earlier windows, and months with a peak, end at rest.
        self._bounds = period[self._window]
        self._steps, size = self._bounds.up.shape
        is_last = self._window.stop == len(period)
        end = (0.0, np.inf if is_last and not wishes.lowest_peak else 0.0)
        self._buys_back = is_last and self._steps >= buy_back.steps and bool(buy_back.able.any())

        # The level is the peak: load + ΣU + buy-back ≤ L.
        no_limit = np.full(self._steps, np.inf)
        load_mw = -no_limit if wishes.load_mw is None else wishes.load_mw[self._window]
        rest = np.zeros(size)
        self._highs = level_programme(
            self._bounds, (rest, rest), (-no_limit, -load_mw), float(wishes.lowest_peak), end
        )
        cells = self._steps * size
        self._states = cells + size + np.arange(cells, dtype=np.int32)
        self._level = self._highs.getNumCol() - 1
        if wishes.load_mw is not None and not wishes.lowest_peak:
            self._highs.changeColBounds(self._level, wishes.load_mw.max(), wishes.load_mw.max())

        self._bought = self._level + 1 + np.arange(size if self._buys_back else 0, dtype=np.int32)
        last_totals = cells + np.arange(self._steps, dtype=np.int32)[-buy_back.steps :]
        for _ in self._bought:
            self._highs.addCol(0, 0, np.inf, len(last_totals), last_totals, np.ones(buy_back.steps))
        if wishes.shift_only:
            self._only_shift()

    def optimise(self, prices: Floats) -> Floats:
        """Steps × batteries of power. It also sets `buy_back_kw` and `final_kwh`."""
        powers = np.arange(len(self._states), dtype=np.int32)
        if self._wishes.lowest_peak:
            pin_peak_then_price(self._highs, self._level, self._solve()[0], powers, prices)
        else:
            self._highs.changeColsCost(len(powers), powers, prices.repeat(len(self._bank)))
        price = self._buy_back.price(prices) * self._buy_back.steps
        self._highs.changeColsCost(
            len(self._bought), self._bought, np.full(len(self._bought), price)
        )
        return self._solve()[1]

    def _only_shift(self) -> None:
        """The mean stored energy is not negative: in °C a device, and by what its leak costs.

        The second keeps hot tanks, which lose little heat, from making up for warm rooms.
        """
        fleet = self._bank.fleet
        rooms = self._rows.rooms
        for weights in (fleet.count / rooms.kwh_per_c, fleet.count * rooms.rate_per_h):
            coefficients = self._rows.mean_sum(weights)
            self._require(coefficients / (np.abs(coefficients).max() or 1.0), at_least=0.0)

    def _solve(self) -> tuple[float, Floats]:
        """The level and the powers, once no condition on the rows is broken."""
        return solved_lazily(self._highs, self._bounds, self._add_broken)

    def _add_broken(self, level: float, power_mw: Floats, states: Floats) -> None:
        bought_mw = lp.solution(self._highs)[self._bought]
        final_kwh = self.final_kwh = self._rows.final_kwh(states[1:])
        self._forbid_debts(final_kwh)
        if not self._buys_back:
            return
        self.buy_back_kw = self._buy_back.needed_kw(final_kwh)
        self._charge_for_debts(final_kwh, bought_mw)
        if self.buy_back_kw.any() and not self._buy_back.charged:
            self._leave_room(states)
            self._keep_lines(final_kwh, states)

    def _forbid_debts(self, final_kwh: Floats) -> None:
        """A row that cannot buy back may owe nothing."""
        storage_kwh = self._bank.fleet.storage_kwh
        unable = ~(self._buy_back.able & self._buys_back)
        for row in _worst(-final_kwh * unable / storage_kwh):
            self._require_of_row(row, self._rows.at_end[:, row] / storage_kwh[row], at_least=0.0)

    def _leave_room(self, states_mwh: Floats) -> None:
        """With its buy-back on top, each row keeps its rating and its band."""
        fleet = self._bank.fleet
        buy_back = self._buy_back
        rows = self._rows
        last_hour = self._last_hour
        most_kw, most_kwh = buy_back.room
        leak = rows.rooms.gamma ** (last_hour[-1] - last_hour)[:, None]
        most_kwh = most_kwh - self._earlier_kwh * inverse(leak)

        power_kw = np.array([self._power_kw(step, states_mwh) for step in last_hour])
        over_rating = (power_kw + self.buy_back_kw - most_kw) / fleet.p_rated_kw
        stored_kwh = rows.stored_kwh(states_mwh[1:], buy_back.steps)
        stored_kwh += self.buy_back_kw * buy_back.kwh_per_kw_by_step
        over_band = (stored_kwh - most_kwh) / fleet.storage_kwh

        # A row's buy-back is at least −final/kwh_per_kw, which is linear in X.
        for row in _worst(np.maximum(over_rating, over_band).max(axis=0) * (self.buy_back_kw > 0)):
            bought = -rows.at_end[:, row] / buy_back.kwh_per_kw[row]
            if over_rating[:, row].max() > over_band[:, row].max():
                at = over_rating[:, row].argmax()
                used = bought + self._of_two_states(
                    last_hour[at], rows.drawn_in(last_hour[at])[:, row]
                )
                most, unit = most_kw[at, row], fleet.p_rated_kw[row]
            else:
                at = over_band[:, row].argmax()
                left = rows.left_after(last_hour[at], slice(row, row + 1))[:, 0]
                used = bought * buy_back.kwh_per_kw_by_step[at, row] + left
                most, unit = most_kwh[at, row], fleet.storage_kwh[row]
            self._require_of_row(row, -used / unit, at_least=-max(most, 0.0) / unit)

    def _power_kw(self, step: int, states_mwh: Floats) -> Floats:
        """What a device of each row adds in `step`. The states begin before the window."""
        around = states_mwh[step - self._window.start :][:2, self._bank.group]
        return np.asarray((self._rows.drawn_in(step) * around).sum(axis=0))

    def _of_two_states(self, step: int, before_and_after: Floats) -> Floats:
        """Coefficients for all the window's states, from those for the two around `step`."""
        coefficients = np.zeros((self._steps + 1, *before_and_after.shape[1:]))
        coefficients[step - self._window.start :][:2] = before_and_after
        return coefficients[1:]  # the window starts at rest

    def _mw_per_kwh_owed(self, final_kwh: Floats) -> Floats:
        """For the rows that now buy back, the MW that each kWh of a device's debt takes."""
        owing = self._buy_back.able & (final_kwh < 0)
        return np.asarray(owing * self._bank.fleet.count / 1e3 / self._buy_back.kwh_per_kw)

    def _charge_for_debts(self, final_kwh: Floats, bought_mw: Floats) -> None:
        """A battery's buy-back is convex in X, so it is at least what these rows' debts take."""
        weights = self._mw_per_kwh_owed(final_kwh)
        needed_mw = group_sum(self._bank.group, -final_kwh * weights, len(self._bank))
        for battery in np.flatnonzero(needed_mw > bought_mw + FLOW_SLACK_MW):
            coefficients = self._rows.final_sum(weights * (self._bank.group == battery))
            self._require(coefficients, at_least=0.0, plus=self._bought[battery])

    def _keep_lines(self, final_kwh: Floats, states_mwh: Floats) -> None:
        """The bank keeps the lines by itself. With the buy-back on top, it must be told to."""
        factors_by_side, headroom_by_step = self._buy_back.lines
        nets = self._buy_back.headroom.nets
        mw_per_kw = self._bank.fleet.count / 1e3
        owed = self._mw_per_kwh_owed(final_kwh)
        for side, factors in enumerate(factors_by_side):
            if not positive_part(factors) @ owed:
                continue
            of_buy_back = -self._rows.final_sum(positive_part(factors) * owed)
            for step, headroom_mw in zip(self._last_hour, headroom_by_step[:, side], strict=True):
                counted = nets or factors * self._power_kw(step, states_mwh) > 0
                by_battery = self._rows.by_battery(factors * mw_per_kw * counted)
                flow = of_buy_back + self._of_two_states(
                    step, self._rows.drawn_in(step) @ by_battery
                )
                if (flow * states_mwh[1:]).sum() > headroom_mw + FLOW_SLACK_MW:
                    self._require(-flow, at_least=-headroom_mw)

    def _require_of_row(self, row: int, of_its_battery: Floats, at_least: float) -> None:
        coefficients = np.zeros((self._steps, len(self._bank)))
        coefficients[:, self._bank.group[row]] = of_its_battery
        self._require(coefficients, at_least)

    def _require(self, coefficients: Floats, at_least: float, plus: int | None = None) -> None:
        """Add the row Σ coefficients·X, `plus` one more column, ≥ `at_least`."""
        used = np.flatnonzero(coefficients)
        columns = self._states[used]
        values = coefficients.ravel()[used]
        if plus is not None:
            columns = np.append(columns, plus).astype(np.int32)
            values = np.append(values, 1.0)
        self._highs.addRow(at_least, np.inf, len(columns), columns, values)


def _worst(excess: Floats) -> Ints:
    """The rows with the largest `excess`, as a share of their size, if it is more than rounding."""
    worst = np.argsort(-excess)[:_ROWS_A_ROUND]
    return worst[excess[worst] > DEBT_SLACK]
