"""A battery or a bank in a PyPSA network, with the same dynamics as ours.

PyPSA's store obeys e_t = (1 − loss)^h·e_{t−1} − h·p_t for snapshots of h hours. With
(1 − loss)^h = γ and e = X·h/δ that is equation (1). The store may run negative, and a link gives
it its two power limits. PyPSA reports 0 for a snapshot that it has not solved, so one more store,
which always holds a kWh, shows which snapshots have results.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.errors import InputError, SolveError, require_positive, suggest, warn
from ..base.tolerances import AUDIT_SLACK
from ..delivery.notes import note
from ..model.bounds import StoreBounds, bounds_of
from ..model.held import Held
from ..model.reserve import SIGNS, called_rows, most_reserve, stored_by_call
from ..model.weather_battery import AnyBattery, period_of
from .inputs import (
    Batteries,
    battery_list,
    checked_call,
    checked_first_step,
    checked_steps,
    initial_states,
    warn_beyond_certificate,
)
from .pypsa_hooks import decay_between_windows, keep_quick_limits
from .pypsa_network import (
    BALANCE,
    CALLS,
    CARRIER,
    MARK_MWH,
    QUICK,
    QUICK_FLOOR,
    add_bus,
    periods_of,
    require_plain,
    snapshot_hours,
    snapshots_that_end_days,
    solved_snapshots,
)

__all__ = ["CARRIER", "AddedBattery", "add_battery", "decay_between_windows", "keep_quick_limits"]

_LEAST_KEPT = 1e-6  # in an hour; 1 − loss holds too few digits for less
_HOOK = "Roll with extra_functionality=decay_between_windows."


@dataclass(frozen=True, eq=False, repr=False)
class AddedBattery:
    """Reads a solved network in our signs and units: one column for each battery.

    A snapshot that has not been solved reads NaN. If none has, or the last solve failed, reading
    raises `SolveError`. `Bank.follow` and `FleetControl` take this object as a schedule.

    Attributes
    ----------
    network, names
        The PyPSA network, and the name of each battery's bus, link and store in it.

    Examples
    --------
    >>> import pypsa
    >>> from esbm_grid import example_fleet, sbm
    >>> network = pypsa.Network()
    >>> _ = network.add("Bus", "town")
    >>> add_battery(network, sbm(example_fleet()), "town").names
    ['tcl 0']
    """

    network: Any
    names: list[str]
    _state_per_energy: Floats
    _bounds: StoreBounds
    _initial: Floats
    _mark: str
    _first_step: int = 0
    _batteries: tuple[AnyBattery, ...] = ()
    _neutral: bool = False
    _hold: int = 1

    @property
    def power_mw(self) -> pd.DataFrame:
        """U, the extra consumption."""
        return self._results()[0]

    @property
    def state_mwh(self) -> pd.DataFrame:
        """X after each snapshot."""
        return self._results()[1]

    @property
    def reserve_shed_mw(self) -> pd.DataFrame:
        """What each battery holds from each snapshot, to shed. It needs `hold_reserve`."""
        return self._reserve("shed")

    @property
    def reserve_add_mw(self) -> pd.DataFrame:
        """The same, to add."""
        return self._reserve("add")

    def hold_reserve(self, network: Any, snapshots: Any, minutes: float) -> tuple[Any, Any]:
        """Let the batteries hold reserve. Call it in your ``extra_functionality``.

        Parameters
        ----------
        network, snapshots
            Given by PyPSA.
        minutes : float
            How long a call lasts, rounded up to whole snapshots. A reserve that would outlast the
            `snapshots` is zero.

        Returns
        -------
        tuple of linopy expressions
            The MW held from each snapshot to shed, and to add, for your own requirement.

        Examples
        --------
        >>> import pypsa
        >>> from esbm_grid import Battery
        >>> network = pypsa.Network(snapshots=range(3))
        >>> _ = network.add("Bus", "town")
        >>> _ = network.add("Generator", "grid", bus="town", p_nom=20, marginal_cost=9)
        >>> tcl = add_battery(network, Battery(4, 4, 2, 0), "town")
        >>> def two_hours(network, snapshots):
        ...     shed, add = tcl.hold_reserve(network, snapshots, minutes=120)
        ...     network.model.add_constraints(shed.isel(snapshot=0) == 1, name="reserve")
        >>> _ = network.optimize(extra_functionality=two_hours, log_to_console=False)
        >>> float(tcl.reserve_shed_mw.iloc[0, 0])
        1.0
        """
        model = network.model
        steps = network.snapshots.get_indexer(snapshots)
        snapshot_minutes = 60 * snapshot_hours(network)
        require_positive("the reserve's minutes", minutes)
        # A call may begin in the last of the batteries' steps that a snapshot holds.
        minutes += snapshot_minutes * (1 - 1 / self._hold)
        call_steps = checked_call(self._batteries, minutes, snapshot_minutes, len(steps))
        network.meta.setdefault(CALLS, {})[self.names[0]] = call_steps
        bounds = self._bounds[steps]
        stored_h = stored_by_call(bounds, call_steps)
        power = model["Link-p"].sel(name=self.names)
        cells = power.labels.transpose("snapshot", "name")

        def labelled(values: Floats) -> Any:
            """Snapshots × batteries, with the coordinates that linopy needs."""
            return cells.copy(data=np.array(values, dtype=float))

        state = model["Store-e"].sel(name=self.names) * labelled(self._state_per_energy[steps])
        limits = StoreBounds(*map(labelled, bounds.by_name().values()))
        may_hold = np.zeros(len(steps), dtype=bool)
        for period in periods_of(snapshots):
            may_hold[period.start : max(period.stop - call_steps + 1, period.start)] = True
        most_mw = labelled((bounds.up + bounds.down) * may_hold[:, None])
        totals = []
        for direction, sign in SIGNS.items():
            name = self._reserve_name(direction)
            held = model.add_variables(0 * most_mw, most_mw, name=f"Link-{name}")
            totals.append(held.sum("name"))
            for lag, by_first_step in enumerate(stored_h):
                # These rows stand at the snapshot that lies `lag` after the call began.
                moved_h = labelled(np.roll(by_first_step, lag, axis=0))
                called = (1 * held).shift(snapshot=lag).fillna(0)
                rows = called_rows(sign, limits, moved_h, power, state, called)
                for number, (used, room) in enumerate(rows):
                    model.add_constraints(used <= room, name=f"{name} {lag}.{number}")
        return totals[0], totals[1]

    def _reserve_name(self, direction: str) -> str:
        """PyPSA keeps a variable named "Link-…" among the links' results, under that name."""
        return f"{self.names[0]} reserve {direction}".replace("-", " ")

    def _reserve(self, direction: str) -> pd.DataFrame:
        power, state = self._results()
        name = self._reserve_name(direction)
        last = getattr(self.network, "_model", None)
        held = self.network.links_t.get(name)
        if held is None or (last is not None and f"Link-{name}" not in last.variables):
            raise SolveError("the last solve held no reserve. Call hold_reserve in its hook.")
        held = held.reindex(columns=self.names, fill_value=0.0).where(power.notna())
        if (call_steps := self.network.meta.get(CALLS, {}).get(self.names[0])) is None:
            return held

        # A later window may have planned anew the steps that an earlier one's reserve rested on.
        schedule = (np.nan_to_num(power.to_numpy()), np.nan_to_num(state.to_numpy()))
        return held.clip(upper=most_reserve(SIGNS[direction], self._bounds, *schedule, call_steps))

    def _results(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        network = self.network
        require_plain(network)
        solved = solved_snapshots(network, self._mark)
        last = getattr(network, "_model", None)
        if last is not None and last.status not in ("ok", "initialized"):
            raise SolveError(f"PyPSA's last solve ended '{last.termination_condition}'. Mend it.")
        if not solved.any():
            raise SolveError("the network holds no results for the battery. Optimise it first.")
        power, energy = (
            table.reindex(columns=self.names, fill_value=0.0).where(solved, axis=0)
            for table in (network.links_t.p0, network.stores_t.e)
        )
        if len(power) != len(self._bounds):
            raise InputError("the snapshots have changed. Set them before add_battery.")
        if power[solved].isna().any(axis=None):
            raise SolveError(
                "a power flow has replaced the battery's results. Optimise again, and call "
                "network.optimize.fix_optimal_dispatch() before pf or lpf."
            )
        state = energy * self._state_per_energy
        self._require_dynamics(power.to_numpy(), state.to_numpy(), int(solved.argmax()))
        self._require_quick_limits(power.to_numpy(), state.to_numpy())
        if self._neutral:
            self._require_neutral(power.to_numpy())
        # With several investment periods, each one's dates decide where it begins.
        first_step = self._first_step if len(periods_of(network.snapshots)) == 1 else None
        note(power, 60 * snapshot_hours(network), first_step, self._initial, self._hold)
        return power, state

    def _require_dynamics(self, power: Floats, state: Floats, first: int) -> None:
        before = np.roll(state, 1, axis=0)
        before[first] = self._initial
        implied = self._bounds.gamma * before + self._bounds.delta * power
        broken = np.asarray(
            np.any(np.abs(implied - state) > AUDIT_SLACK * (1 + np.abs(state)), axis=1)
        )
        if broken[first]:
            warn(f"the solved battery does not start from initial_mwh. {_HOOK}")
        if broken[first + 1 :].any():
            at = self.network.snapshots[first + 1 + broken[first + 1 :].argmax()]
            raise SolveError(
                f"at {at} the battery's state does not follow from the step before, so the devices "
                f"could not deliver these results. {_HOOK}"
            )

    def _require_quick_limits(self, power: Floats, state: Floats) -> None:
        bounds = self._bounds
        if bounds.quick is None:
            return
        felt = state + bounds.quick * power
        if (np.maximum(bounds.low - felt, felt - bounds.high) > AUDIT_SLACK).any():
            raise SolveError(
                "the results pass the battery's quick limits, so the devices could not deliver "
                "them. Solve with extra_functionality=keep_quick_limits."
            )

    def _require_neutral(self, power: Floats) -> None:
        hours = snapshot_hours(self.network)
        net_mwh = np.cumsum(power.sum(axis=1))[snapshots_that_end_days(self.network)] * hours
        if (np.abs(net_mwh) > AUDIT_SLACK).any():
            raise SolveError(f"the battery's power does not sum to zero over each day. {_HOOK}")

    def __repr__(self) -> str:
        return f"AddedBattery({', '.join(self.names)})"


def add_battery(
    network: Any,
    batteries: Batteries,
    bus: str,
    *,
    name: str = "tcl",
    initial_mwh: ArrayLike | None = None,
    first_step: int | None = None,
    quick: bool = False,
    neutral: bool = False,
) -> AddedBattery:
    """Add a bus, a link and a store for each battery to a PyPSA network.

    An ESBM that is used past its horizon or away from rest raises a `DataWarning`.

    Parameters
    ----------
    network : pypsa.Network
        With its snapshots set, and their weightings equal to the step in hours. That may be a
        whole multiple of the batteries' own. Networks with scenarios are refused.
    batteries : Battery, Bank, Announcement or list
        Any batteries, with or without weather.
    bus : str
        Where the fleet is connected. Keep its baseline in that bus's load.
    name : str
        The start of the new components' names.
    initial_mwh : float or array, optional
        Each battery's state before the first snapshot. By default at rest, or as announced.
    first_step : int, optional
        For batteries with weather, the step of their forecast at which the snapshots begin. By
        default, the dates decide if both have any, and else it is 0.
    quick : bool
        PyPSA's components cannot hold a quick part, so such a battery enters as the plain one that
        fits inside it, with a warning. With `quick`, it enters whole, and you must solve with
        ``extra_functionality=keep_quick_limits``.
    neutral : bool
        Whether the power must sum to zero over each 24 hours, and each battery end no emptier
        than it began. Without that, a model that pays for energy saves by leaving rooms warm.

    Returns
    -------
    AddedBattery
        Its `power_mw` and `state_mwh` read the results once the network is solved, and its
        `hold_reserve` adds reserve.

    Examples
    --------
    >>> import pypsa
    >>> from esbm_grid import causal_bank, example_fleet
    >>> network = pypsa.Network()
    >>> _ = network.add("Bus", "town")
    >>> add_battery(network, causal_bank(example_fleet(), step_minutes=60), "town")
    AddedBattery(tcl 0)
    """
    units = battery_list(batteries)
    bus = str(bus)
    steps = len(network.snapshots)
    require_plain(network)
    if bus not in network.buses.index:
        raise InputError(
            f"the PyPSA network has no bus '{bus}'. {suggest(bus, network.buses.index)}"
        )
    hours = snapshot_hours(network)
    try:
        step, hold = checked_steps(units, 60 * hours, [])
    except InputError as error:
        raise InputError(
            f"{error} Or set network.snapshot_weightings to its step, in hours."
        ) from None
    bounds, first_steps = _bounds_by_period(network, units, step, hold, first_step)
    states = initial_states(units, initial_mwh, step, first_steps[0])
    if len(first_steps) > 1 and states.any() and (period_of(units) or neutral):
        raise InputError("each investment period starts at rest. Drop initial_mwh, or solve one.")
    if bounds.quick is not None and quick and hold > 1:
        raise InputError("quick=True needs snapshots of the batteries' own step. Leave it out.")
    if bounds.quick is not None and not quick:
        remedy = "pass quick=True and solve with extra_functionality=keep_quick_limits"
        remedy = remedy if hold == 1 else "use battery_block"
        warn(f"PyPSA gets the plain battery that fits inside this one. For all of it, {remedy}.")
        bounds = _plain_inside(bounds, states)
    if hold > 1:
        bounds = Held.of(bounds, hold).inside(states)
    names = [f"{name} {k}" for k in range(len(units))]
    mark = f"{name} solved"
    counter = f"{name} net energy"
    taken: tuple[Any, ...] = (network.buses.index, network.links.index, network.stores.index)
    taken += (network.generators.index,)
    if any(index.isin([*names, mark, counter]).any() for index in taken):
        raise InputError(f"the PyPSA network already has components named '{name} …'. Give a name.")
    warn_beyond_certificate(units, hold * steps, states)
    if CARRIER not in network.carriers.index:
        network.add("Carrier", CARRIER)
    stretch, kept = _stretched(bounds, hours)
    scale = stretch * hours / bounds.delta[0]
    efficiency = stretch * (bounds.delta / bounds.delta[0])
    floor = bounds.low
    counted = {}
    if neutral:
        ends = [period.stop - 1 for period in periods_of(network.snapshots)]
        floor = bounds.low.copy()
        floor[ends] = np.maximum(floor[ends], states)
        counted = {"bus2": counter, "efficiency2": 1.0}
        _add_counter(network, counter, mark, (bounds.up + bounds.down).sum() * hours)

    def each(values: Floats) -> Any:
        changes = period_of(units) or np.ptp(values)
        return pd.Series(values, network.snapshots) if changes else values[0]

    for k, label in enumerate(names):
        own = bounds[:, k]
        rating = np.abs([own.up, own.down]).max() or 1.0
        size = (np.maximum(own.high, -own.low) * scale[:, k]).max()
        start = states[k] * hours / bounds.delta[0, k]
        first = start * (1.0 if not start or _pypsa_decays_initial_state() else kept[0, k])
        add_bus(network, label)
        network.add(
            "Link", label, bus0=bus, bus1=label, carrier=CARRIER, p_nom=rating,
            p_max_pu=each(own.up / rating), p_min_pu=each(-own.down / rating),
            efficiency=each(efficiency[:, k]), **counted,
        )  # fmt: skip
        network.add(
            "Store", label, bus=label, carrier=CARRIER, e_nom=size, e_initial=first,
            e_min_pu=each(floor[:, k] * scale[:, k] / (size or 1.0)),
            e_max_pu=each(own.high * scale[:, k] / (size or 1.0)),
            standing_loss=each(1 - kept[:, k] ** (1 / hours)),
        )  # fmt: skip
        network.meta.setdefault(CARRIER, {})[label] = [mark, float(start), float(first)]
        if own.quick is not None:
            network.meta.setdefault(QUICK, {})[label] = (own.quick * scale[:, k]).tolist()
            network.meta.setdefault(QUICK_FLOOR, {})[label] = (own.low * scale[:, k]).tolist()
    network.add(
        "Store", mark, bus=names[0], carrier=CARRIER, e_nom=MARK_MWH, e_min_pu=1.0, e_cyclic=True
    )
    return AddedBattery(
        network, names, 1 / scale, bounds, states, mark, first_steps[0], units, neutral, hold
    )


def _bounds_by_period(
    network: Any,
    units: tuple[AnyBattery, ...],
    step_minutes: float,
    hold: int,
    first_step: int | None,
) -> tuple[StoreBounds, list[int]]:
    """The bounds in each of the batteries' steps, and each period's first step of the weather.

    Under weather, each investment period finds its own dates, and starts at rest.
    """
    parts = []
    first_steps = []
    for period in periods_of(network.snapshots):
        times = network.snapshots[period].get_level_values(-1)
        first_steps.append(checked_first_step(units, times, first_step, "the snapshots", hold))
        parts.append(bounds_of(units, step_minutes, hold * len(times), first_steps[-1]).by_name())
    bounds = StoreBounds(*[np.vstack([part[name] for part in parts]) for name in parts[0]])
    if period_of(units):
        bounds.gamma[[hold * period.start for period in periods_of(network.snapshots)[1:]]] = 0.0
    return bounds, first_steps


def _add_counter(network: Any, counter: str, mark: str, most_mwh: float) -> None:
    """A lossless store that sums the links' power, and must be empty at each day's end."""
    is_free = pd.Series(1.0, network.snapshots)
    is_free.iloc[snapshots_that_end_days(network)] = 0.0
    add_bus(network, counter)
    network.add(
        "Store", counter, bus=counter, carrier=CARRIER, e_nom=most_mwh,
        e_min_pu=-is_free, e_max_pu=is_free,
    )  # fmt: skip
    network.meta.setdefault(CARRIER, {})[counter] = [mark, 0.0, 0.0]


def _plain_inside(bounds: StoreBounds, start: Floats) -> StoreBounds:
    """A start away from rest may lie beyond the narrower range, so that range moves with it."""
    power, states = bounds.resting(start)
    inside = bounds.around(power, start).without_quick()
    powers = (inside.up + power, inside.down - power)
    return StoreBounds(
        *powers, inside.low + states, inside.high + states, inside.gamma, inside.delta
    )


def _stretched(bounds: StoreBounds, hours: float) -> tuple[Floats, Floats]:
    """A factor on the store's energy in each step, and the share of it that is then kept.

    Where a battery forgets nearly all in one step, the factor keeps that share representable.
    """
    stretch = np.ones(bounds.gamma.shape)
    kept = np.where(bounds.gamma > 1e-9, bounds.gamma, 0)
    least = _LEAST_KEPT**hours
    if (kept[kept > 0] >= least).all() or not np.ptp(kept, axis=0).any():
        return stretch, kept
    for step in range(len(kept)):
        before = stretch[step - 1] if step else 1.0
        stretch[step] = np.maximum(
            before * least * (kept[step] > 0) / np.maximum(kept[step], 1e-9), 1
        )
        kept[step] *= stretch[step] / before
    return stretch, kept


@cache
def _pypsa_decays_initial_state() -> bool:
    """Whether the installed PyPSA applies standing loss to `e_initial`. Asked, not assumed."""
    import pypsa

    probe = pypsa.Network()
    probe.add("Carrier", "AC")
    probe.add("Bus", "bus")
    probe.add("Store", "store", bus="bus", e_nom=1, e_initial=1, standing_loss=0.5, marginal_cost=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about defaults that the probe does not use
        right = probe.optimize.create_model().constraints[BALANCE].rhs
    return bool(abs(right).max() < 1)
