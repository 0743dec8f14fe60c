"""The batteries that each kind of model has at a site, and how the devices follow them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import esbm_grid as eg
from esbm_grid.base.arrays import Floats
from esbm_grid.base.renamed import earlier_keywords
from esbm_grid.model.bounds import batteries_of
from esbm_grid.model.headroom import Headroom
from esbm_grid.model.rooms import RoomModel
from esbm_grid.model.row_bounds import row_bounds

from .casefile.schema import Case, ModelSpec
from .casefile.sites import Site
from .engine.plan import Extension
from .engine.system import Storage

#: One instruction a battery → each row's deviation from baseline, in kW a device.
Follow = Callable[[Floats], Floats]

_RETREAT = 0.5  # share of its power that a yardstick's row may need, to leave a state in time
_OVERLOAD_COST = 1e4  # $/MWh; paid only where comfort forces a power that a line cannot carry


@earlier_keywords(envelope="headroom")
@dataclass(frozen=True, eq=False)
class SiteBatteries:
    """A site's batteries under one model. Row i of its fleet counts towards battery `group[i]`.

    `saved` is the object that a result folder keeps; the yardstick has none, but has the
    `headroom` of its lines.
    """

    site: Site
    batteries: Sequence[eg.Battery | eg.WeatherBattery]
    group: Any
    new_follower: Callable[[], Follow]
    saved: eg.Battery | eg.Bank | None
    headroom: Headroom | None = None

    @property
    def envelope(self) -> Headroom | None:
        """`headroom`, by its name in earlier releases."""
        return self.headroom

    @property
    def storage(self) -> Storage:
        return Storage(self.site.name, self.site.bus, self.batteries)


@dataclass(eq=False)
class Follower:
    """A controller or a splitter, with the way in which it takes the batteries' instructions."""

    devices: Any
    method: str = "step"
    summed: bool = False

    def __call__(self, instructions_mw: Floats) -> Floats:
        asked = instructions_mw.sum() if self.summed else instructions_mw
        return np.asarray(getattr(self.devices, self.method)(asked))

    def __copy__(self) -> Follower:
        return replace(self, devices=copy.copy(self.devices))


def switching_of(case: Case) -> eg.Switching | None:
    spec = case.switching
    return None if spec is None else eg.Switching(**spec.model_dump(exclude={"parameter_error"}))


def batteries_at(
    model: ModelSpec,
    site: Site,
    step_minutes: float,
    executor: Executor | None,
    case: Case | None = None,
) -> SiteBatteries:
    """The NBM and the SBM ignore line limits, as in the letter; their devices never do.

    Under weather, a battery for constant conditions is built at the mean ones. Its devices then
    deliver what they can of it under the real ones.
    """
    fleet = site.steady
    limits = site.steady_limits
    shared: dict[str, Any] = {"criterion": model.criterion, "alpha_per_h": model.alpha_per_h}

    def splitter(method: str = "step") -> Follower:
        real = {"limits": site.limits, "weather": site.weather, **shared}
        return Follower(
            eg.Splitter(site.fleet, step_minutes=step_minutes, **real), method, method == "step"
        )

    if model.kind == "causal":
        bank = _bank(model, site, step_minutes, case)
        ruled = site.weather is None or site.follows_weather(model)
        follower = (lambda: Follower(bank.controller(), "deviation_kw")) if ruled else splitter
        return SiteBatteries(site, bank.batteries, bank.group, follower, bank)
    if model.kind == "yardstick":
        rows, group, headroom = _rows_as_batteries(site, step_minutes)
        return SiteBatteries(site, rows, group, lambda: splitter("follow"), None, headroom)
    if model.kind == "nbm":
        battery = replace(eg.nbm(fleet, model.alpha_per_h), mu=1.0)
    elif model.kind == "sbm":
        battery = replace(eg.sbm(fleet, **shared), mu=0.0)
    else:
        search = model.model_dump(include={"horizon", "method", "tolerance", "time_limit_s"})
        battery = eg.esbm(
            fleet, step_minutes=step_minutes, limits=limits, executor=executor, **search, **shared
        )
    return SiteBatteries(site, [battery], np.zeros(len(fleet), dtype=int), splitter, battery)


