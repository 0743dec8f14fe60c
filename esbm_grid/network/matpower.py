"""MATPOWER ``.m`` case files as pandapower nets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.converter.pypower.from_ppc import from_ppc
from pandapower.pypower import idx_brch as br
from pandapower.pypower import idx_bus as bs
from pandapower.pypower import idx_gen as gn

from ..base.arrays import Floats
from ..base.errors import InputError, warn
from ..io.files import StrPath, read_text
from .generators import rounding_removed
from .matlab import Script, cell_texts, read_script

_WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "dclinecost": 4}
_REMARKS = ("baseMVA", "areas", "f", "et", "success", "iterations")  # the last four: a solved case
_BOUNDLESS = {  # the columns in which Inf means "no limit"
    "bus": [bs.VMAX, bs.VMIN],
    "gen": [gn.QMAX, gn.QMIN, gn.PMAX, gn.PMIN, *range(10, 25)],
    "branch": [br.RATE_A, br.RATE_B, br.RATE_C, br.ANGMIN, br.ANGMAX],
    "dcline": list(range(9, 15)),
}
_COMMON_KV = 100.0


def read_matpower(path: StrPath) -> Any:
    """The case as a pandapower net whose bus indices are the file's bus numbers.

    Limits that pandapower has no column for stand in extra ones: `angle_min_mw` and
    `angle_max_mw` of a line or transformer, `min_p_mw` of a DC line, a bus's `area`, and a unit's
    `unit_name`, `ramp_mw_per_minute` and `start_cost`.
    """
    name = str(path)
    script = read_script(read_text(path), name)
    base = script.fields.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{name}: no mpc.baseMVA above 0. Give a MATPOWER case of version 2.")
    bus, gen, branch, costs, links, link_costs = _tables(name, script)
    if bus is None or gen is None or branch is None:
        raise InputError(f"{name}: needs the tables mpc.bus, mpc.gen and mpc.branch.")
    _require_buses(name, bus, gen, branch, links)
    if costs is not None and len(costs) < len(gen):
        raise InputError(f"{name}: mpc.gencost has fewer rows than mpc.gen. Give each a cost.")
    if link_costs is not None and link_costs[:, 4:].any():
        raise InputError(f"{name}: the dispatch cannot model mpc.dclinecost. Remove that table.")
    columns: dict[str, Any] = {"ramp_mw_per_minute": _ramps_mw_per_minute(name, gen)}
    if names := _unit_names(name, script, len(gen)):
        columns["unit_name"] = names
    return net_of_tables(name, base.item(), bus, gen, branch, costs, links, columns)


def net_of_tables(
    name: str,
    base_mva: float,
    bus: Floats,
    gen: Floats,
    branch: Floats,
    costs: Floats | None,
    links: Floats | None,
    columns: Mapping[str, Any],
) -> Any:
    """MATPOWER's tables as a net. `columns` are added to its units, with a value for each `gen`."""
    running = np.flatnonzero(gen[:, gn.GEN_STATUS] > 0)
    net = from_ppc(_convertible(base_mva, bus, gen[running], branch, running))
    net.bus["name"] = net.bus.index
    net.bus["area"] = [f"{number:g}" for number in bus[:, bs.BUS_AREA]]
    _add_angle_limits(net, base_mva, branch)
    for row in links if links is not None else ():
        _add_dc_line(net, row, name)
    if costs is not None:
        columns = {**columns, "start_cost": costs[:, 1]}
    for kind in ("ext_grid", "gen", "sgen"):
        named = net[kind].name.dropna()  # a negative load is an sgen without a name
        rows = named[named != ""].astype(int)
        for column, values in columns.items():
            net[kind][column] = rows.map(dict(enumerate(values)))
        for index, row in rows.items() if costs is not None else ():
            assert costs is not None
            _add_cost(net, kind, index, costs[row], f"{name}, mpc.gencost row {row + 1}")
    return net


