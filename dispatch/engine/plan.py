"""One window's Pyomo block, with the means to set its data, read it, and add line limits."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from scipy.linalg import block_diag

from esbm_grid import InputError
from esbm_grid.base.arrays import Floats, Ints
from esbm_grid.base.tolerances import FLOW_SLACK_MW
from esbm_grid.model.bounds import StoreBounds

from .anchors import Anchors
from .costs import step_weights
from .model import build_plan, commitments, injection_buses, injections
from .neutral import send_neutrality
from .outages import Outages
from .parameters import UNLIMITED_MW, Sender
from .reserves import send_reserves, standing_reserve
from .services import DIRECTIONS
from .solvers import Link
from .storage import send_storage
from .system import Storage, System, battery_bounds
from .window import Decision, Present

__all__ = ["Decision", "Extension", "Plan", "Present"]

#: Called with each plan block once it is built. It may add variables and constraints and add to
#: ``plan.cost``, and may return a function to be called with the step number before each window.
Extension = Callable[[Any], Callable[[int], None] | None]

_NO_LINES = np.zeros(0, dtype=np.intp)
_DENSE = 10_000  # lines × injections, above which it pays to skip those that are zero
_BLOCK = 256  # windows whose data are prepared at once
_LINES_A_ROUND = 8  # most overloads of a relaxed solution vanish once the worst few are limited


def _extended(block: Any, extend: Extension) -> Callable[[int], None] | None:
    """Pyomo lets a new component take an old one's name. Only a constraint can be spared."""
    own = dict(block.component_map((pyo.Var, pyo.Param, pyo.Set, pyo.Block)))
    on_step = extend(block)
    if replaced := [name for name, part in own.items() if block.component(name) is not part]:
        raise InputError(
            f"the extension replaces plan.{replaced[0]}, which the dispatch needs. Rename it."
        )
    return on_step


def _with_first_step_done(
    bounds: StoreBounds, drawn_mw: Floats, reached_mwh: Floats
) -> StoreBounds:
    """A window's bounds whose first step is X = 1·start + 0·U, with U where the devices were."""
    done: dict[str, Any] = {
        "up": drawn_mw,
        "down": -drawn_mw,
        "low": reached_mwh,
        "high": reached_mwh,
        "gamma": 1,
    }
    tables = {name: values.copy() for name, values in bounds.by_name().items()}
    for name, values in tables.items():
        values[0] = done.get(name, 0.0)
    return StoreBounds(**tables)


