"""Distribution factors from pandapower, put back into the user's order of buses and branches."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BUS_TYPE, GS, PD, REF, VA
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..base import ceilings
from ..base.arrays import Floats, group_sum
from ..base.errors import InputError, Problems, listing, warn
from ..base.tolerances import FACTOR_NOISE
from ..io.tables import as_text
from .generators import standing_cost_per_h
from .inventory import check_inventory
from .model import DcLine, Network, controllable
from .solving import own_copy, quiet_pandapower

_INJECTING = ("load", "sgen", "gen", "storage", "motor", "ward", "shunt")
_UNRATED = 99_999.0  # pandapower's stand-in for "no limit", in kA or MVA
_UNRATED_IN_KVA = 99.999  # the same, in bundled cases that were converted when it counted in kVA


def network_of(original: Any, name: str) -> Network:
    """The DC model of a pandapower net. The net itself is not changed."""
    if len(original.bus) > ceilings.BUSES:
        raise InputError(f"{name}: past the limit of {ceilings.BUSES:,} buses. Reduce the network.")
    check_inventory(original, name, controllable)
    net = own_copy(original)
    for table in (net.gen, net.sgen):
        table.loc[controllable(table), "p_mw"] = 0.0
    net.dcline["in_service"] = False  # the dispatch sets their flows
    fixed_gens = net.gen[net.gen.in_service & ~controllable(net.gen)]
    try:
        with quiet_pandapower():
            pp.rundcpp(net, numba=False)
    except Exception as error:  # pandapower raises anything from UserWarning to IndexError
        raise InputError(f"{name}: pandapower's DC power flow fails on it: {error}") from None
    inner = net._ppc["internal"]
    bus = inner["bus"].real
    branch = inner["branch"].real
    live = net.bus.index[net.bus.in_service & net.res_bus.va_degree.notna()]
    ends = branch[:, [F_BUS, T_BUS]].astype(int).T
    joined = sparse.coo_array((np.ones(len(branch)), tuple(ends)), shape=(len(bus), len(bus)))
    island = connected_components(joined, directed=False)[1]
    _require_connected(original, name, live)
    node = net._pd2ppc_lookups["bus"][live]
    singular = InputError(f"{name}: its DC model is singular. Look for a branch without reactance.")
    try:
        factors, shift = _factors_and_shift(inner)
    except RuntimeError:
        raise singular from None
    if not np.isfinite(factors).all():
        raise singular

    def by_bus(table: Any, power: Any) -> Floats:
        return group_sum(live.get_indexer(table.bus), power.to_numpy(dtype=float), len(live))

    draws = net.load.p_mw * net.load.scaling > 0  # any other load is fixed generation
    loads = net.load[net.load.in_service & net.load.bus.isin(live) & draws]
    load_mw = by_bus(loads, loads.p_mw * loads.scaling)
    fixed_gens = fixed_gens[fixed_gens.bus.isin(live)]
    fixed_mw = -by_bus(fixed_gens, fixed_gens.p_mw * fixed_gens.scaling)
    nodes, first = np.unique(node, return_index=True)  # fused buses share one node
    fixed_mw[first] += (bus[:, PD] + bus[:, GS] - group_sum(node, load_mw, len(bus)))[nodes]
    labels = bus_labels(net)
    rows = [
        row for row, on in zip(_branch_rows(net, labels), inner["branch_is"], strict=True) if on
    ]
    reaches = np.isin(branch[:, F_BUS], nodes) | np.isin(branch[:, T_BUS], nodes)
    rows = [row for row, kept in zip(rows, reaches, strict=True) if kept]
    hidden = np.setdiff1d(np.arange(len(bus)), node)
    place = np.zeros(len(bus), dtype=np.intp)
    place[np.r_[node, hidden]] = np.arange(len(node) + len(hidden))
    switch_mw = _switch_ratings_mw(net, rows)
    return Network(
        name=name,
        buses=tuple(labels[index] for index in live),
        branches=_numbered([row.label for row in rows]),
        factors=factors[np.ix_(reaches, node)],
        shift_mw=shift[reaches],
        rating_mw=np.minimum([row.rating_mw for row in rows], switch_mw.min(axis=0)),
        load_mw=load_mw,
        fixed_mw=fixed_mw,
        bus_ids=tuple(int(index) for index in live),
        elements=tuple(row.element for row in rows),
        net=original,
        windings=tuple(row.winding for row in rows),
        angle_mw=(
            np.array([row.angle_min_mw for row in rows], dtype=float),
            np.array([row.angle_max_mw for row in rows], dtype=float),
        ),
        island=island[node],
        dc_lines=_dc_lines(original, live, labels),
        standing_cost_per_h=standing_cost_per_h(net, fixed_gens),
        ends=place[ends.T[reaches]],
        hidden_factors=factors[np.ix_(reaches, hidden)],
        circuits=np.array([row.circuits for row in rows], dtype=int),
        switch_mw=switch_mw,
        most_slacks=int(np.bincount(island[bus[:, BUS_TYPE] == REF]).max()),
    )


def _factors_and_shift(inner: dict[str, Any]) -> tuple[Floats, Floats]:
    """Flows for each MW consumed, and in MW with nothing consumed. Every slack holds its angle."""
    bus = inner["bus"].real
    free = np.flatnonzero(bus[:, BUS_TYPE] != REF)
    by_angle = sparse.csr_array(inner["Bf"]).real
    susceptance = sparse.csr_array(inner["Bbus"]).real
    angle = np.where(bus[:, BUS_TYPE] == REF, np.radians(bus[:, VA]), 0.0)
    factors = np.zeros(by_angle.shape)
    if len(free):
        among_free = splu(susceptance[free][:, free].T.tocsc())
        factors[:, free] = -among_free.solve(by_angle[:, free].T.toarray()).T
    factors[np.abs(factors) < FACTOR_NOISE] = 0.0
    as_if_consumed = np.real(inner["Pbusinj"]) + susceptance @ angle
    shift = np.real(inner["Pfinj"]) + by_angle @ angle + factors @ as_if_consumed
    return factors, inner["baseMVA"] * np.where(np.abs(shift) < FACTOR_NOISE, 0.0, shift)


def _dc_lines(net: Any, live: Any, labels: dict[int, str]) -> tuple[DcLine, ...]:
    """As in pandapower, a line runs the way of its set point, unless it has a `min_p_mw`.

    Without a `max_p_mw` it has no limit.
    """
    table = net.dcline
    lines = []
    running = table[table.in_service & table.from_bus.isin(live) & table.to_bus.isin(live)]
    for index, row in running.iterrows():
        low = float(row.get("min_p_mw", np.nan))
        high = float(row.get("max_p_mw", np.nan))
        ends = (row.from_bus, row.to_bus)
        sent = float(row.p_mw)
        if low < 0 < row.loss_percent and not row.dropna().get("losses_are_linear"):
            warn(
                f"DC line {labels[ends[0]]}-{labels[ends[1]]}: runs only the way of its p_mw, as "
                "in rundcopp, since backwards its losses would be gains. Add a line for the other "
                "way."
            )
            low = np.nan
        if np.isnan(low):
            ends = ends if sent > 0 else ends[::-1]
            sent = abs(sent)
            low = 0.0
        limits = (low, np.inf if np.isnan(high) else high)
        start, end = (int(live.get_loc(bus)) for bus in ends)
        name = f"{labels[ends[0]]}-{labels[ends[1]]}"
        kept = 1 - row.loss_percent / 100
        cost = _dc_line_cost(net, index, name, reversed_=ends[0] != row.from_bus)
        lines.append(DcLine(name, start, end, *limits, kept, float(row.loss_mw), sent, *cost))
    return tuple(lines)


def _dc_line_cost(net: Any, index: int, name: str, reversed_: bool) -> tuple[float, float]:
    """The cost for each MWh that a line takes in, and for each hour."""
    polynomial = net.poly_cost[(net.poly_cost.et == "dcline") & (net.poly_cost.element == index)]
    piecewise = (net.pwl_cost.et == "dcline") & (net.pwl_cost.element == index)
    linear = float(polynomial.cp1_eur_per_mw.sum())
    if piecewise.any() or polynomial.cp2_eur_per_mw2.any() or (linear and reversed_):
        raise InputError(
            f"DC line {name}: only a linear cost on power sent from its from_bus is modelled. Give "
            "it a poly_cost without cp2_eur_per_mw2, and a p_mw above 0 or a min_p_mw."
        )
    return linear, float(polynomial.cp0_eur.sum())


def bus_labels(net: Any) -> dict[int, str]:
    """Each bus's name if all have distinct names, else its index."""
    names = [
        as_text(name) for name in net.bus.name.astype(object).where(net.bus.name.notna(), None)
    ]
    distinct = all(names) and len(set(names)) == len(names)
    return dict(zip(net.bus.index, names if distinct else map(str, net.bus.index), strict=True))


