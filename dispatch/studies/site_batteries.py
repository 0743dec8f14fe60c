"""The batteries that each kind of model has at a site, and how the devices follow them."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import esbm_grid as eg
from esbm_grid.base.arrays import Floats
from esbm_grid.base.errors import warn
from esbm_grid.base.renamed import earlier_keywords
from esbm_grid.model.bounds import batteries_of
from esbm_grid.model.headroom import Headroom
from esbm_grid.model.reserve import SIGNS
from esbm_grid.model.rooms import RoomModel
from esbm_grid.model.row_bounds import row_bounds
from esbm_grid.model.weather_battery import AnyBattery

from ..casefile.models import Model, installed_model
from ..casefile.remembered import once_for
from ..casefile.schema import Case, ModelSpec
from ..casefile.sites import Site
from ..engine.components.reserve import stores_reserve
from ..engine.plan import Extension
from ..engine.system import DIRECTIONS, FleetStorage
from .proven_banks import has_rule, proven_for

#: One instruction a battery → each row's deviation from baseline, in kW a device.
Follow = Callable[[Floats], Floats]

_REMEMBERED_CELLS = 200_000  # rows × steps
_RETREAT = 0.5  # share of its power that a yardstick's row may need, to leave a state in time
_OVERLOAD_COST = 1e4  # $/MWh; paid only where comfort forces a power that a line cannot carry


@earlier_keywords(envelope="headroom")
@dataclass(frozen=True, eq=False)
class SiteBatteries:
    """A site's batteries under one model. Row i of its fleet counts towards battery `group[i]`.

    Without a `group`, all rows serve all. `saved` is the battery, bank or list that a result folder
    keeps; the yardstick has none, but has the `headroom` of its lines. An `unproven` bank has a
    certificate, but for other conditions than the site's.
    """

    site: Site
    batteries: Sequence[eg.Battery | eg.WeatherBattery]
    group: Any
    new_follower: Callable[[], Follow]
    saved: Any
    headroom: Headroom | None = None
    description: str = ""
    unproven: bool = False

    @property
    def envelope(self) -> Headroom | None:
        """`headroom`, by its name in earlier releases."""
        return self.headroom

    @property
    def storage(self) -> FleetStorage:
        return FleetStorage(self.site.name, self.site.bus, self.batteries, self.site.cost_per_mwh)


@dataclass(eq=False)
class Follower:
    """A controller or a splitter, with the way in which it takes the batteries' instructions.

    `wishes` turns instructions, on a last axis, into the MW that a splitter is to try for each row.
    """

    devices: Any
    method: str = "step"
    summed: bool = False
    wishes: Callable[[Floats], Floats] | None = None

    def __call__(self, instructions_mw: Floats) -> Floats:
        if self.wishes is not None:
            return np.asarray(self.devices.follow(self.wishes(instructions_mw)))
        asked = instructions_mw.sum() if self.summed else instructions_mw
        return np.asarray(getattr(self.devices, self.method)(asked))

    def __copy__(self) -> Follower:
        return replace(self, devices=copy.copy(self.devices))


@dataclass(frozen=True, eq=False)
class _Order:
    """What a kind of model is asked to build."""

    model: ModelSpec
    site: Site
    step_minutes: float
    executor: Executor | None
    case: Case | None

    @property
    def sbm_options(self) -> dict[str, Any]:
        return {"criterion": self.model.criterion, "alpha_per_h": self.model.alpha_per_h}

    def splitter(self, wishes: Callable[[Floats], Floats] | None = None) -> Follower:
        """The devices under the real weather and limits. By default, they try the SBM's shares."""
        site = self.site
        real = {"limits": site.limits, "weather": site.weather, **self.sbm_options}
        devices = eg.Splitter(site.fleet, step_minutes=self.step_minutes, **real)
        return Follower(
            devices, wishes=wishes or (lambda power: devices.wishes_mw(power.sum(axis=-1)))
        )


def switching_of(case: Case) -> eg.Switching | None:
    spec = case.switching
    return None if spec is None else eg.Switching(**spec.model_dump(exclude={"parameter_error"}))


def batteries_at(
    model: ModelSpec,
    site: Site,
    step_minutes: float,
    executor: Executor | None,
    case: Case | None = None,
    own: Model | None = None,
) -> SiteBatteries:
    """The batteries of `model`, or of your `own`. The devices keep their lines in any case.

    Under weather, a battery for constant conditions is built at the mean ones. Its devices then
    deliver what they can of it under the real ones.
    """
    order = _Order(model, site, step_minutes, executor, case)
    if model.kind == "yardstick":
        rows, group, headroom = _rows_as_batteries(site, step_minutes)
        return SiteBatteries(
            site, rows, group, lambda: order.splitter(lambda power: power), None, headroom
        )
    if model.kind in _BUILDERS:
        return _followed(order, _built_once(order))
    own = own or installed_model(model.kind)
    fleet = replace(site.fleet, ambient_c=site.steady.ambient_c) if site.weather else site.fleet
    weather = site.weather and site.weather.to_frame()
    built = own.built(fleet, step_minutes=step_minutes, limits=site.limits, weather=weather)
    followed = _followed(order, built)
    if followed.unproven:
        warn(
            f"model '{model.name}' gave a bank for other devices, weather, lines or starting "
            f"temperatures than those of {site.name}, so its certificate does not hold there. The "
            "replay shows what the devices can deliver of it."
        )
    return replace(followed, description=own.description)


