"""One window's Pyomo block, with the means to give it its data and to read it."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sized
from functools import cached_property
from typing import Any

import numpy as np

from esbm_grid import InputError
from esbm_grid.base.arrays import Floats, Ints

from .anchors import Anchors
from .components import Scope
from .costs import step_weights, tie_breakers
from .lines import Lines
from .model import Extension, build_plan, first_stage, in_step, injections
from .parameters import UNLIMITED_MW, Sender
from .solvers import Link
from .steering import send_aims
from .window import Decision, Present, State

__all__ = ["Decision", "Extension", "Plan", "Present"]


class Plan:
    """The dispatch of a window under one wind path."""

    def __init__(self, scope: Scope, extend: Extension | None = None) -> None:
        self.scope = scope
        self.system = system = scope.system
        self.block = build_plan(scope, extend)
        self.components, self.carried, self._on_step = self.block.built_from
        self.extended = extend is not None
        self.anchors = Anchors(self.block, system)
        self._demand_mw = system.weighted_mw(system.network.members)
        #: The steps of the window that lie inside the period.
        self._counted = 0

    def attach(self, link: Link) -> None:
        block = self.block
        self._link = link
        self._send = Sender(link)
        table = injections(self.components)
        self.lines = Lines(self.scope, block, table, link)
        self.anchors.attach(link)

        # The injections come first, as `lines` expects. Those with no things have empty columns.
        read = {each.variable: each.things for each in table}
        now: dict[str, list[Any]] = {}
        for component in self.components:
            read |= {each.variable: each.things for each in component.injections()}
            read |= component.also_read()
            now |= component.read_now(block)
        self._columns = _spans(read)
        self._now_columns = _spans(now)
        by_step = [in_step(block, list(read.items()), k) for k in block.steps]
        self._handle = link.handle(list(itertools.chain(*by_step)))
        self._now_handle = link.handle(list(itertools.chain(*now.values())))

    def initial_state(self) -> State:
        states = [component.initial_state() for component in self.components]
        return {name: values for state in states for name, values in state.items()}

    def set_present(self, present: Present) -> None:
        system = self.system
        block = self.block
        send = self._send
        counted = min(system.window, system.steps - present.step)
        if counted != self._counted:
            send(block.weight, np.array(step_weights(system, present.step)))
            self._counted = counted
        send(block.demand, self._demand_mw[self.scope.steps_from(present.step)])
        for component in self.components:
            component.send(send, block, present)
        send_aims(send, block, self.carried, present.aims)
        if system.budget is not None:
            fixed = present.first_stage
            free = np.full(len(block.first_stage.low), UNLIMITED_MW)
            send(block.first_stage.low, -free if fixed is None else fixed)
            send(block.first_stage.high, free if fixed is None else fixed)
        self.lines.send(present.step)
        if self._on_step:
            self._on_step(present.step)

    def set_wind(self, path_mw: Floats) -> None:
        self._send(self.block.wind_path, path_mw)

    def _steps(self) -> Floats:
        return self._link.read(self._handle).reshape(self.system.window, -1)[: self._counted]

    def decision(self) -> Decision:
        """The last solution, for the steps that lie inside the period."""
        steps = self._steps()
        now = {}
        if self._now_columns:
            values = self._link.read(self._now_handle)
            now = {name: values[span] for name, span in self._now_columns.items()}
        later_mw = steps[1:, self._lacking].sum(axis=1)
        return Decision(steps, self._columns, now, float(later_mw.max(initial=0.0)))

    @cached_property
    def _lacking(self) -> Ints:
        """The columns of load that is shed, and of wind that is counted on in vain."""
        return np.asarray(np.r_[self._columns["shed"], self._columns["shortfall"]], dtype=np.intp)

    @cached_property
    def first_stage(self) -> list[Any]:
        return first_stage(self.block, self.components)

    @cached_property
    def _first_stage_handle(self) -> Any:
        return self._link.handle(self.first_stage)

    def first_stage_values(self) -> Floats:
        return self._link.read(self._first_stage_handle)

    def limit_broken_lines(self) -> bool:
        """Add the worst limits that the last solution breaks. False if it keeps them all."""
        return self.lines.limit_broken(self._steps())

    def move_anchors(self) -> bool:
        """Centre the quadratic costs on the last solution. False if it is already the optimum."""
        if not self.anchors.used:
            return False
        if self.extended and self._link.has_integers:
            raise InputError(
                "with quadratic costs, an extension must have its integer variables from the "
                "start. Declare them in extend itself, not in the function that it returns."
            )
        steps = self._steps()
        return self.anchors.move(steps[:, self._columns["output"]], self.lines.congested(steps))

    @cached_property
    def _ties(self) -> tuple[Any, Floats, Ints]:
        variables, costs, steps = tie_breakers(self.block, self.components)
        return self._link.handle(variables), costs, steps

    def ties(self) -> tuple[Any, Floats]:
        """A handle of variables, and the part of their cost in this window that breaks ties."""
        handle, costs, steps = self._ties
        is_whole = self._counted == self.system.window
        return handle, costs if is_whole else costs * (steps < self._counted)


def _spans(named: Mapping[str, Sized]) -> dict[str, slice]:
    """Where each list stands, when they are put end to end."""
    ends = itertools.pairwise([0, *itertools.accumulate(map(len, named.values()))])
    return {name: slice(*span) for name, span in zip(named, ends, strict=True)}