def _ramps_mw_per_minute(name: str, gen: Floats) -> Floats:
    """The one rate that keeps both `ramp_10` and `ramp_30`, or else `ramp_agc`. Zero means none."""
    if gen.shape[1] <= gn.RAMP_30:
        return np.full(len(gen), np.inf)
    stated = gen[:, [gn.RAMP_AGC, gn.RAMP_10, gn.RAMP_30]]
    by_minute, in_10, in_30 = np.where(stated == 0, np.inf, stated).T
    rate = np.minimum(in_10 / 10, in_30 / 30)
    is_repeated = np.isfinite(by_minute) & (by_minute == in_10) & (by_minute == in_30)
    if is_repeated.any():
        warn(
            f"{name}, mpc.gen row {is_repeated.argmax() + 1}: ramp_agc, ramp_10 and ramp_30 are "
            "one number, which is read as MW a minute. If it is not, set ramp_agc to 0."
        )
    return np.asarray(np.where(is_repeated | np.isinf(rate), by_minute, rate))


def _unit_names(name: str, script: Script, units: int) -> list[str]:
    """Those of `mpc.gen_name`, which may have further columns, such as the type and the fuel."""
    texts = cell_texts(str(script.fields.get("gen_name", "")))
    names = texts[:: len(texts) // units] if texts and not len(texts) % units else []
    if texts and len(set(names) - {""}) < units:
        warn(f"{name}: mpc.gen_name has no name of its own for each unit, and is not used.")
        return []
    return names


def _tables(name: str, script: Script) -> list[Floats | None]:
    """The tables of `_WIDTHS`. Any other numbers could change the answer, and are refused."""
    tables = {}
    for label, table in script.fields.items():
        where = f"{name}, line {script.lines[label]}: mpc.{label}"
        if isinstance(table, str) or not table.size or label in _REMARKS:
            continue
        if label.startswith("reserves."):
            raise InputError(
                f"{name}, line {script.lines[label]}: mpc.reserves is not modelled. Remove its "
                "lines, and give the requirement as [reserves] in the case."
            )
        if label not in _WIDTHS:
            raise InputError(f"{where} is not modelled. Remove it if the dispatch may ignore it.")
        if table.shape[1] < _WIDTHS[label]:
            raise InputError(f"{where} needs at least {_WIDTHS[label]} columns.")
        boundless = np.isin(np.arange(table.shape[1]), _BOUNDLESS.get(label, []))
        if len(faults := np.argwhere(np.isnan(table) | (np.isinf(table) & ~boundless))):
            row, column = faults[0]
            raise InputError(
                f"{where}, row {row + 1}, column {column + 1}: is {table[row, column]}; "
                "give a finite number."
            )
        tables[label] = table
    return [tables.get(label) for label in _WIDTHS]


def _add_angle_limits(net: Any, base_mva: float, branch: Floats) -> None:
    """A limit on θ_from − θ_to is one on the DC flow. Two zeros, or 360°, mean none."""
    if branch.shape[1] <= br.ANGMAX:
        return
    degrees = branch[:, [br.ANGMIN, br.ANGMAX]]
    none = (np.abs(degrees) >= 360) | ~degrees.any(axis=1, keepdims=True)
    angles = np.radians(np.where(none, [-np.inf, np.inf], degrees) - branch[:, [br.SHIFT]])
    reactance = branch[:, br.BR_X] * np.where(branch[:, br.TAP] == 0, 1.0, branch[:, br.TAP])
    flows = np.sort(base_mva * angles / np.where(reactance, reactance, 1.0)[:, None], axis=1)
    for table in (net.line, net.trafo):
        table["angle_min_mw"], table["angle_max_mw"] = flows[table.name.to_numpy(dtype=int)].T


def _add_dc_line(net: Any, row: Floats, name: str) -> None:
    start, end, status, sent, *_ = row
    low, high, loss_mw, loss_share = row[[9, 10, 15, 16]]
    index = pp.create_dcline(
        net, int(start), int(end), sent, 100 * loss_share, loss_mw, row[7], row[8],
        max_p_mw=high, in_service=bool(status > 0),
    )  # fmt: skip
    net.dcline.loc[index, "min_p_mw"] = low
    net.dcline["losses_are_linear"] = True
    if status > 0 and loss_share and low < 0:
        warn(
            f"{name}: DC line {start:g}-{end:g} may run backwards, where MATPOWER's linear losses "
            "become gains. To avoid that, give one line for each direction."
        )


def _require_buses(
    name: str, bus: Floats, gen: Floats, branch: Floats, links: Floats | None
) -> None:
    if len(set(bus[:, bs.BUS_I])) < len(bus):
        raise InputError(f"{name}: a bus number stands twice in mpc.bus. Number each bus once.")
    if (odd := ~np.isin(bus[:, bs.BUS_TYPE], (bs.PQ, bs.PV, bs.REF, bs.NONE))).any():
        raise InputError(
            f"{name}, mpc.bus row {odd.argmax() + 1}, column 2: the bus's type is "
            f"{bus[odd.argmax(), bs.BUS_TYPE]:g}. Give 1 (PQ), 2 (PV), 3 (reference) or "
            "4 (isolated)."
        )
    if not (bus[:, bs.BUS_TYPE] == bs.REF).any():
        raise InputError(f"{name}: no reference bus. Give one row of mpc.bus the type 3.")
    named = {"gen": gen[:, :1], "branch": branch[:, :2]}
    for table, ends in (named if links is None else named | {"dcline": links[:, :2]}).items():
        if (unknown := ~np.isin(ends, bus[:, bs.BUS_I])).any():
            raise InputError(
                f"{name}, mpc.{table} row {unknown.any(axis=1).argmax() + 1}: bus "
                f"{ends[unknown][0]:g} is not in mpc.bus. Correct the number."
            )


def _convertible(base_mva: float, bus: Floats, gen: Floats, branch: Floats, rows: Any) -> Any:
    """The same per-unit case, in the form that pandapower's converter keeps exact.

    With one voltage level no transformer is turned round and no branch becomes an `impedance`,
    which would lose its status. Transformer charging moves to the buses, as it would otherwise
    alter the series reactance.
    """
    bus[:, bs.BASE_KV] = _COMMON_KV
    branch[np.isinf(branch[:, br.RATE_A]), br.RATE_A] = 0
    position = {number: at for at, number in enumerate(bus[:, bs.BUS_I])}
    tap = np.where(branch[:, br.TAP] == 0, 1.0, branch[:, br.TAP])
    for at in np.flatnonzero((tap != 1) | (branch[:, br.SHIFT] != 0)):
        half = branch[at, br.BR_B] * base_mva / 2 * (branch[at, br.BR_STATUS] > 0)
        bus[position[branch[at, br.F_BUS]], bs.BS] += half / tap[at] ** 2
        bus[position[branch[at, br.T_BUS]], bs.BS] += half
        branch[at, br.BR_B] = 0
    names = [str(row) for row in rows]
    for number in np.setdiff1d(bus[bus[:, bs.BUS_TYPE] == bs.REF, bs.BUS_I], gen[:, gn.GEN_BUS]):
        reference = np.zeros(gen.shape[1])  # holds the angle, and makes nothing
        reference[[gn.GEN_BUS, gn.VG, gn.MBASE, gn.GEN_STATUS]] = number, 1, base_mva, 1
        gen = np.vstack([gen, reference])
    gen_name = np.array([*names, *[None] * (len(gen) - len(names))], dtype=object)
    labels = {"gen_name": gen_name, "branch_name": np.arange(len(branch)).astype(str)}
    return {"baseMVA": base_mva, "bus": bus, "gen": gen, "branch": branch, **labels}


def _add_cost(net: Any, kind: str, index: int, row: Floats, where: str) -> None:
    model = row[0]
    count = int(row[3])
    values = row[4:]
    if model not in (1, 2) or len(values) < count * (3 - model):
        raise InputError(
            f"{where}: not a cost of model 1 or 2 with {count} terms. Correct the row."
        )
    if model == 2:
        terms = np.r_[values[:count][::-1], 0, 0, 0]
        if terms[3:].any():
            raise InputError(f"{where}: the dispatch cannot model a cost above quadratic.")
    else:
        power, cost = values[: 2 * count].reshape(-1, 2).T
        if count < 2 or (np.diff(power) <= 0).any():
            raise InputError(f"{where}: give at least two points, with rising output.")
        slopes = np.diff(cost) / np.diff(power)
        points = rounding_removed(np.c_[power[:-1], power[1:], slopes].tolist())
        pp.create_pwl_cost(net, index, kind, points, check=False)
        terms = np.array([cost[0] - points[0][2] * power[0], 0, 0])  # pandapower's curve lacks it
    if model == 2 or terms[0]:
        pp.create_poly_cost(
            net, index, kind, terms[1], cp0_eur=terms[0], cp2_eur_per_mw2=terms[2], check=False
        )