def _require_connected(net: Any, name: str, live: Any) -> None:
    problems = Problems()
    cut_off = net.bus.index[net.bus.in_service].difference(live)
    for kind in _INJECTING:
        table = net[kind]
        stranded = table[table.in_service & table.bus.isin(cut_off)]
        if len(stranded):
            problems.add(
                f"{name}: {kind} {listing(stranded.index)} is in service but cut off from every "
                "slack bus. Connect it, give its island an ext_grid, or take it out of service."
            )
    problems.raise_any()


class _Branch(NamedTuple):
    label: str
    rating_mw: float
    element: tuple[str, int]
    winding: int
    circuits: int
    angle_min_mw: float
    angle_max_mw: float


def _switch_ratings_mw(net: Any, branches: list[_Branch]) -> Floats:
    """For the start and the end of each branch: the `in_ka` of a switch there, at its voltage."""
    terminals = {
        ("l", "from_bus"): ("line", 0, 0), ("l", "to_bus"): ("line", 0, 1),
        ("t", "hv_bus"): ("trafo", 0, 0), ("t", "lv_bus"): ("trafo", 0, 1),
        ("t3", "hv_bus"): ("trafo3w", 0, 0), ("t3", "mv_bus"): ("trafo3w", 1, 1),
        ("t3", "lv_bus"): ("trafo3w", 2, 1),
    }  # fmt: skip
    place = {(*branch.element, branch.winding): at for at, branch in enumerate(branches)}
    ratings_mw = np.full((2, len(branches)), np.inf)
    for switch in net.switch[net.switch.closed & (net.switch.in_ka > 0)].itertuples():
        for (et, column), (kind, winding, end) in terminals.items():
            at = place.get((kind, switch.element, winding))
            if (
                et == switch.et
                and at is not None
                and net[kind][column][switch.element] == switch.bus
            ):
                own_mw = np.sqrt(3) * net.bus.vn_kv[switch.bus] * switch.in_ka
                ratings_mw[end, at] = min(ratings_mw[end, at], own_mw)
    return ratings_mw


