"""The limits of the network's lines in a plan. Each joins when a solution first breaks it.

A line is watched as the schedule loads it, after an outage, and under a call of reserve.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr import LinearExpression
from scipy.linalg import block_diag

from esbm_grid.base.arrays import Bools, Floats, Ints
from esbm_grid.base.tolerances import FLOW_SLACK_MW

from .components import Scope
from .components.base import Injection
from .components.fleets import battery_buses
from .components.reserve import SUPPLY_SIGNS, all_stores_reserve, called_flows
from .model import in_step, injection_buses, injection_signs
from .outages import Outages
from .solvers import Link

_DENSE = 10_000  # lines × injections, above which it pays to skip those that are zero
_BLOCK = 256  # windows whose given flows are prepared at once
_LINES_A_ROUND = 8  # most overloads of a relaxed solution vanish once the worst few are limited
_SIDES = (1, -1)
_NO_LINES = np.zeros(0, dtype=np.intp)


class Lines:
    """The watched lines of one plan block: the rated branches, and then branches after outages."""

    def __init__(self, scope: Scope, block: Any, table: Sequence[Injection], link: Link) -> None:
        self._system = system = scope.system
        self._block = block
        self._link = link
        paths = [(each.variable, each.things) for each in table]
        self._variables = [in_step(block, paths, k) for k in block.steps]
        network = system.network
        low, high = network.flow_limits_mw
        # An outage moves a branch's flow to the others, so then unrated ones are watched too.
        self._outages = Outages(system) if system.n_minus_1 else None
        watched = np.flatnonzero(np.isfinite(low) | np.isfinite(high) | system.n_minus_1)
        self._factors = network.factors[watched]
        self._shift = network.shift_mw[watched]
        self._low = low[watched]
        self._high = high[watched]
        #: The flow for each MW of each injection.
        self._effect = -self._factors[:, injection_buses(table)] * injection_signs(table)
        self._calls = _Calls(scope, block, self._factors, link) if len(block.directions) else None

        self._limited: list[int] = []
        self._called: set[tuple[int, str, int]] = set()
        self._lost: set[tuple[int, int]] = set()
        self._given: list[int] = []  # the lines that have parameters for their given flow
        self._set_flows = link.setter([])
        self._block_start = -1
        self._window = slice(0, system.window)

        # The present step's priced rows, and how a MW of load or of reserve moves each.
        one_island = len(block.islands) == 1
        self.priced = [block.balance[0 if one_island else (each, 0)] for each in block.islands]
        self.priced += [block.reserve_balance[way, 0] for way in block.directions]
        self.moved = block_diag(network.members, np.eye(len(block.directions)))

    def send(self, step: int) -> None:
        """Give the rows the flows that are not dispatched, for the window from `step`."""
        first = step % _BLOCK
        if step - first != self._block_start:
            self._prepare_block(step - first)
        self._window = slice(first, first + self._system.window)
        self._send_flows()

    def _prepare_block(self, start: int) -> None:
        system = self._system
        span = slice(start, start + _BLOCK + system.window)
        rows = np.minimum(np.arange(_BLOCK + system.window), system.steps - 1 - start)
        self._given_mw = (self._shift + system.weighted_mw(self._factors, span))[rows]
        self._block_start = start

    def _send_flows(self) -> None:
        if self._given and self._block_start >= 0:
            self._set_flows(self._given_mw[self._window, self._given].T.ravel())

    def _flows_mw(self, steps: Floats) -> Floats:
        """Steps × watched lines, from a solution's `steps`, which begin with the injections."""
        effect = self._effect
        injected = steps[:, : effect.shape[1]]
        if effect.size > _DENSE:
            moving = np.flatnonzero(injected.any(axis=0))
            injected = injected[:, moving]
            effect = effect[:, moving]
        return np.asarray(injected @ effect.T + self._given_mw[self._window][: len(steps)])

    def _excess_mw(self, flows_mw: Floats) -> Floats:
        return np.maximum(flows_mw - self._high, self._low - flows_mw)

    def congested(self, steps: Floats) -> Bools:
        """In which of a solution's `steps` a line is at its limit."""
        excess_mw = self._excess_mw(self._flows_mw(steps))
        return np.asarray(excess_mw.max(axis=1, initial=-np.inf) > -FLOW_SLACK_MW)

    def limit_broken(self, steps: Floats) -> bool:
        """Add the worst limits that a solution breaks. False if it keeps them all."""
        flows_mw = self._flows_mw(steps)
        if len(lines := self._overloaded(flows_mw)) or len(lines := self._after_outages(flows_mw)):
            self._limit(lines.tolist(), [])
            return True
        if calls := self._when_called(flows_mw):
            self._limit([], calls)
        return bool(calls)

    def limit_all(self) -> None:
        """Write out every limit but those after outages."""
        rated = np.flatnonzero(np.isfinite(self._low) | np.isfinite(self._high)).tolist()
        branches = [] if self._calls is None else [at for at in rated if at < self._calls.branches]
        calls = itertools.product(branches, self._block.directions, _SIDES)
        self._limit(
            [line for line in rated if line not in self._limited],
            [call for call in calls if call not in self._called],
        )

    def _overloaded(self, flows_mw: Floats) -> Ints:
        worst_mw = self._excess_mw(flows_mw).max(axis=0, initial=0.0)
        worst_mw[self._limited] = 0.0
        lines: Ints = (worst_mw > FLOW_SLACK_MW).nonzero()[0]
        if not len(lines):
            return lines
        size_mw = np.abs(np.minimum(self._high, -self._low)[lines])
        share = worst_mw[lines] / np.maximum(size_mw, FLOW_SLACK_MW)
        return lines[np.argsort(-share)[:_LINES_A_ROUND]]

    def _after_outages(self, flows_mw: Floats) -> Ints:
        """Watch the worst overloads after an outage as further lines, and return those."""
        outages = self._outages
        if outages is None:
            return _NO_LINES
        broken = outages.broken(flows_mw[:, : len(outages.factors)], _LINES_A_ROUND)
        pairs = [p for p in map(tuple, np.transpose(broken).tolist()) if p not in self._lost]
        if not pairs:
            return _NO_LINES
        self._lost.update(pairs)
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

    def _when_called(self, flows_mw: Floats) -> list[tuple[int, str, int]]:
        """The worst overloads under a call, each as its line, direction and side."""
        if self._calls is None:
            return []
        branches = slice(self._calls.branches)
        room_mw = {1: (self._high - flows_mw)[:, branches], -1: (flows_mw - self._low)[:, branches]}
        found = []
        for way, side in itertools.product(self._block.directions, _SIDES):
            added_mw = self._calls.added_mw(way, side)[: len(flows_mw)]
            excess_mw = (added_mw - room_mw[side]).max(axis=0)
            for line in (excess_mw > FLOW_SLACK_MW).nonzero()[0].tolist():
                if (line, way, side) not in self._called:
                    found.append((-excess_mw[line], (line, way, side)))
        return [call for _, call in sorted(found)[:_LINES_A_ROUND]]

    def _scheduled(self, line: int, k: int) -> tuple[list[float], list[Any], Any]:
        """A line's flow in step `k`: its factors, their variables, and the given part."""
        given_flow = self._block.given_flow
        if line not in self._given:
            self._given.append(line)
            for step in self._block.steps:
                given_flow[line, step] = 0.0
        used = np.flatnonzero(self._effect[line]).tolist() or [0]
        variables = self._variables[k]
        return self._effect[line, used].tolist(), [variables[j] for j in used], given_flow[line, k]

    def _limit(self, lines: list[int], calls: list[tuple[int, str, int]]) -> None:
        block = self._block
        added = []
        priced_lines = []

        def add(line: int, k: int, sides: Sequence[int], called: list[tuple[float, Any]]) -> None:
            factors, variables, given = self._scheduled(line, k)
            flow = LinearExpression(
                linear_coefs=[*factors, *(factor for factor, _ in called)],
                linear_vars=[*variables, *(held for _, held in called)],
            )
            low, high = (
                float(limit_mw) - given if side in sides and np.isfinite(limit_mw) else None
                for side, limit_mw in ((-1, self._low[line]), (1, self._high[line]))
            )
            if low is not None or high is not None:
                added.append(block.lines.add((low, flow, high)))
                if not k:
                    self.priced.append(added[-1])
                    priced_lines.append(line)

        for line, k in itertools.product(lines, block.steps):
            add(line, k, _SIDES, [])
        for (line, way, side), k in itertools.product(calls, block.steps):
            assert self._calls is not None
            for called in self._calls.terms(line, way, side, k):
                add(line, k, [side], called)
        self._limited += lines
        self._called.update(calls)
        if added:
            by_reserve = np.zeros((len(priced_lines), len(block.directions)))
            moved = np.hstack([-self._factors[priced_lines], by_reserve])
            self.moved = np.vstack([self.moved, moved])
            self._link.add(added)
        self._set_flows = self._link.setter(list(block.given_flow.values()))
        self._send_flows()


