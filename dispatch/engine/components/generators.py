"""Generators: their limits, ramps and costs, and the output that they may have to spill."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid import Generator
from esbm_grid.base.arrays import Floats

from ..anchors import add_curves, in_fixed_pieces
from ..parameters import UNLIMITED_MW, Sender, mutable
from ..structure import has_integers
from ..window import Decision, Present, State
from .base import Component, Injection, Terms, indices, without_rounding
from .commitment import AlwaysOn, full_load_cost_per_mwh, status_of, switches

if TYPE_CHECKING:
    from ..schedule import Schedule
    from ..system import System

_LISTING_PENALTY = 1e-6  # $/MWh; of equally cheap generators, the one listed first is used


class Generators(Component):
    """`output[g, k]` and `spill[g, k]`."""

    @cached_property
    def status(self) -> AlwaysOn:
        return status_of(self.scope)

    @cached_property
    def _spillers(self) -> list[int]:
        """A generator may spill the output that its minimum or its ramp forces on it."""
        pairs = zip(self.system.generators, self.system.ramp_mw, strict=True)
        return [
            g
            for g, (unit, ramp_mw) in enumerate(pairs)
            if unit.min_mw > 0 or (math.isfinite(ramp_mw) and unit.min_mw == 0 < unit.max_mw)
        ]

    def injections(self) -> list[Injection]:
        buses = [unit.bus for unit in self.system.generators]
        return [
            Injection("output", "generation_mw", range(len(buses)), buses, 1.0),
            Injection(
                "spill", "spill_mw", self._spillers, [buses[g] for g in self._spillers], -1.0
            ),
        ]

    def build(self, plan: Any) -> None:
        plan.generators = indices(range(len(self.system.generators)))
        plan.unit_status = self.status
        self.status.build(plan)
        self._add_output(plan)
        self._add_ramps(plan)
        self._add_spilling(plan)
        plan.cost_curves = pyo.Block(concrete=True)

    def _add_output(self, plan: Any) -> None:
        """The limits of the present step carry the ramp from the step before."""
        status = self.status
        units = self.system.generators
        plan.first_low = mutable(plan.generators)
        plan.first_high = mutable(plan.generators)

        def limits(_: Any, g: int, k: int) -> Any:
            if not k:
                return plan.first_low[g], plan.first_high[g]
            if status.decides and status.switched(g):
                return 0, units[g].max_mw
            return status.limits_mw(plan, g, k)

        plan.output = pyo.Var(plan.generators, plan.steps, bounds=limits)
        if status.decides:
            block = plan.commitment
            block.limits = pyo.ConstraintList()
            for g, k in block.on:
                least_mw, most_mw = status.limits_mw(plan, g, k)
                block.limits.add(plan.output[g, k] - least_mw >= 0)
                block.limits.add(plan.output[g, k] - most_mw <= 0)

    def _add_ramps(self, plan: Any) -> None:
        status = self.status
        least_mw, most_mw = self.system.output_limits_mw
        # A unit that can cross its whole range in a step needs no rows.
        ramped = np.flatnonzero(self.system.ramp_mw < most_mw - np.minimum(least_mw, 0))
        plan.ramped = indices(ramped)
        plan.before_low = mutable(plan.generators)
        plan.before_high = mutable(plan.generators)
        if status.decides:
            plan.ramp = pyo.Constraint(plan.ramped, plan.steps, (1, -1))
            for g, k, sign in plan.ramp.index_set():
                plan.ramp[g, k, sign] = past_ramp(plan, g, k, sign) <= 0
            return

        def ramp(p: Any, g: int, k: int) -> Any:
            fall_mw, rise_mw = status.ramps_mw(p, g, k)
            return -fall_mw, p.output[g, k] - p.output[g, k - 1], rise_mw

        plan.ramp = pyo.Constraint(plan.ramped, range(1, self.system.window), rule=ramp)

    def _add_spilling(self, plan: Any) -> None:
        units = self.system.generators
        by_row = np.isfinite(self.system.ramp_mw) | (self.system.commitment is not None)
        plan.spillers = indices(self._spillers)
        plan.spill = pyo.Var(
            plan.spillers,
            plan.steps,
            bounds=lambda _, g, k: (0, None if by_row[g] else units[g].min_mw),
        )
        plan.spill_limit = pyo.Constraint(
            [g for g in plan.spillers if by_row[g]],
            plan.steps,
            rule=lambda p, g, k: p.spill[g, k] - p.output[g, k] <= 0,
        )

    def finish(self, plan: Any) -> None:
        """Moving anchors find the optimum of one LP only. Any other model gets fixed pieces."""
        system = self.system
        self._priced: Sequence[Generator] = system.generators
        if any(unit.quadratic for unit in system.generators) and (
            system.budget is not None
            or system.commitment is not None
            or self.scope.is_day_ahead
            or has_integers(plan)
        ):
            self._priced = [in_fixed_pieces(unit, system) for unit in system.generators]
        self._add_kinks(plan)
        self._curves = add_curves(plan, self._priced, system)

    def _add_kinks(self, plan: Any) -> None:
        status = self.status
        block = plan.cost_curves
        self._kinks = [(g, *kink) for g, unit in enumerate(self._priced) for kink in unit.kinks]
        block.kinks = indices(range(len(self._kinks)))
        block.beyond = pyo.Var(block.kinks, plan.steps, bounds=(0, None))

        def kink(b: Any, j: int, k: int) -> Any:
            g, at_mw, _ = self._kinks[j]
            before_kink = plan.output[g, k] - b.beyond[j, k]
            if status.decides and status.switched(g):
                return before_kink - at_mw * status.on(plan, g, k) <= 0
            if status.switched(g):  # one that runs while it is off has one price for all output
                max_mw = self._priced[g].max_mw
                reach_mw = max_mw if math.isfinite(max_mw) else UNLIMITED_MW
                return before_kink <= reach_mw + (at_mw - reach_mw) * status.on(plan, g, k)
            return before_kink <= at_mw

        block.kink = pyo.Constraint(block.kinks, plan.steps, rule=kink)

    def costs(self, plan: Any, k: int) -> Terms:
        beyond = plan.cost_curves.beyond
        terms = [(plan.spill[g, k], self.system.spill_cost) for g in self._spillers]
        terms += [(beyond[j, k], extra) for j, (_, _, extra) in enumerate(self._kinks)]
        for g, unit in enumerate(self._priced):
            terms += self.status.costs(plan, g, k, unit)
        return terms

    def ties(self, plan: Any, k: int) -> Terms:
        return [(plan.output[g, k], _LISTING_PENALTY * g) for g in plan.generators]

    def other_costs(self, plan: Any) -> Any:
        return self._curves

    def first_stage(self, plan: Any) -> list[Any]:
        return [plan.output[g, 0] for g in plan.generators]

    def initial_state(self) -> State:
        """NaN means no ramp limit at first."""
        return {"output_mw": np.array([u.initial_mw for u in self.system.generators], dtype=float)}

    def send(self, send: Sender, plan: Any, present: Present) -> None:
        before_mw = present.state["output_mw"]
        self._range_mw = self.status.present_mw(present.step, before_mw)
        send(plan.first_low, self._range_mw[0])
        send(plan.first_high, self._range_mw[1])
        self.status.send(send, plan, present)
        if self.status.decides or self.system.reserve_directions:
            is_free = np.isnan(before_mw)
            send(plan.before_low, np.where(is_free, -UNLIMITED_MW, before_mw))
            send(plan.before_high, np.where(is_free, UNLIMITED_MW, before_mw))

    def records(self) -> dict[str, Any]:
        units = len(self.system.generators)
        return {"generation_mw": self._zeros(units), "spill_mw": self._zeros(units)}

    def carry_out(self, present: Present, decision: Decision, done: Schedule) -> State:
        output_mw = without_rounding(decision["output"][0], *self._range_mw)
        done.generation_mw[present.step] = output_mw
        if (spill_mw := decision["spill"][0]).any():
            done.spill_mw[present.step, self._spillers] = np.maximum(spill_mw, 0)
        return {"output_mw": output_mw}

    def cost(self, done: Schedule) -> float:
        system = self.system
        per_h = system.network.standing_cost_per_h * system.steps
        per_h += system.spill_cost * float(done.spill_mw.sum())
        for unit, on, output_mw in zip(
            system.generators, system.on.T, done.generation_mw.T, strict=True
        ):
            per_h += float(_running_cost_per_h(unit, on, output_mw).sum())
        return per_h * system.step_h + start_cost(system)


def _running_cost_per_h(unit: Generator, on: Floats, output_mw: Floats) -> Floats:
    if on.all():
        return unit.cost_per_h(output_mw)
    outside = full_load_cost_per_mwh(unit) if math.isfinite(unit.max_mw) else 0.0
    return np.where(on, unit.cost_per_h(output_mw), outside * output_mw)


def start_cost(system: System) -> float:
    """What the commitment's starts cost, in $."""
    if system.commitment is None:
        return 0.0
    starts = (switches(system) > 0).sum(axis=0)
    return float(starts @ [unit.start_cost for unit in system.generators])


def past_ramp(plan: Any, g: int, k: int, sign: int) -> Any:
    """By how much generator `g` passes its ramp into step `k`: upwards, or with −1 downwards."""
    fall_mw, rise_mw = plan.unit_status.ramps_mw(plan, g, k)
    if k:
        before_mw = plan.output[g, k - 1]
    else:
        before_mw = plan.before_high[g] if sign > 0 else plan.before_low[g]
    return sign * plan.output[g, k] - sign * before_mw - (rise_mw if sign > 0 else fall_mw)
