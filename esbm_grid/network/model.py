"""A network as the DC dispatch sees it, indexed by the labels that the user sees."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats, Ints, finite_floats
from ..base.errors import InputError, listing, require_positive, suggest, warn
from ..io.tables import as_text
from ..model.fleet import Fleet
from ..model.headroom import flow_range
from ..model.limits import LineLimits
from .generation import generation_of

if TYPE_CHECKING:
    import pandas as pd

_NO_WAY_AROUND = 1e-7  # share of a transfer along a branch that takes other paths


@dataclass(frozen=True)
class DcLine:
    """Takes p MW at position `start`, and delivers ``kept·p − loss_mw`` at position `end`."""

    name: str
    start: int
    end: int
    min_mw: float
    max_mw: float
    kept: float = 1.0
    loss_mw: float = 0.0
    set_mw: float = 0.0
    cost_per_mwh: float = 0.0  # of p
    cost_per_h: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A DC model from `load_network`: flows are ``shift_mw + factors @ consumption``.

    Attributes
    ----------
    name, buses, branches
        Labels.
    factors : array
        Branches × buses: MW of flow for each MW *consumed*, with each island's slack balancing.
    shift_mw, rating_mw : array
        Each branch's flow from phase shifters, and its rating.
    angle_mw : two arrays
        The least and the most flow that limits on angles allow.
    load_mw, fixed_mw : array
        Each bus's demand that a load series scales, and all its other consumption: shunts, and
        negative for fixed generation.
    island : array
        The number of each bus's island.
    dc_lines : tuple
        The DC lines.
    standing_cost_per_h : float
        The cost of generators that cannot be dispatched.
    net, bus_ids, elements, windings
        The pandapower original, with each bus's index and each branch's table and index in it.
        A winding is 0, or 1 and 2 for the lower ones of a three-winding transformer.
    ends, hidden_factors : array
        Each branch's two nodes, and the factors of those that are no bus, such as a star point.
        These are numbered on from the buses.
    circuits : array
        How many parallel circuits each branch has.
    switch_mw : array
        For each branch's start and end, the rating of a switch there. `rating_mw` includes it.
    most_slacks : int
        In any one island. A dispatch takes only one.

    Examples
    --------
    >>> from esbm_grid import load_network
    >>> load_network("case14")
    Network 'case14' of 14 buses and 20 branches
    """

    name: str
    buses: tuple[str, ...]
    branches: tuple[str, ...]
    factors: Floats
    shift_mw: Floats
    rating_mw: Floats
    load_mw: Floats
    fixed_mw: Floats
    bus_ids: tuple[int, ...]
    elements: tuple[tuple[str, int], ...]
    net: Any
    windings: tuple[int, ...] = ()
    angle_mw: tuple[Floats | float, Floats | float] = (-np.inf, np.inf)
    island: Ints | int = 0
    dc_lines: tuple[DcLine, ...] = ()
    standing_cost_per_h: float = 0.0
    ends: Ints | None = None
    hidden_factors: Floats | None = None
    circuits: Ints | int = 1
    switch_mw: Floats | float = np.inf
    most_slacks: int = 1

    @cached_property
    def outage_factors(self) -> Floats:
        """Branches × lost branches: the share of the lost one's flow that each takes over.

        A column is NaN if that loss splits the network. A branch of several circuits loses one, and
        its own flow is then counted as if all carried what those that are left do.
        """
        if self.ends is None or self.hidden_factors is None:
            raise InputError(f"{self.name}: its branches' ends are not known. Use load_network.")
        by_node = np.hstack([self.factors, self.hidden_factors])
        transfer = by_node[:, self.ends[:, 1]] - by_node[:, self.ends[:, 0]]
        transfer = transfer / self.circuits
        around = 1 - np.diag(transfer)
        splits = np.abs(around) < _NO_WAY_AROUND
        factors = transfer / np.where(splits, np.nan, around)
        goes_dead = (self.circuits == 1) & ~splits
        np.fill_diagonal(factors, np.where(goes_dead, -1.0, np.diag(factors)))
        return np.asarray(factors)

    @cached_property
    def flow_limits_mw(self) -> tuple[Floats, Floats]:
        """The least and the most flow of each branch, by its rating and its angle."""
        low, high = self.angle_mw
        return np.maximum(-self.rating_mw, low), np.minimum(self.rating_mw, high)

    @cached_property
    def members(self) -> Floats:
        """Islands × buses: 1 where the bus belongs to the island."""
        island = np.broadcast_to(self.island, len(self.buses))
        return np.asarray(np.unique(island)[:, None] == island, dtype=float)

    def bus(self, label: str | int) -> int:
        """The position of the bus with this `label`."""
        return self._position("bus in service", str(label), self.buses)

    def area(self, label: str | int) -> list[int]:
        """The positions of the buses in the area `label`, by the net's `area`, or else `zone`."""
        table = self.net.bus.loc[list(self.bus_ids)]
        areas = [as_text(cell) for cell in table["area" if "area" in table else "zone"]]
        if str(label) not in areas:
            known = listing(dict.fromkeys(filter(None, areas)))
            hint = f"Its areas are: {known}." if known else "It has none, so name the buses."
            raise InputError(f"{self.name} has no area '{label}'. {hint}")
        return [at for at, area in enumerate(areas) if area == str(label)]

    def branch(self, label: str) -> int:
        """The position of a branch, whose `label` names its buses as in ``5-6`` or ``5-6 #2``."""
        if label not in self.branches and (turned := _turned(label)) in self.branches:
            raise InputError(f"{self.name}: branch '{label}' runs the other way; write '{turned}'.")
        return self._position("branch in service", label, self.branches)

    def _position(self, kind: str, label: str, labels: tuple[str, ...]) -> int:
        if label in labels:
            return labels.index(label)
        folded = [name.casefold() for name in labels]
        if folded.count(label.casefold()) == 1:
            return folded.index(label.casefold())
        hint = f"Labels are: {listing(labels)}." if label.isdigit() else suggest(label, labels)
        raise InputError(f"{self.name} has no {kind} labelled '{label}'. {hint}")

    def flows_mw(self, consumption_mw: Floats) -> Floats:
        """Branch flows in MW for the net `consumption_mw`, whose last axis is the buses."""
        return self.shift_mw + consumption_mw @ self.factors.T

    def rated(self, ratings_mw: Mapping[str, float], others_mw: float | None = None) -> Network:
        """The network with `ratings_mw` for the named branches, and `others_mw` for the rest."""
        rating = (
            self.rating_mw.copy() if others_mw is None else np.full_like(self.shift_mw, others_mw)
        )
        for label, value in ratings_mw.items():
            if value != np.inf:
                require_positive(f"the rating of branch '{label}'", value)
            rating[self.branch(label)] = value
        return replace(self, rating_mw=rating)

    def share_limits(
        self, buses: Sequence[str | int], allowed_mw: Mapping[str, tuple[float, float]]
    ) -> LineLimits:
        """Limits on the flow from load at `buses`. `allowed_mw`: branch → (least, most)."""
        rows = [self.branch(label) for label in allowed_mw]
        low, high = np.array(list(allowed_mw.values()), dtype=float).reshape(-1, 2).T
        factors = self.factors[np.ix_(rows, [self.bus(bus) for bus in buses])]
        return LineLimits(tuple(allowed_mw), tuple(map(str, buses)), factors, low, high, self.name)

    def require_one_slack(self) -> None:
        """Two slacks in one grid share the load by their angles, which no dispatch can set."""
        if self.most_slacks > 1:
            raise InputError(
                f"{self.name}: {self.most_slacks} slack buses in one connected grid (ext_grid "
                f"{listing(self.net.ext_grid.index)}), and a dispatch may have only one. Turn the "
                "others into gen elements."
            )

    def feeder_limits(
        self,
        fleet: Fleet,
        load_scale: ArrayLike = 1.0,
        *,
        generation_scale: ArrayLike | None = None,
        ghi_w_m2: ArrayLike | None = None,
    ) -> LineLimits:
        """The room that each branch has for the fleet beside the network's own load, in DC flows.

        Parameters
        ----------
        fleet : Fleet
            Its bus labels are this network's. The network's load must not include it.
        load_scale : float or array
            A factor on the background load, or one for each step for a bank with weather.
        generation_scale, ghi_w_m2
            As in `voltage_limits`.

        Returns
        -------
        LineLimits
            Each rating less the background flow, in MW.

        Examples
        --------
        >>> from esbm_grid import load_network, sample_fleet
        >>> feeder = load_network("case33bw").rated({"0-1": 5}, others_mw=float("inf"))
        >>> feeder.feeder_limits(sample_fleet(10, buses=[7]), [1, 0.5]).f_max_mw.round(1).tolist()
        [[1.3], [3.1]]
        """
        self.positions(fleet)
        sgen = self.net.sgen
        generation = generation_of(self.net, self.name, generation_scale, ghi_w_m2)
        gen = self.net.gen

        # All that is consumed apart from the loads, the fleet and the static generators.
        steady = self.fixed_mw + self._output_mw(sgen[~controllable(sgen)])
        steady -= self._output_mw(gen[controllable(gen)])
        for line in self.dc_lines:
            steady[line.start] += line.set_mw
            steady[line.end] -= line.kept * line.set_mw - line.loss_mw

        low, high = self.flow_limits_mw
        rated = self.rated_branches(np.isfinite(low) | np.isfinite(high))
        factors = self.factors[rated]
        by_load = finite_floats("load_scale", load_scale)[..., None] * (factors @ self.load_mw)
        known_mw = self._output_mw(sgen[~generation.unknown])
        by_generation = generation.scale[..., None] * (factors @ known_mw)
        if by_load.ndim == by_generation.ndim == 2 and len(by_load) != len(by_generation):
            raise InputError("load_scale and the generation need the same number of steps.")
        background = self.flows_mw(steady)[rated] + by_load - by_generation
        unknown_mw = self._output_mw(sgen[generation.unknown])
        lowest, highest = flow_range(factors, -unknown_mw.clip(min=0), -unknown_mw.clip(max=0))
        f_max_mw = high[rated] - background - highest
        f_min_mw = np.minimum(low[rated] - background - lowest, f_max_mw)
        shares = self.share_limits(fleet.buses, {self.branches[at]: (0, 0) for at in rated})
        return replace(shares, f_min_mw=f_min_mw, f_max_mw=f_max_mw)

    def _output_mw(self, units: pd.DataFrame) -> Floats:
        """The set points of some rows of `gen` or `sgen`, by bus."""
        output_mw = np.zeros(len(self.buses))
        for unit in units[units.in_service & units.bus.isin(self.bus_ids)].itertuples():
            output_mw[self.bus_ids.index(unit.bus)] += unit.p_mw * unit.scaling
        return output_mw

    def voltage_limits(
        self,
        fleet: Fleet,
        v_min_pu: float | None = None,
        v_max_pu: float | None = None,
        power_factor: float = 0.95,
        *,
        load_scale: ArrayLike = 1.0,
        generation_scale: ArrayLike | None = None,
        ghi_w_m2: ArrayLike | None = None,
    ) -> LineLimits:
        """Limits on the fleet that keep every bus's AC voltage within its band.

        They are certified on a radial network. On any other they are tested by AC power flows, and
        their names say so. Rows that cannot bind are left out.

        Parameters
        ----------
        fleet : Fleet
            Its bus labels are this network's. The network's load must not include it. The limits
            hold for this fleet, and for smaller ones.
        v_min_pu, v_max_pu : float, optional
            The band. By default each bus's own, or 0.95 to 1.05 where the net has none.
        power_factor : float
            The devices', which is negative if it leads.
        load_scale, generation_scale : float or array
            Factors on the background load and on the static generators, such as solar: one, or
            one for each step for a bank with weather. Without the second, the limits hold for
            any output from nothing to all. Other generators and storage keep their set points.
        ghi_w_m2 : array, optional
            The weather's sun. Without `generation_scale`, static generators whose type or name
            says PV or solar follow it.

        Returns
        -------
        LineLimits
            Each row counts MW at the bus that moves its voltage most.

        See Also
        --------
        loading_limits : The same for the branches' currents.

        References
        ----------
        M. E. Baran and F. F. Wu, "Optimal capacitor placement on radial distribution systems",
        IEEE Transactions on Power Delivery 4(1), 1989.

        Examples
        --------
        >>> from esbm_grid import load_network, sample_fleet
        >>> load_network("case33bw").voltage_limits(sample_fleet(50, buses=[17])).lines
        ('the lowest voltage at bus 17',)
        """
        from .ac_limits import AcLimits

        found = AcLimits(self, fleet, power_factor, load_scale, generation_scale, ghi_w_m2)
        return found.voltages(v_min_pu, v_max_pu)

    def loading_limits(
        self,
        fleet: Fleet,
        power_factor: float = 0.95,
        *,
        load_scale: ArrayLike = 1.0,
        generation_scale: ArrayLike | None = None,
        ghi_w_m2: ArrayLike | None = None,
    ) -> LineLimits:
        """Limits on the fleet that keep every branch's AC current within its rating.

        Unlike `feeder_limits`, they allow for reactive power, losses and low voltages.

        Parameters
        ----------
        fleet, power_factor, load_scale, generation_scale, ghi_w_m2
            As in `voltage_limits`, whose result `join_limits` can join with this.

        Returns
        -------
        LineLimits
            In MW of the fleet's load.

        Examples
        --------
        >>> from esbm_grid import load_network, sample_fleet
        >>> feeder = load_network("case33bw").rated({"0-1": 5})
        >>> feeder.loading_limits(sample_fleet(200, buses=[7])).f_max_mw.round(1).tolist()
        [0.3]
        """
        from .ac_limits import AcLimits

        return AcLimits(self, fleet, power_factor, load_scale, generation_scale, ghi_w_m2).loading()

    def positions(self, fleet: Fleet) -> Ints:
        """The position of each of the buses of `fleet`."""
        if fleet.buses == ("",):
            raise InputError(
                f"{self.name}: the fleet's rows name no bus. Give it a 'bus' column, or spread it "
                "over the loads with Network.spread."
            )
        return np.array([self.bus(label) for label in fleet.buses])

    def rated_branches(self, has_limit: Bools) -> Ints:
        """The positions at which `has_limit` is true, with a warning if there are none."""
        if not has_limit.any():
            warn(
                f"{self.name} has no ratings, so its branches set no limit. Rate them, or limit "
                "its voltages, which is what most feeders need."
            )
        return np.flatnonzero(has_limit)

    def spread(self, fleet: Fleet) -> Fleet:
        """`fleet` with its devices at the network's loads, in proportion to their size.

        Rows are dealt out in a scattered order, and one that straddles two buses is split.

        Examples
        --------
        >>> from esbm_grid import load_network, sample_fleet
        >>> len(load_network("case33bw").spread(sample_fleet(10, count=50)).buses)
        32
        """
        loaded = np.flatnonzero(self.load_mw > 0)
        if not len(loaded):
            raise InputError(f"{self.name} has no load to spread the fleet over. Name its buses.")
        order = np.random.default_rng(0).permutation(len(fleet))
        row_ends = np.cumsum(fleet.count[order])
        bus_ends = np.cumsum(self.load_mw[loaded]) / self.load_mw[loaded].sum() * row_ends[-1]
        if np.array_equal(fleet.count, fleet.count.round()):
            bus_ends = bus_ends.round()
        cuts = np.unique(np.r_[0, row_ends, bus_ends[bus_ends < row_ends[-1] * (1 - 1e-12)]])
        middles = (cuts[1:] + cuts[:-1]) / 2
        rows = order[np.searchsorted(row_ends, middles)]
        places = loaded[np.minimum(np.searchsorted(bus_ends, middles), len(loaded) - 1)]

        in_order = np.argsort(rows, kind="stable")
        rows = rows[in_order]
        used, bus_index = np.unique(places[in_order], return_inverse=True)
        buses = tuple(self.buses[at] for at in used)
        split = np.bincount(rows)[rows] > 1
        labels = zip(fleet.ids[rows], bus_index, split, strict=True)
        ids = np.array(
            [f"{row}@{buses[bus]}" if many else row for row, bus, many in labels], dtype=object
        )
        count = np.diff(cuts)[in_order]
        return replace(fleet.select(rows), count=count, buses=buses, bus_index=bus_index, ids=ids)

    def __repr__(self) -> str:
        size = f"{len(self.buses):,} buses and {len(self.branches):,} branches"
        return f"Network '{self.name}' of {size}"

    def distribution_factors(self) -> pd.DataFrame:
        """H^l as a table: the flow on each branch for one MW consumed at each bus."""
        import pandas as pd

        return pd.DataFrame(self.factors, index=list(self.branches), columns=list(self.buses))


def _turned(label: str) -> str:
    return "-".join(label.split("-")[::-1])


def controllable(table: pd.DataFrame) -> Any:
    """Which rows of a pandapower table may be dispatched. Only `gen` may be by default."""
    default = "slack" in table
    if "controllable" not in table:
        return np.full(len(table), default)
    flags = table.controllable
    chosen = np.where(flags.isna(), default, flags.isin([True]))
    return chosen | table.slack.to_numpy(dtype=bool) if default else chosen