class _Calls:
    """The flows of a call: all who hold reserve give it, and it is drawn like the load.

    Generators answer the call of their own step, and stores for as long as it lasts. A store may
    be forced to break its reserve later, so no line counts on the relief that it would give.
    """

    def __init__(self, scope: Scope, block: Any, factors: Floats, link: Link) -> None:
        system = scope.system
        self.branches = len(factors)
        self._link = link
        stores = [*(unit.bus for unit in system.storage), *battery_buses(scope.storages)]
        self._earlier = system.call_steps - 1 if stores else 0
        self._by_units = called_flows(system, factors, [unit.bus for unit in system.generators])
        self._by_stores = called_flows(system, factors, stores)
        self._window = system.window
        self._held: dict[str, tuple[list[list[Any]], list[list[Any]]]] = {}
        self._handles = {}
        for way in block.directions:
            starts = range(-self._earlier, system.window)
            of_units = [[block.reserve[way, g, k] for g in block.generators] for k in block.steps]
            of_stores = [all_stores_reserve(block, way, k) for k in starts]
            self._held[way] = (of_units, of_stores)
            self._handles[way] = [
                link.handle(list(itertools.chain(*each))) for each in self._held[way]
            ]

    def _effects(self, way: str, side: int) -> tuple[Floats, Floats]:
        """Lines × holders: how far a MW of generators' and of stores' reserve loads that side."""
        sign = side * SUPPLY_SIGNS[way]
        return sign * self._by_units, np.maximum(sign * self._by_stores, 0)

    def added_mw(self, way: str, side: int) -> Floats:
        """Steps × branches: the most that any running call of the last solution adds."""
        by_units, by_stores = self._effects(way, side)
        units_mw, stores_mw = map(self._link.read, self._handles[way])
        stores_mw = stores_mw.reshape(self._earlier + self._window, -1) @ by_stores.T
        added_mw = units_mw.reshape(self._window, -1) @ by_units.T + stores_mw[self._earlier :]
        for first in range(self._earlier):
            added_mw = np.maximum(added_mw, stores_mw[first : first + self._window])
        return np.asarray(added_mw)

    def terms(self, line: int, way: str, side: int, k: int) -> list[list[tuple[float, Any]]]:
        """For each call that runs in step `k` and loads the line: its factors and variables."""
        of_units, of_stores = self._held[way]
        by_units, by_stores = (side * each[line] for each in self._effects(way, side))
        calls = [
            list(zip(by_stores.tolist(), held, strict=True))
            for held in of_stores[k : k + self._earlier + 1]
        ]
        calls[-1] += zip(by_units.tolist(), of_units[k], strict=True)
        loading = [[term for term in call if term[0]] for call in calls]
        return [call for call in loading if call]
