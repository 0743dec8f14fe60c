"""Certified AC limits on a radial network. Read it beside "Voltages and loading" in the manual.

With v the squared voltage, S_k the power that branch k delivers, and ℓ_k = |S_k|²/v its squared
current, the branch flow equations of Baran and Wu give

    v = v_lossless(p) − D·ℓ,   D ≥ 0.

Each node stands for the branch that feeds it. Taps are removed by referring all to the slack's
side.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from pandapower.pypower.idx_brch import SHIFT, TAP
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ..base.arrays import Floats, Ints, inverse, positive_part, quotient
from ..base.errors import InputError
from .ac_model import AcModel, Background, Complexes
from .inventory import not_understood
from .rows import Rows

_MOST_ROUNDS = 60
_WIDENING = 1e-4  # of a range in each round, so that the ranges come to hold their own image
_TIGHTENINGS = 3
_SPARE = 1.02  # times the flow that the rows allow, over which the next chords are drawn
_LEAST_V = 0.25  # below half its voltage, a feeder has collapsed


@dataclass(frozen=True, eq=False)
class _Ranges:
    """Steps × nodes, for any fleet power that keeps each branch's part within `most_flow`.

    `lowest` and `highest` bound the power delivered apart from the fleet's own, and `least_load`
    and `most_load` each node's consumption.
    """

    most_flow: Floats
    v_low: Floats
    v_high: Floats
    least_load: Complexes
    most_load: Complexes
    lowest: Complexes
    highest: Complexes


class Radial:
    """The trees of a network. `covers` says whether the proof applies to it."""

    def __init__(self, model: AcModel, fleet_nodes: Ints, flat_out_mw: Floats) -> None:
        self._model = model
        self._fleet_nodes = fleet_nodes
        nodes = len(model.bus)
        self.covers = len(model.ends) == nodes - len(model.slacks)
        self.covers &= not (len(model.held_nodes) or model.loads_follow_voltage)
        self.covers &= model.reactive_share >= 0 and not not_understood(model.network.net)
        if self.covers:
            self._grow_trees()
            self._flat_out = self._below[:, fleet_nodes] @ flat_out_mw / model.base_mva

    def _grow_trees(self) -> None:
        model = self._model
        start, end = model.ends.T
        branches = np.arange(len(start))
        nodes = len(model.bus)

        # Each branch as an ideal transformer at its start, and a series admittance.
        tap = np.where(model.branch[:, TAP] == 0, 1.0, model.branch[:, TAP])
        turns = tap * np.exp(1j * np.radians(model.branch[:, SHIFT]))
        series = -model.at_ends[0][branches, end] * turns.conj()
        self.covers &= bool(np.allclose(series, -model.at_ends[1][branches, start] * turns))
        shunt = model.admittance.diagonal().copy()
        np.add.at(shunt, start, -series / tap**2)
        np.add.at(shunt, end, -series)
        self._end_shunts = np.abs(
            [
                model.at_ends[0][branches, start] - series / tap**2,
                model.at_ends[1][branches, end] - series,
            ]
        )

        joined = sparse.coo_array((branches + 1, (start, end)), shape=(nodes, nodes)).tocsr()
        joined = joined + joined.T
        self._below = np.eye(nodes)  # branches × nodes: 1 where the node is fed through it
        self._ratio = np.ones(nodes)  # a node's referred voltage over its own
        self._z = np.zeros(nodes, dtype=complex)
        self._v_slack = np.zeros(nodes)
        self._outwards: list[tuple[int, int]] = []  # each node after its parent, with that
        self._fed = np.zeros(len(start), dtype=int)  # the node that each branch feeds
        for slack in model.slacks:
            order, parents = breadth_first_order(joined, slack, directed=False)
            self._v_slack[order] = abs(model.unloaded_v[slack]) ** 2
            for node in order[1:]:
                parent = parents[node]
                branch = int(joined[parent, node]) - 1
                downwards = end[branch] == node
                self._ratio[node] = self._ratio[parent] * (
                    tap[branch] if downwards else 1 / tap[branch]
                )
                self._z[node] = self._ratio[end[branch]] ** 2 / series[branch]
                self._below[:, node] += self._below[:, parent]
                self._fed[branch] = node
                self._outwards.append((node, parent))
        self.covers &= bool(
            self._v_slack.all() and min(self._z.real.min(), self._z.imag.min()) >= 0
        )
        self._shunt = shunt.conj() / self._ratio**2  # consumption for each unit of v

        # The drop at each node for a unit of load at each, and for a unit of ℓ in each branch.
        self._shared = 2 * (self._below.T * self._z) @ self._below
        strictly_below = self._below - np.eye(nodes)
        upstream = 2 * (self._below.T * self._z) @ strictly_below
        self._by_loss = (upstream * self._z.conj()).real + self._below.T * np.abs(self._z) ** 2
        self._strictly_below = strictly_below
        self._by_fleet = self._shared.real + model.reactive_share * self._shared.imag

    def _drop(self, load: Complexes) -> Floats:
        return np.asarray(load.real @ self._shared.real + load.imag @ self._shared.imag)

    def _squared_power(self, lowest: Complexes, highest: Complexes, flow: Floats | float) -> Floats:
        """The most |S|² when the fleet's part is `flow`. It is convex in that."""
        fleet = flow * (1 + 1j * self._model.reactive_share)
        ends = np.array([lowest + fleet, highest + fleet])
        return np.asarray((ends.real**2).max(axis=0) + (ends.imag**2).max(axis=0))

    def _ranges(self, given: Complexes, most_flow: Floats, v_floor: Floats) -> _Ranges:
        """Ranges of v and ℓ that the equations map into themselves, so they hold the solution.

        `given` is the least and the most consumption.
        `v_floor` is what the rows themselves will guarantee.
        """
        v_low = np.tile(self._v_slack, (len(given[0]), 1))
        v_high = v_low.copy()
        most_l = np.zeros(given[0].shape)
        fleet_drop = (
            2
            * (most_flow * (self._z.real + self._model.reactive_share * self._z.imag))
            @ self._below
        )
        for _ in range(_MOST_ROUNDS):
            by_shunts = np.array([self._shunt * v_low, self._shunt * v_high])
            least_load = given[0] + by_shunts.real.min(axis=0) + 1j * by_shunts.imag.min(axis=0)
            most_load = given[1] + by_shunts.real.max(axis=0) + 1j * by_shunts.imag.max(axis=0)
            lowest = least_load @ self._below.T
            highest = most_load @ self._below.T + (self._z * most_l) @ self._strictly_below.T

            ends = [self._squared_power(lowest, highest, flow) for flow in (0.0, most_flow)]
            new_l = np.maximum(*ends) / v_low
            new_high = self._v_slack - self._drop(least_load)
            new_low = self._v_slack - self._drop(most_load) - fleet_drop - new_l @ self._by_loss.T
            # A node stands above the floor of one that it feeds, by at least the lossless drop.
            above_floor = np.where(v_floor > 0, v_floor - new_high, -np.inf)
            for node, parent in reversed(self._outwards):
                above_floor[:, parent] = np.maximum(above_floor[:, parent], above_floor[:, node])
            new_low = np.maximum(new_low, np.minimum(above_floor, 0) + new_high)
            if (new_l <= most_l).all() and (new_low >= v_low).all() and (new_high <= v_high).all():
                return _Ranges(most_flow, v_low, v_high, least_load, most_load, lowest, highest)
            if new_low.min() < _LEAST_V:
                break
            most_l = np.maximum(most_l, new_l * (1 + _WIDENING))
            v_low = np.minimum(v_low, new_low * (1 - _WIDENING))
            v_high = np.maximum(v_high, new_high * (1 + _WIDENING))
        raise InputError(
            f"{self._model.network.name}: under this load its voltages may collapse, so no limits "
            "can be given. Lower load_scale, or take fewer devices."
        )

    def _allowed_flow(self, by_node: Floats, room: Floats) -> Floats:
        """The most that rows by_node·p ≤ room let through each branch.

        Load further down moves every row at least as much as load at the branch's own end.
        """
        allowed = np.tile(self._flat_out, (len(room), 1))
        for factors, left in zip(by_node, positive_part(room).T, strict=True):
            np.minimum(allowed, quotient(left[:, None], inverse(factors)), out=allowed)
        return allowed

    def _lower_rows(self, ranges: _Ranges, nodes: Ints, v_min: Floats) -> tuple[Floats, Floats]:
        """Rows × nodes of factors and steps × rows of room, with each ℓ replaced by a chord."""
        most_flow = ranges.most_flow
        none, most = (
            self._squared_power(ranges.lowest, ranges.highest, f) / ranges.v_low
            for f in (0.0, most_flow)
        )
        # Factors must be the same in all steps. A line of any slope is above ℓ if it is at both
        # ends.
        heaviest = int(ranges.most_load.real.sum(axis=1).argmax())
        widest = most_flow.max(axis=0)
        at_widest = self._squared_power(ranges.lowest[heaviest], ranges.highest[heaviest], widest)
        slope = positive_part(at_widest / ranges.v_low[heaviest] - none[heaviest]) * inverse(widest)
        slope = np.where(widest > 1e-12, slope, 0.0)
        intercept = np.maximum(none, most - slope * most_flow)

        by_node = self._by_fleet[nodes] + (self._by_loss[nodes] * slope) @ self._below
        unloaded = self._v_slack - self._drop(ranges.most_load) - intercept @ self._by_loss.T
        return by_node, unloaded[:, nodes] - v_min

    def voltage_rows(
        self, background: Background, nodes: Ints, band_pu: tuple[Floats, Floats]
    ) -> tuple[Rows, Rows]:
        """For each of `nodes`, the row of its lower limit and that of its upper, still unnamed."""
        given = self._model.consumption_range(background)
        v_min, v_max = ((limit * self._ratio[nodes]) ** 2 for limit in band_pu)

        # Where the background alone breaks a limit, the rows can guarantee only its own voltage.
        alone = self._ranges(given, np.zeros(given[0].shape), np.zeros(given[0].shape))
        v_floor = np.zeros(given[0].shape)
        v_floor[:, nodes] = np.minimum(v_min, alone.v_low[:, nodes])

        # The chords are drawn over what lossless rows allow, and then over what they allow
        # themselves.
        lossless = (self._v_slack - self._drop(alone.least_load))[:, nodes] - v_min
        most_flow = self._allowed_flow(self._by_fleet[nodes], lossless)
        for attempt in range(_TIGHTENINGS + 1):
            tried = self._ranges(given, most_flow, v_floor)
            tried_rows = self._lower_rows(tried, nodes, v_min)
            allowed = self._allowed_flow(*tried_rows)
            if attempt and (allowed > most_flow + 1e-12).any():
                break
            ranges = tried
            by_node, room = tried_rows
            most_flow = np.minimum(most_flow, _SPARE * allowed)

        # Losses only lower the voltage, so the least that there can be is safe for an upper limit.
        fleet = ranges.most_flow * (1 + 1j * self._model.reactive_share)
        nearest = [
            np.clip(0, part(ranges.lowest), part(ranges.highest + fleet))
            for part in (np.real, np.imag)
        ]
        least_l = (nearest[0] ** 2 + nearest[1] ** 2) / ranges.v_high
        highest = self._v_slack - self._drop(ranges.least_load) - least_l @ self._by_loss.T

        unnamed = [""] * len(nodes)
        per_mw = 1 / self._model.base_mva
        pu = 1 / (2 * self._ratio[nodes] ** 2)
        lower = Rows(unnamed, by_node[:, self._fleet_nodes] * per_mw, room, pu)
        upper_factors = -self._by_fleet[np.ix_(nodes, self._fleet_nodes)] * per_mw
        return lower, Rows(unnamed, upper_factors, v_max - highest[:, nodes], pu)

    def loading_rows(self, background: Background, rated: Ints) -> tuple[Rows, Rows]:
        """For each of the `rated` branches, the row of its most flow, and of its least."""
        model = self._model
        given = model.consumption_range(background)
        branches = model.branch_rows[rated]
        fed = self._fed[branches]
        ends = model.ends[branches].T
        limits = model.current_limits()[:, rated]
        no_floor = np.zeros(given[0].shape)
        ranges = self._ranges(given, np.zeros(given[0].shape), no_floor)
        fleet = 1 + 1j * model.reactive_share

        def flows_within(ranges: _Ranges) -> tuple[Floats, Floats]:
            """The least and the most of the fleet's flow for which |S|² ≤ v·I² at every corner."""
            highest_v = np.sqrt(ranges.v_high) / self._ratio
            charging = self._end_shunts[:, None, branches] * highest_v[:, ends].swapaxes(0, 1)
            current = positive_part((limits[:, None] - charging) / self._ratio[ends][:, None]).min(
                axis=0
            )
            radius = ranges.v_low[:, fed] * current**2
            least = np.full(radius.shape, -np.inf)
            most = np.full(radius.shape, np.inf)
            for active, reactive in itertools.product((ranges.lowest, ranges.highest), repeat=2):
                corner = (active.real + 1j * reactive.imag)[:, fed] / fleet
                half_width = np.sqrt(positive_part(radius / abs(fleet) ** 2 - corner.imag**2))
                least = np.maximum(least, -corner.real - half_width)
                most = np.minimum(most, -corner.real + half_width)
            return least, most

        # Wider ranges allow less flow, so the second rows lie within what the ranges assumed.
        most_flow = np.tile(self._flat_out, (len(given[0]), 1))
        for node, most in zip(fed, positive_part(flows_within(ranges)[1]).T, strict=True):
            downstream = self._below[node] > 0
            most_flow[:, downstream] = np.minimum(most_flow[:, downstream], most[:, None])
        least, most = flows_within(self._ranges(given, most_flow, no_floor))

        through = self._below[np.ix_(fed, self._fleet_nodes)]
        unnamed = [""] * len(fed)
        no_pu = np.zeros(len(fed))
        return Rows(unnamed, through, most * model.base_mva, no_pu), Rows(
            unnamed, -through, -least * model.base_mva, no_pu
        )
