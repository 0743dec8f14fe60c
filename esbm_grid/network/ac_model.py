"""A pandapower net as admittances and loads by node, for limits that hold in AC."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandapower as pp
from numpy.typing import NDArray
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, PD, QD
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..base.arrays import Bools, Floats, Ints
from ..base.errors import InputError
from .solving import own_copy, quiet_pandapower

if TYPE_CHECKING:
    from .model import Network

Complexes = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Background:
    """Factors on the network's own load and on its static generators, one pair a step."""

    load: Floats
    generation: Floats


class AcModel:
    """All is in per unit of `base_mva`. Several buses may be one node.

    The static generators that are `unknown` follow no `Background`: they may give anything.
    """

    def __init__(self, network: Network, power_factor: float, unknown: Bools | None = None) -> None:
        self._unknown = np.zeros(len(network.net.sgen), dtype=bool) if unknown is None else unknown
        self.network = network
        self.reactive_share = float(np.sign(power_factor) * np.tan(np.arccos(abs(power_factor))))
        self._net = net = own_copy(network.net)
        self._loads = net.load.index[net.load.p_mw > 0]
        self._load_scaling = net.load.scaling[self._loads].copy()
        self._generation_scaling = net.sgen.scaling.copy()
        self._fleet_loads = pp.create_loads(net, list(network.bus_ids), 0.0)

        # Without its load and its solar, any sound network has a solution.
        if not self.solve(0.0, 0.0):
            raise InputError(
                f"{network.name}: its AC power flow does not converge even without load. Check its "
                "impedances and transformers."
            )
        inner = net._ppc["internal"]
        self.base_mva = float(inner["baseMVA"])
        self.bus = inner["bus"].real.copy()
        self.branch = inner["branch"].real.copy()
        self.ends: Ints = self.branch[:, [F_BUS, T_BUS]].astype(int)
        self.admittance = sparse.csr_array(inner["Ybus"])
        self.at_ends = (sparse.csr_array(inner["Yf"]), sparse.csr_array(inner["Yt"]))
        self.slacks: Ints = np.asarray(inner["ref"])
        self.held_nodes: Ints = np.asarray(inner["pv"])
        self.unloaded_v = self.voltages
        self.node: Ints = net._pd2ppc_lookups["bus"][list(network.bus_ids)]
        self._nodes = net._pd2ppc_lookups["bus"].copy()

        self._fixed = (self.bus[:, PD] + 1j * self.bus[:, QD]) / self.base_mva
        self._load = self._by_node(network.net.load.loc[self._loads])
        self._generation = self._by_node(network.net.sgen[~self._unknown])
        self._unknown_generation = self._by_node(network.net.sgen[self._unknown])
        reaches = np.isin(self.ends, self.node).any(axis=1)
        #: The row of `branch` for each of the network's branches.
        self.branch_rows = np.flatnonzero(reaches)

    def _by_node(self, table: Any) -> Complexes:
        table = table[table.in_service & table.bus.isin(self.network.bus_ids)]
        power = (table.p_mw + 1j * table.q_mvar) * table.scaling / self.base_mva
        total = np.zeros(len(self.bus), dtype=complex)
        np.add.at(total, self._nodes[table.bus.to_numpy(dtype=int)], power.to_numpy(dtype=complex))
        return total

    @property
    def loads_follow_voltage(self) -> bool:
        load = self.network.net.load
        return bool(load[load.in_service].filter(regex="^const_").fillna(0).to_numpy().any())

    def consumption(self, background: Background) -> Complexes:
        """Steps × nodes, without the fleet."""
        load = np.outer(background.load, self._load)
        return np.asarray(self._fixed + load - np.outer(background.generation, self._generation))

    @property
    def unknown_shares(self) -> tuple[float, ...]:
        """The ends of what the unknown generators may give."""
        return (0.0, 1.0) if self._unknown.any() else (0.0,)

    def consumption_range(self, background: Background) -> Complexes:
        """The least and the most `consumption`, active and reactive, with unknown generators."""
        ends = np.array([0 * self._unknown_generation, -self._unknown_generation])
        ordered = np.sort(ends.real, axis=0) + 1j * np.sort(ends.imag, axis=0)
        return np.asarray(self.consumption(background) + ordered[:, None])

    def current_limits(self) -> Floats:
        """For both ends of each of the network's branches, the most current."""
        network = self.network
        limits = np.tile(network.rating_mw / self.base_mva, (2, 1))
        for at, (kind, index) in enumerate(network.elements):
            # A transformer's rated voltages may differ from its buses'.
            bus_kv = self.bus[self.ends[self.branch_rows[at]], BASE_KV]
            if kind == "trafo":
                rated_kv = network.net.trafo.loc[index, ["vn_hv_kv", "vn_lv_kv"]].to_numpy(float)
                limits[:, at] *= bus_kv / rated_kv
            elif kind == "trafo3w":
                side = ("hv", "mv", "lv")[network.windings[at]]
                terminal = 0 if side == "hv" else 1
                rated = network.net.trafo3w.loc[index, f"vn_{side}_kv"]
                limits[terminal, at] *= bus_kv[terminal] / rated
                limits[1 - terminal, at] = np.inf  # the star point has no rating
        return np.minimum(limits, network.switch_mw / self.base_mva)

    def _paths_to_sources(self) -> tuple[Floats, Ints]:
        size = len(self.bus)
        joined = sparse.coo_array((np.ones(len(self.ends)), tuple(self.ends.T)), (size, size))
        found = dijkstra(joined, False, self.slacks, True, unweighted=True, min_only=True)
        return found[0], found[1]

    def depths(self) -> Ints:
        """How many branches lie between each of the network's buses and its source."""
        return self._paths_to_sources()[0][self.node].astype(int)

    def upstream_buses(self) -> list[str]:
        """The next bus towards the source from each, or itself if there is none."""
        labels = dict(zip(self.node.tolist(), self.network.buses, strict=True))
        parents = self._paths_to_sources()[1][self.node].tolist()
        return [
            labels.get(node, own) for node, own in zip(parents, self.network.buses, strict=True)
        ]

    def solve(
        self, load: float, generation: float, fleet_mw: Floats | float = 0.0, unknown: float = 0.0
    ) -> bool:
        """Whether pandapower's power flow converges, with `fleet_mw` at the network's buses."""
        net = self._net
        net.load.loc[self._loads, "scaling"] = self._load_scaling * load
        net.sgen["scaling"] = self._generation_scaling * np.where(
            self._unknown, unknown, generation
        )
        net.load.loc[self._fleet_loads, "p_mw"] = fleet_mw
        net.load.loc[self._fleet_loads, "q_mvar"] = fleet_mw * self.reactive_share
        try:
            with quiet_pandapower():
                pp.runpp(net, numba=False, calculate_voltage_angles=True, init="dc")
        except pp.LoadflowNotConverged:
            return False
        return True

    @property
    def voltages(self) -> Complexes:
        """Each node's in the last solution."""
        return np.array(self._net._ppc["internal"]["V"])

    @property
    def solved_net(self) -> Any:
        return self._net
