"""Limits on a fleet that keep a network's AC voltages and currents, by proof or by test."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, Ints, finite_floats, group_min
from ..base.errors import InputError, listing, warn
from ..model.battery import TESTED_ROW
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from .ac_model import AcModel, Background, Complexes
from .generation import generation_of
from .inventory import running_controllers
from .meshed import Excess, tested_rows
from .radial import Radial
from .rows import Rows

if TYPE_CHECKING:
    from .model import Network

USUAL_BAND_PU = (0.95, 1.05)


class AcLimits:
    """One fleet on one network, with one background."""

    def __init__(
        self,
        network: Network,
        fleet: Fleet,
        power_factor: float,
        load_scale: ArrayLike,
        generation_scale: ArrayLike | None,
        ghi_w_m2: ArrayLike | None = None,
    ) -> None:
        if not (isinstance(power_factor, int | float) and 0.3 <= abs(power_factor) <= 1):
            raise InputError(
                f"power_factor is {power_factor!r}; give 0.3 to 1, or its negative if it leads."
            )
        self._network = network
        self._fleet = fleet
        self._buses = network.positions(fleet)
        if reacting := set(running_controllers(network.net)) - {"ConstControl"}:
            raise InputError(
                f"{network.name}: a {listing(sorted(reacting))} would answer the fleet's power, "
                "which AC limits cannot allow for. Take it out of service, with its taps or set "
                "points where they are worst."
            )
        generation = generation_of(network.net, network.name, generation_scale, ghi_w_m2)
        self._background, self._step_rows = _distinct(load_scale, generation.scale)
        self._model = AcModel(network, power_factor, generation.unknown)
        self._radial = Radial(self._model, self._model.node[self._buses], fleet.flat_out_mw)

    def voltages(self, v_min_pu: float | None, v_max_pu: float | None) -> LineLimits:
        model = self._model
        low, high = band_pu(self._network, v_min_pu, v_max_pu)
        # Buses that are one node keep the tightest of their limits. The grid holds a slack's.
        nodes, first, place = np.unique(model.node, return_index=True, return_inverse=True)
        free = ~np.isin(nodes, np.r_[model.slacks, model.held_nodes])
        low = -group_min(place, -low, len(nodes))[free]
        high = group_min(place, high, len(nodes))[free]
        nodes = nodes[free]
        labels = [self._network.buses[at] for at in first[free]]
        buses = [
            label if label.casefold().startswith("bus") else f"bus {label}" for label in labels
        ]
        names = [f"the {side} voltage at {bus}" for side in ("lowest", "highest") for bus in buses]
        if self._radial.covers:
            lower, upper = self._radial.voltage_rows(self._background, nodes, (low, high))
            return self._limits(replace(lower + upper, names=names))

        def excess(voltage: Complexes) -> Floats:
            return np.asarray(np.r_[low - np.abs(voltage[nodes]), np.abs(voltage[nodes]) - high])

        return self._tested(names, excess, in_pu=1.0)

    def loading(self) -> LineLimits:
        model = self._model
        rated = self._network.rated_branches(np.isfinite(self._network.rating_mw))
        names = [self._network.branches[at] for at in rated]
        if self._radial.covers and names:
            most, least = self._radial.loading_rows(self._background, rated)
            backwards = [f"{name} backwards" for name in names]
            return self._limits(replace(most + least, names=names + backwards))
        limits = model.current_limits()[:, rated]

        def excess(voltage: Complexes) -> Floats:
            currents = np.abs([(end @ voltage)[model.branch_rows[rated]] for end in model.at_ends])
            return np.asarray((currents - limits).max(axis=0) * model.base_mva)

        return self._tested(names, excess, in_pu=0.0)

    def _tested(self, names: list[str], excess: Excess, in_pu: float) -> LineLimits:
        names = [name + TESTED_ROW for name in names]
        flat_out_mw = self._fleet.flat_out_mw
        no_room = np.zeros((len(self._background.load), len(names)))
        rows = Rows(
            names, np.zeros((len(names), len(flat_out_mw))), no_room, np.full(len(names), in_pu)
        )
        if names:
            rows = tested_rows(
                self._model, self._background, self._buses, flat_out_mw, excess, rows
            )
        return self._limits(rows)

    def _limits(self, rows: Rows) -> LineLimits:
        fleet = self._fleet
        beyond_help = (rows.room < 0).any(axis=0) & ~rows.factors.any(axis=1)
        if beyond_help.any():
            names = listing(np.array(rows.names)[beyond_help], 3)
            warn(
                f"{self._network.name}: its own load breaks the limit on {names}, which the fleet "
                "does not move."
            )
        rows = rows.that_can_bind(fleet.flat_out_mw)
        by_step = self._step_rows is not None
        if self._step_rows is not None:
            rows = replace(rows, room=rows.room[self._step_rows])
        return rows.as_limits(fleet.buses, self._network.name, fleet.flat_out_mw, by_step)


def _distinct(load_scale: ArrayLike, generation_scale: ArrayLike) -> tuple[Background, Ints | None]:
    """The distinct backgrounds, and which holds in each step if they are given by step."""
    scales = [
        finite_floats("load_scale", load_scale),
        finite_floats("generation_scale", generation_scale),
    ]
    lengths = {len(scale) for scale in scales if scale.ndim}
    if (
        len(lengths) > 1
        or 0 in lengths
        or any(scale.ndim > 1 or (scale < 0).any() for scale in scales)
    ):
        raise InputError(
            "load_scale and generation_scale each need one factor of at least 0, or one a step."
        )
    pairs = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, scales)))
    distinct, steps = np.unique(pairs, axis=0, return_inverse=True)
    return Background(*distinct.T), steps.ravel() if lengths else None


def band_pu(
    network: Network, v_min_pu: float | None, v_max_pu: float | None
) -> tuple[Floats, Floats]:
    """Each bus's limits: as given, or else the net's own, or else the usual ones."""
    band = []
    given = {"v_min_pu": v_min_pu, "v_max_pu": v_max_pu}
    for (name, value), column, usual in zip(
        given.items(), ("min_vm_pu", "max_vm_pu"), USUAL_BAND_PU, strict=True
    ):
        if value is not None and not (isinstance(value, int | float) and 0.5 <= value <= 1.5):
            raise InputError(f"{name} is {value!r}; give a voltage in pu, such as {usual}.")
        own = network.net.bus.reindex(columns=[column])[column][list(network.bus_ids)].astype(float)
        own = own.where(own.between(0.5, 1.5))  # pandapower writes 0 and 2 for none
        band.append(
            own.fillna(usual).to_numpy() if value is None else np.full(len(own), float(value))
        )
    if v_min_pu is not None and v_max_pu is not None and v_min_pu >= v_max_pu:
        raise InputError(f"v_min_pu is {v_min_pu:g}; give less than v_max_pu, {v_max_pu:g}.")
    return band[0], band[1]