def _branch_rows(net: Any, labels: dict[int, str]) -> list[_Branch]:
    """Each row of pandapower's branch matrix."""
    rows = []
    for kind, _ in sorted(net._pd2ppc_lookups["branch"].items(), key=lambda item: item[1]):
        table = net[kind][net._impedance_bb_switches] if kind == "switch" else net[kind]
        percent = table.get("max_loading_percent")
        share = 1.0 if percent is None else percent.astype(float).fillna(100.0) / 100
        circuits = np.broadcast_to(table.get("parallel", 1), len(table))
        share = share * table.get("df", 1.0) * circuits
        angles = table.reindex(columns=["angle_min_mw", "angle_max_mw"]).astype(float)
        angles = angles.fillna({"angle_min_mw": -np.inf, "angle_max_mw": np.inf}).to_numpy()
        for winding, (start, end, size, unit) in enumerate(_windings(net, kind, table)):
            stated = (size > 0) & (size < _UNRATED) & ~np.isclose(size, _UNRATED_IN_KVA, rtol=1e-9)
            rating = (size * unit * share).where(stated, np.inf)
            names = [
                f"{labels.get(a, a)}-{labels.get(b, b)}" for a, b in zip(start, end, strict=True)
            ]
            rows += [
                _Branch(name, limit or np.inf, (kind, int(index)), winding, parallel, *angle)
                for name, limit, index, parallel, angle in zip(
                    names, rating, table.index, circuits, angles, strict=True
                )
            ]
    return rows


def _windings(net: Any, kind: str, table: Any) -> list[tuple[Any, Any, Any, Any]]:
    """From bus, to bus, nameplate size and MW a unit of size, for each winding of a table."""
    if kind == "trafo3w":
        star = ["star"] * len(table)
        return [
            (table.hv_bus, star, table.sn_hv_mva, 1.0),
            (star, table.mv_bus, table.sn_mv_mva, 1.0),
            (star, table.lv_bus, table.sn_lv_mva, 1.0),
        ]
    if kind == "trafo":
        return [(table.hv_bus, table.lv_bus, table.sn_mva, 1.0)]
    if kind == "impedance":  # sn_mva is only a base, but rundcopp takes it as the rating
        return [(table.from_bus, table.to_bus, table.sn_mva, 1.0)]
    start, end, size = {
        "line": ("from_bus", "to_bus", "max_i_ka"),
        "switch": ("bus", "element", "in_ka"),
        "xward": ("bus", "bus", "r_ohm"),  # never in service; the rows only keep the order
        "tcsc": ("from_bus", "to_bus", "x_l_ohm"),
    }[kind]
    mw_per_ka = np.sqrt(3) * net.bus.vn_kv.loc[table[start]].to_numpy()
    return [(table[start], table[end], table[size].astype(float), mw_per_ka)]


def _numbered(labels: list[str]) -> tuple[str, ...]:
    """Tell parallel branches apart: 1-2, 1-2 #2."""
    seen: Counter[str] = Counter()
    unique = []
    for label in labels:
        seen[label] += 1
        unique.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return tuple(unique)
