"""Can a fleet keep its feeder within limits, with which schedule, and how much larger may it be?

Each row is scheduled by itself, knowing the weather, so these are two linear programmes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, inverse
from ..base.errors import InputError, require_positive, silenced
from ..base.tolerances import FLOW_SLACK_MW
from ..delivery.split import DEFAULT_STEP_MINUTES, Split, split_of
from ..model.bounds import StoreBounds
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.limits import LineLimits
from ..model.programme import level_programme, pin_peak_then_price, solved_lazily
from ..model.row_bounds import row_bounds
from ..model.weather import Weather, as_weather

MOST_CELLS = 100_000  # rows × steps
# Times the fleet, for which limits are worked out until they bind. The last is tried repeatedly.
_LARGER_FLEETS = (2, 8, *[64] * 6)
_LIMITS_A_ROUND = 200


@dataclass(frozen=True, eq=False, repr=False)
class Relief:
    """What `relieve` found.

    Attributes
    ----------
    schedule : Split
        Each row's power and temperature, with the least shedding that leaves the least excess.
        It breaks no limit that the thermostats keep, and makes none worse.
    limits : LineLimits
        The limits that were to be kept.
    excess_alone_mw, excess_mw : array
        Steps × limits: by how much each is passed under the thermostats, and under the schedule.
    fit_alone, fit_controlled : float
        How many times the fleet fits within the limits: under its thermostats, and with a schedule.
        It is infinite if no limit would ever bind, and at most what the limits hold for.

    Examples
    --------
    >>> from esbm_grid import LineLimits, example_fleet
    >>> line = LineLimits(("head",), ("6",), [[1.0]], [0], [16])
    >>> relieve(example_fleet(), line, weather=[28] * 6 + [34] * 2 + [28] * 6).kept
    True
    """

    schedule: Split
    limits: LineLimits
    excess_alone_mw: Floats
    excess_mw: Floats
    fit_alone: float
    fit_controlled: float

    @property
    def kept(self) -> bool:
        """Whether the schedule keeps every limit in every step."""
        return bool(self.excess_mw.max(initial=0) <= FLOW_SLACK_MW)

    @property
    def more_devices(self) -> float:
        """How many more devices like the fleet's fit with control than without."""
        if np.isinf(self.fit_controlled):
            return np.inf
        devices = self.schedule.fleet.count.sum()
        return float(np.floor(self.fit_controlled * devices) - np.floor(self.fit_alone * devices))

    def __repr__(self) -> str:
        def outcome(excess_mw: Floats) -> str:
            breach = self.limits.breach(excess_mw.max(axis=0, initial=0))
            return f"can {breach}" if breach else "keeps every limit"

        said = f"Left alone, the fleet {outcome(self.excess_alone_mw)}."
        if self.excess_alone_mw.max(initial=0) > FLOW_SLACK_MW:
            said += f" With the best schedule, it {outcome(self.excess_mw)}."
        if np.isinf(self.fit_controlled):
            return said
        devices = self.schedule.fleet.count.sum()
        return (
            f"{said} Of such devices, {np.floor(self.fit_alone * devices):,.0f} fit without "
            f"control, and {self.more_devices:,.0f} more with it."
        )