def _esbm(order: _Order) -> eg.Battery:
    site = order.site
    search = order.model.model_dump(include={"horizon", "method", "tolerance", "time_limit_s"})
    largest = eg.esbm(
        site.steady,
        step_minutes=order.step_minutes,
        limits=site.steady_limits,
        executor=order.executor,
        **search,
        **order.sbm_options,
    )
    if (mu := order.model.mu) is None:
        return largest

    # The blends are nested, so the certificate holds for every smaller μ, and for no larger one.
    inner = eg.sbm(site.steady, **order.sbm_options)
    blend = eg.blend(inner, eg.nbm(site.steady, order.model.alpha_per_h), mu)
    assert largest.mu is not None
    if mu <= largest.mu:
        return replace(blend, certificate=largest.certificate, mu_upper=largest.mu_upper)
    why = f"At horizon {order.model.horizon}, μ is certified only up to {largest.mu:.3f}."
    return replace(blend, certificate=eg.Certificate(caveat=why))


def _clustered(order: _Order) -> eg.SharedBatteries:
    if "batteries" not in order.model.model_fields_set:  # the schema's default is a causal bank's
        return eg.clustered_sbm(order.site.steady)
    return eg.clustered_sbm(order.site.steady, order.model.batteries)


#: Only the ESBM and the causal bank know of line limits, as in the letter.
_BUILDERS: dict[str, Callable[[_Order], Any]] = {
    "nbm": lambda order: replace(eg.nbm(order.site.steady, order.model.alpha_per_h), mu=1.0),
    "sbm": lambda order: replace(eg.sbm(order.site.steady, **order.sbm_options), mu=0.0),
    "esbm": _esbm,
    "causal": lambda order: _bank(order.model, order.site, order.step_minutes, order.case),
    "homothet": lambda order: eg.homothet(order.site.steady),
    "clustered-SBM": _clustered,
}


def _built_once(order: _Order) -> Any:
    """A sweep over days or seeds asks for the same batteries again and again."""
    site = order.site
    build = _BUILDERS[order.model.kind]
    if len(site.fleet) * len(site.weather or [0]) > _REMEMBERED_CELLS:
        return build(order)
    case = order.case
    settings = order.model.model_dump(exclude={"name", "published"}, exclude_unset=True)
    conditions = (order.step_minutes, case and case.switching, case and case.weather)
    key = (settings, conditions, site.fingerprint(), site.fleet.ids.tolist())
    return once_for(key, partial(build, order))


def _followed(order: _Order, built: Any) -> SiteBatteries:
    """What any model has built, with the way in which the devices follow it."""
    site = order.site
    batteries = []
    if isinstance(built, AnyBattery):
        batteries = [built]
    elif isinstance(built, Iterable):
        batteries = list(built)
    if not batteries or not all(isinstance(each, AnyBattery) for each in batteries):
        raise eg.InputError(
            f"model '{order.model.name}' gave a {type(built).__name__}. Return a Battery, a list "
            "of them, or a Bank."
        )
    if isinstance(built, eg.Bank) and proven_for(built, site):
        return SiteBatteries(
            site,
            batteries,
            built.group,
            lambda: Follower(built.controller(), "deviation_kw"),
            built,
        )
    if isinstance(built, eg.SharedBatteries):
        if len(built.share) != len(site.fleet):
            raise eg.InputError(f"model '{order.model.name}' needs one share for each row.")
        rows = site.forecast.flexible(site.fleet)
        follower = partial(order.splitter, lambda power: built.split_mw(power)[..., rows])
        return SiteBatteries(site, batteries, built.group, follower, batteries)
    unproven = isinstance(built, eg.Bank) and has_rule(built)
    if isinstance(built, eg.Bank) and len(built.fleet) == len(site.fleet):
        return SiteBatteries(site, batteries, built.group, order.splitter, built, unproven=unproven)
    group = np.zeros(len(site.fleet), dtype=int) if len(batteries) == 1 else None
    return SiteBatteries(site, batteries, group, order.splitter, batteries, unproven=unproven)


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


def _keep_lines_when_called(plan: Any, lines: Sequence[_FleetLine], call_steps: int) -> None:
    """The yardstick's rows hold no reserve that a line could not carry."""
    import pyomo.environ as pyo

    plan.fleet_lines_called = pyo.ConstraintList()
    for way, (at, k, side) in itertools.product(plan.directions, plan.fleet_room.index_set()):
        terms = lines[at].factors.items()
        for first in range(k - call_steps + 1, k + 1):
            held = stores_reserve(plan.tcl, way, first)
            called = pyo.quicksum(side * h * held[row] for row, h in terms if h)
            scheduled = plan.fleet_lines[at, k, side].body
            plan.fleet_lines_called.add(
                scheduled + SIGNS[DIRECTIONS[way]] * called <= plan.fleet_room[at, k, side]
            )


@earlier_keywords(offers="fleets")
def yardstick_lines(
    fleets: Sequence[SiteBatteries], also: Extension | None, call_steps: int = 1
) -> Extension | None:
    """Constraints (3.6) written on the rows themselves, followed by the user's own extension."""
    lines = _fleet_lines(fleets)
    if not lines:
        return also
    # Under weather, comfort can force a power that a line cannot carry.
    most_excess = None if any(each.site.weather for each in fleets) else 0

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
        _keep_lines_when_called(plan, lines, call_steps)
        plan.our_penalty = _OVERLOAD_COST * pyo.quicksum(plan.fleet_excess.values())
        theirs = also(plan) if also else None

        def on_step(step: int) -> None:
            for at, k, side in plan.fleet_room.index_set():
                by_step = lines[at].headroom_mw[side]
                plan.fleet_room[at, k, side] = float(by_step[min(step + k, len(by_step) - 1)])
            if theirs:
                theirs(step)

        return on_step

    return extend