class Plan:
    """The dispatch of a window under one wind path."""

    def __init__(
        self,
        system: System,
        storages: Sequence[Storage],
        extend: Extension | None,
        closed: bool = False,
    ) -> None:
        self.system = system
        self.block = block = build_plan(system, storages, closed)
        self._on_step = _extended(block, extend) if extend else None
        self.extended = extend is not None
        read = [(variables, index) for variables, index, _ in injections(block)]
        read += [
            (block.shortfall, block.farms),
            (block.tcl.x, block.tcl.batteries),
            (block.storage.discharge, block.storage.batteries),
        ]
        self._variables = [
            [variables[at, k] for variables, index in read for at in index] for k in block.steps
        ]
        ends = itertools.pairwise(np.cumsum([0, *(len(index) for _, index in read)]).tolist())
        self._columns = {
            id(variables): slice(*span) for (variables, _), span in zip(read, ends, strict=True)
        }
        self._bounds = battery_bounds(system, storages) if block.bounds_change else None
        self.anchors = Anchors(block, system)
        self._counted = system.window
        self._first = 0
        self._block_start = -1
        self.ties: tuple[Any, Floats] | None = None  # kept for `nodal_prices`
        self._prepare_lines(storages)

    def _prepare_lines(self, storages: Sequence[Storage]) -> None:
        system = self.system
        block = self.block
        network = self.system.network
        signs = [sign for _, index, sign in injections(block) for _ in index]
        low, high = network.flow_limits_mw
        # An outage moves a branch's flow to the others, so then unrated ones are watched too.
        self._outages = Outages(system) if system.n_minus_1 else None
        rated = np.flatnonzero(np.isfinite(low) | np.isfinite(high) | system.n_minus_1)
        self._factors = network.factors[rated]
        self._shift = network.shift_mw[rated]
        # Flow for each MW of each injection
        self._effect = -self._factors[:, injection_buses(block, system, storages)] * signs
        self._low = low[rated]
        self._high = high[rated]
        self._limited: list[int] = []
        self._watched_outages: set[tuple[int, int]] = set()
        self._present_rows = [
            block.balance[(island, 0) if len(block.islands) > 1 else 0] for island in block.islands
        ]
        self._present_rows += [block.reserve_balance[way, 0] for way in block.directions]
        self._moved_by_load = block_diag(network.members, np.eye(len(block.directions)))
        block.given_flow = pyo.Param(pyo.Any, mutable=True, within=pyo.Any)

    def attach(self, link: Link) -> None:
        block = self.block
        self._link = link
        self._send = Sender(link)
        self._handle = link.handle([variable for row in self._variables for variable in row])
        self._generator_reserve = link.handle(
            [block.reserve[way, g, 0] for way in block.directions for g in block.generators]
        )
        self._store_reserve = link.handle(
            [held for way in block.directions for held in standing_reserve(block, self.system, way)]
        )
        self._committed = link.handle(commitments(block, self.system))
        self._set_flows = link.setter([])
        self.anchors.attach(link)

    def _prepare_block(self, start: int) -> None:
        """What the period gives each step. Steps past its end repeat the last, with no weight."""
        system = self.system
        span = slice(start, start + _BLOCK + system.window)
        offsets = np.arange(_BLOCK + system.window)
        rows = np.minimum(offsets, system.steps - 1 - start)

        self._spread_mw = system.spread_mw[span][rows]
        self._demand_mw = system.weighted_mw(system.network.members, span)[rows]
        if self._bounds is not None:
            self._block_bounds = self._bounds[span][rows]
            self._block_bounds.gamma[rows < offsets] = 0.0  # past the end, no state forces power

        self._given_flow = (self._shift + system.weighted_mw(self._factors, span))[rows]
        self._least_flow = self._low - self._given_flow
        self._most_flow = self._high - self._given_flow
        self._block_start = start

    def set_present(self, present: Present) -> None:
        system = self.system
        self._first = present.step % _BLOCK
        self._counted = min(system.window, system.steps - present.step)
        if present.step - self._first != self._block_start:
            self._prepare_block(present.step - self._first)

        block = self.block
        send = self._send
        window = slice(self._first, self._first + system.window)
        send(block.weight, np.array(step_weights(system, present.step)))
        send(block.spread, self._spread_mw[window])
        send(block.demand, self._demand_mw[window])
        send(block.first_low, present.output_mw[0])
        send(block.first_high, present.output_mw[1])
        self._send_batteries(present, window)
        if system.storage:
            send_storage(send, block.storage, system, present)
        if system.reserve_directions:
            send_reserves(send, block, system, present, self._bounds)
        if block.is_neutral:
            send_neutrality(send, block.neutral, system, present)
        if count := len(block.commitments):
            free = np.full(count, UNLIMITED_MW)
            send(block.committed_low, -free if present.committed is None else present.committed)
            send(block.committed_high, free if present.committed is None else present.committed)
        self._send_flows()
        if self._on_step:
            self._on_step(present.step)

    def _send_batteries(self, present: Present, window: slice) -> None:
        block = self.block
        send = self._send
        is_done = present.reached_mwh is not None
        start_mwh = present.state_mwh if present.reached_mwh is None else present.reached_mwh
        send(block.tcl.initial, start_mwh)
        send(block.pin_low, present.battery_mw[0])
        send(block.pin_high, present.battery_mw[1])
        if self._bounds is None:
            return
        bounds = self._block_bounds[window]
        if is_done:
            bounds = _with_first_step_done(bounds, present.battery_mw[0], start_mwh)
        for name, values in bounds.by_name().items():
            send(getattr(block.tcl, name), values)

    def _send_flows(self) -> None:
        if self._limited:
            window = self._given_flow[self._first : self._first + self.system.window]
            self._set_flows(window[:, self._limited].T.ravel())

    def set_wind(self, path_mw: Floats) -> None:
        self._send(self.block.wind_path, path_mw)

    def _values(self) -> Floats:
        return self._link.read(self._handle).reshape(self.system.window, -1)[: self._counted]

    def decision(self) -> Decision:
        """The last solution, for the steps that lie inside the period."""
        block = self.block
        values = self._values()

        def of(variables: Any) -> Floats:
            return values[:, self._columns[id(variables)]]

        shed = of(block.shed)
        short = of(block.shortfall)
        return Decision(
            output=of(block.output),
            wind=of(block.wind),
            battery=of(block.tcl.u),
            shed=shed,
            spill=of(block.spill),
            shortfall=short,
            state=of(block.tcl.x),
            sent=of(block.sent),
            later_shed_mw=float((shed[1:].sum(axis=1) + short[1:].sum(axis=1)).max(initial=0.0)),
            storage=of(block.storage.u),
            discharge=of(block.storage.discharge),
            **self._reserve_mw(),
        )

    def _reserve_mw(self) -> dict[str, Floats]:
        columns = self.system.reserve_columns
        if not columns:
            return {}

        def by_direction(handle: Any) -> Floats:
            held_mw = self._link.read(handle)
            both_mw = np.zeros((len(DIRECTIONS), len(held_mw) // len(columns)))
            both_mw[columns] = np.maximum(held_mw, 0).reshape(both_mw[columns].shape)
            return both_mw

        of_stores = by_direction(self._store_reserve)
        calls = self.system.call_steps
        shape = (len(DIRECTIONS), calls, of_stores.shape[1] // calls)
        return {
            "generator_reserve": by_direction(self._generator_reserve),
            "store_reserve": of_stores.reshape(shape).swapaxes(0, 1),
        }

    def committed(self) -> Floats:
        """The last solution's `commitments`."""
        return self._link.read(self._committed)

    def _dispatched_flows_mw(self) -> Floats:
        """Steps × watched lines, without the given flows."""
        injected = self._values()[:, : self._effect.shape[1]]
        effect = self._effect
        if effect.size > _DENSE:
            moving = np.flatnonzero(injected.any(axis=0))
            injected = injected[:, moving]
            effect = effect[:, moving]
        return np.asarray(injected @ effect.T)

    def _excess_mw(self) -> Floats:
        """By how much the last solution's flows pass their limits: steps × watched lines."""
        flows = self._dispatched_flows_mw()
        steps = slice(self._first, self._first + self._counted)
        return np.maximum(flows - self._most_flow[steps], self._least_flow[steps] - flows)

    def overloaded(self) -> Ints:
        """The worst lines that the last solution overloads and the model does not yet limit."""
        excess = self._excess_mw()
        if excess.max(initial=0.0) <= FLOW_SLACK_MW:
            return _NO_LINES if self._outages is None else self._after_outages(self._outages)
        worst = excess.max(axis=0)
        worst[self._limited] = 0.0
        lines = np.flatnonzero(worst > FLOW_SLACK_MW)
        size = np.minimum(self._high, -self._low)
        share = worst[lines] / np.maximum(np.abs(size[lines]), FLOW_SLACK_MW)
        return lines[np.argsort(-share)[:_LINES_A_ROUND]]

    def _after_outages(self, outages: Outages) -> Ints:
        """Watch the worst overloads after an outage as further lines, and return those."""
        branches = len(outages.factors)
        given_mw = self._given_flow[self._first : self._first + self._counted]
        flows_mw = (self._dispatched_flows_mw() + given_mw)[:, :branches]
        pairs = np.transpose(outages.broken(flows_mw, _LINES_A_ROUND)).tolist()
        pairs = [pair for pair in map(tuple, pairs) if pair not in self._watched_outages]
        if not pairs:
            return _NO_LINES
        self._watched_outages.update(pairs)
        lines, lost = np.transpose(pairs)

        def extended(by_line: Floats) -> Floats:
            moved = (outages.factors[lines, lost] * by_line[lost].T).T
            return np.concatenate([by_line, by_line[lines] + moved])

        first_new = len(self._low)
        self._factors = extended(self._factors)
        self._shift = extended(self._shift)
        self._effect = extended(self._effect)
        self._low = np.append(self._low, -outages.rating_mw[lines])
        self._high = np.append(self._high, outages.rating_mw[lines])
        self._prepare_block(self._block_start)
        return np.arange(first_new, len(self._low))

    def present_rows(self) -> tuple[list[Any], Floats]:
        """The present step's priced constraints, and how a MW of load or reserve moves each."""
        return self._present_rows, self._moved_by_load

    def limit_lines(self, lines: Ints | None = None) -> None:
        """Write out the limits of these rated lines (default: all), for every step."""
        added = []
        block = self.block
        if lines is None:
            rated = np.flatnonzero(np.isfinite(self._low) | np.isfinite(self._high))
            lines = np.setdiff1d(rated, self._limited)
        if not len(lines):
            return
        for line in lines.tolist():
            used = np.flatnonzero(self._effect[line]).tolist() or [0]
            factors = self._effect[line, used].tolist()
            for k, variables in enumerate(self._variables):
                flow = LinearExpression(
                    linear_coefs=factors, linear_vars=[variables[j] for j in used]
                )
                block.given_flow[line, k] = 0.0
                given = block.given_flow[line, k]
                low = float(self._low[line]) - given if np.isfinite(self._low[line]) else None
                high = float(self._high[line]) - given if np.isfinite(self._high[line]) else None
                added.append(block.lines.add((low, flow, high)))
            self._limited.append(line)
            self._present_rows.append(added[-len(self._variables)])
        by_reserve = np.zeros((len(lines), len(block.directions)))
        moved = np.hstack([-self._factors[lines], by_reserve])
        self._moved_by_load = np.vstack([self._moved_by_load, moved])
        self._link.add(added)
        self._set_flows = self._link.setter(list(block.given_flow.values()))
        if self._block_start >= 0:
            self._send_flows()

    def move_anchors(self) -> bool:
        """Centre the quadratic costs on the last solution. False if it is already the optimum."""
        if not self.anchors.used:
            return False
        congested = self._excess_mw().max(axis=1, initial=-np.inf) > -FLOW_SLACK_MW
        return self.anchors.move(self.decision().output, congested)