def relieve(
    fleet: Fleet,
    limits: LineLimits | Callable[[Fleet], LineLimits],
    *,
    weather: Any = None,
    step_minutes: float = DEFAULT_STEP_MINUTES,
) -> Relief:
    """Schedule a fleet to keep its limits, and find how large it could be.

    The schedule keeps every band and rating if the weather comes true, and leaves no room in debt.
    It is for devices that can draw any power.

    Parameters
    ----------
    fleet : Fleet
        The devices.
    limits : LineLimits or function
        The limits, or a function that gives them for a fleet, such as ``network.voltage_limits``.
        Limits from an AC model hold only up to their own fleet, so only such a function can tell
        how much larger it may be.
    weather : DataFrame or array, optional
        As in `causal_bank`. Without it, a day at each row's `ambient_c`.
    step_minutes : float
        Length of a step.

    Returns
    -------
    Relief
        Print it for the answer in words.

    Examples
    --------
    >>> from esbm_grid import load_network, read_weather, typical_fleet
    >>> feeder = load_network("case33bw")
    >>> fleet = feeder.spread(typical_fleet({"heat-pump": 100}, rows=5))
    >>> weather = read_weather("greensboro", 60, day="01-15")
    >>> relieve(fleet, feeder.voltage_limits, weather=weather, step_minutes=60).more_devices > 0
    True
    """
    require_positive("step_minutes", step_minutes)
    devices = fleet.indoors() if weather is None else fleet
    outdoors = Weather.of_no_account(max(round(1440 / step_minutes), 1), step_minutes)
    if weather is not None:
        outdoors = as_weather(weather, step_minutes)
    if len(outdoors) * len(fleet) > MOST_CELLS:
        raise InputError(
            f"{len(fleet):,} rows over {len(outdoors):,} steps are past the limit of "
            f"{MOST_CELLS:,} row-steps. Give the worst day alone, or longer steps."
        )
    forecast = Forecast(outdoors)
    rows, _ = row_bounds(devices, forecast, step_minutes)
    baseline_mw = forecast.baseline_by_bus(devices)

    own = limits if isinstance(limits, LineLimits) else limits(fleet)
    own.require_covering(fleet)
    sides = _Sides(own, fleet, baseline_mw)
    power_mw = _least_excess(rows, sides)
    schedule = split_of(
        devices, step_minutes, power_mw.sum(axis=1), 1e3 * power_mw / fleet.count, 0, forecast
    )
    excesses = (sides.by_limit(0 * power_mw), sides.by_limit(power_mw))
    return Relief(schedule, own, *excesses, *_sizes_that_fit(fleet, limits, own, rows, baseline_mw))


class _Sides:
    """Both sides of each limit: `of_rows`·u ≤ `most_mw` − `baseline_mw`, as steps × sides."""

    def __init__(self, limits: LineLimits, fleet: Fleet, baseline_by_bus_mw: Floats) -> None:
        by_side = limits.sides_at(fleet.buses)
        self.of_rows = by_side[:, fleet.bus_index]
        self.most_mw = limits.most_by_side(len(baseline_by_bus_mw))
        self.baseline_mw = baseline_by_bus_mw @ by_side.T
        #: What no schedule may pass: a limit that is kept, or the excess of one that is not.
        self.no_worse_mw = limits.most_beside(self.baseline_mw)

    def flows_mw(self, power_mw: Floats) -> Floats:
        return np.asarray(self.baseline_mw + power_mw @ self.of_rows.T)

    def by_limit(self, power_mw: Floats) -> Floats:
        excess_mw = self.flows_mw(power_mw) - self.most_mw
        return np.maximum(np.maximum(*np.hsplit(excess_mw, 2)), 0)