def _bank(model: ModelSpec, site: Site, step_minutes: float, case: Case | None) -> eg.Bank:
    options: dict[str, Any] = {}
    if case and case.switching and model.for_switching:
        options = {
            "switching": switching_of(case),
            "parameter_error": case.switching.parameter_error,
        }
    if not site.follows_weather(model):
        return eg.causal_bank(
            site.steady, model.batteries, step_minutes, site.steady_limits, **options
        )
    options["weather_error_c"] = case.weather.error_c if case and case.weather else 0.0
    return eg.causal_bank(
        site.fleet, model.batteries, step_minutes, site.limits, weather=site.weather, **options
    )


def _rows_as_batteries(
    site: Site, step_minutes: float
) -> tuple[Sequence[eg.Battery | eg.WeatherBattery], Any, Headroom]:
    """The yardstick's batteries, the battery of each row, and the headroom of their lines."""
    promise = eg.Certificate("causal")
    bounds, headroom = row_bounds(site.fleet, site.forecast, step_minutes, site.limits)
    flexible = site.forecast.flexible(site.fleet)
    group = np.maximum(np.cumsum(flexible) - 1, 0)
    if site.weather is None:
        rates = RoomModel(site.fleet, step_minutes).rate_per_h[flexible]
        quick_h = np.zeros(len(rates)) if bounds.quick is None else bounds.quick[0]
        rows = zip(bounds.up[0], bounds.down[0], bounds.high[0], rates, quick_h, strict=True)
        batteries = [
            eg.Battery(up, down, energy, rate, promise, quick_h=quick)
            for up, down, energy, rate, quick in rows
        ]
        return batteries, group, headroom
    bounds.make_viable(_RETREAT)
    return batteries_of(bounds, promise), group, headroom


@dataclass(frozen=True, eq=False)
class _FleetLine:
    """One line of one site: each battery's factor, and by side the headroom in each step."""

    factors: dict[int, float]
    headroom_mw: dict[int, Floats]


def _fleet_lines(sites: Sequence[SiteBatteries]) -> list[_FleetLine]:
    lines = []
    first_battery = 0
    for site in sites:
        headroom = site.headroom
        assert headroom is not None
        for at, by_zone in enumerate(headroom.factors):
            factors = dict(enumerate(by_zone[headroom.zone].tolist(), first_battery))
            lines.append(_FleetLine(factors, {1: headroom.rise[:, at], -1: headroom.fall[:, at]}))
        first_battery += len(site.batteries)
    return lines


def yardstick_lines(offers: Sequence[SiteBatteries], also: Extension | None) -> Extension | None:
    """Constraints (3.6) written on the rows themselves, followed by the user's own extension."""
    lines = _fleet_lines(offers)
    if not lines:
        return also
    # Under weather, comfort can force a power that a line cannot carry.
    most_excess = None if any(each.site.weather for each in offers) else 0

    def extend(plan: Any) -> Callable[[int], None]:
        import pyomo.environ as pyo

        cells = (range(len(lines)), plan.steps, (-1, 1))
        plan.fleet_room = pyo.Param(*cells, mutable=True, within=pyo.Any)
        plan.fleet_excess = pyo.Var(*cells, bounds=(0, most_excess))
        plan.fleet_lines = pyo.Constraint(*cells)
        for at, k, side in plan.fleet_room.index_set():
            terms = lines[at].factors.items()
            flow = pyo.quicksum(side * h * plan.tcl.u[row, k] for row, h in terms if h)
            plan.fleet_lines[at, k, side] = (
                flow - plan.fleet_excess[at, k, side] <= plan.fleet_room[at, k, side]
            )
        plan.cost += _OVERLOAD_COST * pyo.quicksum(plan.fleet_excess.values())
        theirs = also(plan) if also else None

        def on_step(step: int) -> None:
            for at, k, side in plan.fleet_room.index_set():
                by_step = lines[at].headroom_mw[side]
                plan.fleet_room[at, k, side] = float(by_step[min(step + k, len(by_step) - 1)])
            if theirs:
                theirs(step)

        return on_step

    return extend