class _LeastLevel:
    """The least level L ≥ 0 with flow ≤ `fixed` + L·`by_level`. Limits join as they are broken.

    Both tables may hold several sets of steps × sides, all of which must be kept.
    """

    def __init__(
        self, rows: StoreBounds, sides: _Sides, fixed_mw: Floats, by_level: Floats
    ) -> None:
        steps, size = rows.up.shape
        free = (np.full(steps, -np.inf), np.full(steps, np.inf))
        self._rows = rows
        self._sides = sides
        self._fixed_mw = fixed_mw
        self._by_level = by_level
        self.highs = level_programme(rows, (np.zeros(size), np.zeros(size)), free, 1.0, (0, np.inf))
        self.level = self.highs.getNumCol() - 1
        self.highs.changeColBounds(self.level, 0, np.inf)
        self._waiting = np.isfinite(fixed_mw)

    def solve(self) -> tuple[float, Floats]:
        return solved_lazily(self.highs, self._rows, self._add_broken)

    def _add_broken(self, level: float, power_mw: Floats, states: Floats) -> None:
        size = self._rows.up.shape[1]
        allowed_mw = self._fixed_mw + level * self._by_level
        excess_mw = np.where(self._waiting, self._sides.flows_mw(power_mw) - allowed_mw, 0)
        broken = np.flatnonzero(excess_mw > FLOW_SLACK_MW / 10)
        broken = broken[np.argsort(-excess_mw.flat[broken])[:_LIMITS_A_ROUND]]
        self._waiting.flat[broken] = False
        for cell in zip(*np.unravel_index(broken, excess_mw.shape), strict=True):
            step, side = cell[-2:]
            columns = np.append(step * size + np.arange(size), self.level).astype(np.int32)
            values = np.append(self._sides.of_rows[side], -self._by_level[cell])
            left_mw = self._fixed_mw[cell] - self._sides.baseline_mw[step, side]
            self.highs.addRow(-np.inf, left_mw, len(columns), columns, values)


def _least_excess(rows: StoreBounds, sides: _Sides) -> Floats:
    """Steps × rows of MW: the worst excess is the least there can be, and so is the shedding."""
    if (sides.baseline_mw <= sides.most_mw + FLOW_SLACK_MW).all():
        return np.zeros(rows.up.shape)
    by_level = np.multiply.outer([1.0, 0.0], np.ones(sides.most_mw.shape))
    programme = _LeastLevel(rows, sides, np.array([sides.most_mw, sides.no_worse_mw]), by_level)
    excess_mw, _ = programme.solve()
    powers = np.arange(rows.up.size, dtype=np.int32)
    pin_peak_then_price(programme.highs, programme.level, excess_mw, powers, np.zeros(len(rows)))
    # The rooms should not be kept needlessly far from their set points either.
    programme.highs.changeColsCost(len(powers), powers, np.full(len(powers), 0.5))
    return programme.solve()[1]


def _for_larger_fleets(
    fleet: Fleet, limits: Any, first: LineLimits
) -> Iterator[tuple[float, LineLimits]]:
    """Limits for ever more times the fleet. Past a size at which the feeder collapses, less."""
    yield 1, first
    largest = 1.0
    collapsing = np.inf
    for planned in () if isinstance(limits, LineLimits) else _LARGER_FLEETS:
        times = planned if planned < collapsing else float(np.sqrt(largest * collapsing))
        if times <= largest:
            continue
        try:
            with silenced():  # what there is to say was said of the fleet itself
                own = limits(fleet.scaled(times))
        except InputError:
            collapsing = times
            continue
        largest = times
        yield times, own


def _sizes_that_fit(
    fleet: Fleet, limits: Any, first: LineLimits, rows: StoreBounds, baseline_mw: Floats
) -> tuple[float, float]:
    """A fleet λ times as large needs flow ≤ limit/λ, so the largest λ is one more programme.

    Only limits that more devices come nearer to are counted.
    """
    for times, own in _for_larger_fleets(fleet, limits, first):
        sides = _Sides(own, fleet, baseline_mw)
        counted = np.isfinite(sides.most_mw) & (sides.of_rows > 0).any(axis=1)
        if (sides.most_mw[counted] <= 0).any():
            return 0.0, 0.0
        most_mw = np.where(counted, sides.most_mw, 0.0)
        alone = (sides.baseline_mw * inverse(most_mw))[counted].max(initial=0)
        controlled, _ = _LeastLevel(rows, sides, np.where(counted, 0.0, np.inf), most_mw).solve()
        valid = np.inf if own.valid_up_to_mw is None else times
        sizes = [min(1 / level if level > 1e-9 else np.inf, valid) for level in (alone, controlled)]
        if sizes[1] < valid:
            break
    return sizes[0], sizes[1]
