"""A folder in the layout of RTS-GMLC, which Prescient and Sienna read too.

Its buses, branches and thermal units become MATPOWER's tables, and so a network. Its other plants,
its storage and its loads are listed with their series files, for a case to read.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pandapower.pypower import idx_brch as br
from pandapower.pypower import idx_bus as bs
from pandapower.pypower import idx_gen as gn

from ..base.arrays import Bools, Floats
from ..base.errors import InputError, Problems, listing, suggest, warn
from ..base.tolerances import SLOPE_FALL
from ..io.files import StrPath, sha256_of
from ..io.numbers import read_numbers, without_total
from ..io.tables import Table, key, read_table
from .matpower import net_of_tables

WHERE_TO_GET = "RTS-GMLC is the folder RTS_Data of https://github.com/GridMod/RTS-GMLC."

_TABLES = "SourceData"
_SERIES = "timeseries_data_files"
_BASE_MVA = 100.0
_BUS_TYPES = {"pq": bs.PQ, "pv": bs.PV, "ref": bs.REF}
#: By unit type, what a plant with a series is.
_PLANTS = {"wind": "wind", "pv": "solar"} | dict.fromkeys(("rtpv", "hydro", "ror"), "must_take")
_THERMAL = ("ct", "cc", "steam", "nuclear")
_OTHERS = ("storage", "csp", "synccond")
_ABSENT = ("", "na", "n/a", "nan")


@dataclass(frozen=True)
class Series:
    """The files that hold the column `name`. `real_time` is None if there is none."""

    name: str
    day_ahead: Path
    real_time: Path | None


@dataclass(frozen=True)
class Contents:
    """What a folder holds beside its network. Buses go by their labels."""

    #: By kind ("wind", "solar" or "must_take"): each plant's bus and series.
    plants: dict[str, list[tuple[str, Series]]]
    #: Each is named after its area.
    loads: list[Series]
    #: The keys of a case's `storage`.
    storage: list[dict[str, Any]]
    #: The name of every row of gen.csv.
    units: list[str]
    left_out: list[str]
    missing_files: list[str]


def tables_in(folder: StrPath) -> Path | None:
    """The folder of bus.csv, if this is it or lies up to two levels above it."""
    root = Path(folder)
    places = (root, root / _TABLES, root / "RTS_Data" / _TABLES)
    return next((place for place in places if _found(place, "bus.csv") is not None), None)


def _require_tables(folder: StrPath) -> Path:
    if (tables := tables_in(folder)) is None:
        raise InputError(f"{folder}: is a folder without {_TABLES}/bus.csv. {WHERE_TO_GET}")
    return tables


def digest(folder: StrPath) -> str:
    """The SHA-256 of the tables, and of the series beside them."""
    tables = _require_tables(folder)
    files = [*tables.glob("*.csv"), *(tables.parent / _SERIES).glob("*/*.csv")]
    return hashlib.sha256("".join(map(sha256_of, sorted(files))).encode()).hexdigest()


def _found(folder: Path, relative: str) -> Path | None:
    """A path in any letter case, as the data set's pointers differ from its files in that."""
    path = folder
    for part in relative.replace("\\", "/").split("/"):
        if not (path / part).exists() and path.is_dir():
            alike = (
                each.name for each in path.iterdir() if each.name.casefold() == part.casefold()
            )
            part = next(alike, part)
        path = path / part
    return path.resolve() if path.is_file() else None


class _Sheet:
    """One of the folder's tables, whose faults are named by file, row and column."""

    def __init__(self, table: Table) -> None:
        self.table = table

    @classmethod
    def read(cls, folder: Path, name: str, first_column: str) -> _Sheet:
        table = read_table(_found(folder, name) or folder / name, [first_column])
        return cls(without_total(table, []))

    def rows(self, chosen: Bools | Sequence[bool]) -> _Sheet:
        return _Sheet(self.table.take(np.flatnonzero(chosen)))

    def text(self, column: str) -> list[str]:
        return self.table.labels(self.table.require(column))

    def words(self, column: str, allowed: Collection[str]) -> list[str]:
        words = list(map(key, self.text(column)))
        self.refuse(
            [word not in allowed for word in words], column, f"is none of {listing(allowed, 20)}"
        )
        return words

    def names(self, column: str) -> list[str]:
        names = self.text(column)
        self.refuse([not name for name in names], column, "is empty")
        self.refuse([name in names[:at] for at, name in enumerate(names)], column, "stands twice")
        return names

    def numbers(self, column: str, default: float | None = None, least: float = -np.inf) -> Floats:
        """With a `default`, the column may be absent, and its cells empty or NA."""
        values = np.full(len(self.table), np.nan if default is None else default)
        if not len(values) or (default is not None and self.table.find(column) is None):
            return values
        at = self.table.require(column)
        given = [default is None or cell.casefold() not in _ABSENT for cell in self.table.text(at)]
        problems = Problems()
        part = self.table.take(np.flatnonzero(given))
        values[given] = read_numbers(part, [at], problems, evidence=self.table)[at]
        problems.raise_any()
        self.refuse(values < least, column, f"is below {least:g}")
        return values

    def buses(self, column: str, known: Floats) -> Floats:
        numbers = self.numbers(column)
        self.refuse(~np.isin(numbers, known), column, "is not in bus.csv")
        return numbers

    def refuse(self, is_bad: Bools | Sequence[bool], column: str, fault: str) -> None:
        if np.any(is_bad):
            row = int(np.argmax(is_bad))
            place = self.table.locate(row, self.table.require(column))
            raise InputError(f"{place}: '{self.text(column)[row]}' {fault}. Correct it.")


def _units(folder: Path) -> tuple[_Sheet, list[str]]:
    units = _Sheet.read(folder, "gen.csv", "GEN UID")
    units.names("GEN UID")
    return units, units.words("Unit Type", (*_THERMAL, *_PLANTS, *_OTHERS))


def read_net(folder: StrPath) -> Any:
    """The buses, branches, DC lines and thermal units, as a pandapower net."""
    tables = _require_tables(folder)
    buses = _Sheet.read(tables, "bus.csv", "Bus ID")
    bus = _bus_table(buses)
    numbers = bus[:, bs.BUS_I]
    units, types = _units(tables)
    thermal = units.rows([kind in _THERMAL for kind in types])
    gen = _gen_table(thermal, numbers)
    columns = {
        "unit_name": thermal.text("GEN UID"),
        "ramp_mw_per_minute": thermal.numbers("Ramp Rate MW/Min", least=0),
        "min_up_hours": thermal.numbers("Min Up Time Hr", least=0),
        "min_down_hours": thermal.numbers("Min Down Time Hr", least=0),
        "start_hours": thermal.numbers("Start Time Cold Hr", np.inf, least=0),
    }
    branch = _branch_table(_Sheet.read(tables, "branch.csv", "UID"), numbers)
    links = _dc_table(tables, numbers)
    net = net_of_tables(str(folder), _BASE_MVA, bus, gen, branch, _costs(thermal), links, columns)
    net.bus["area"] = buses.text("Area")
    return net


def _bus_table(buses: _Sheet) -> Floats:
    buses.names("Bus ID")
    bus = np.zeros((len(buses.table), 13))
    bus[:, bs.BUS_I] = buses.numbers("Bus ID", least=0)
    buses.refuse(bus[:, bs.BUS_I] % 1 != 0, "Bus ID", "is not a whole number")
    buses.refuse([not area for area in buses.text("Area")], "Area", "is empty")
    bus[:, bs.BUS_TYPE] = [_BUS_TYPES[word] for word in buses.words("Bus Type", _BUS_TYPES)]
    if not (bus[:, bs.BUS_TYPE] == bs.REF).any():
        raise InputError(f"{buses.table.name}, column 'Bus Type': no bus is 'Ref'. Make one that.")
    bus[:, bs.PD] = buses.numbers("MW Load")
    for column, name in ((bs.QD, "MVAR Load"), (bs.GS, "MW Shunt G"), (bs.BS, "MVAR Shunt B")):
        bus[:, column] = buses.numbers(name, 0.0)
    bus[:, [bs.VM, bs.VMAX, bs.VMIN]] = 1.0, 1.05, 0.95
    return bus


def _branch_table(branches: _Sheet, buses: Floats) -> Floats:
    branches.names("UID")
    branch = np.zeros((len(branches.table), 11))
    branch[:, br.F_BUS] = branches.buses("From Bus", buses)
    branch[:, br.T_BUS] = branches.buses("To Bus", buses)
    branch[:, br.BR_X] = branches.numbers("X")
    branches.refuse(branch[:, br.BR_X] == 0, "X", "is no reactance")
    branch[:, br.RATE_A] = branches.numbers("Cont Rating", least=0)
    for column, name in ((br.BR_R, "R"), (br.BR_B, "B"), (br.TAP, "Tr Ratio")):
        branch[:, column] = branches.numbers(name, 0.0)
    branch[:, br.BR_STATUS] = 1
    return branch


def _dc_table(tables: Path, buses: Floats) -> Floats | None:
    """A DC line carries up to its `MW Load` in either direction, without loss."""
    if _found(tables, "dc_branch.csv") is None:
        return None
    lines = _Sheet.read(tables, "dc_branch.csv", "UID")
    lines.names("UID")
    most_mw = lines.numbers("MW Load", least=0)
    links = np.zeros((len(most_mw), 17))
    links[:, 0] = lines.buses("From Bus", buses)
    links[:, 1] = lines.buses("To Bus", buses)
    links[:, [2, 7, 8]] = 1  # in service, and the voltages at its ends
    links[:, 9] = -most_mw
    links[:, 10] = most_mw
    return links


def _gen_table(units: _Sheet, buses: Floats) -> Floats:
    gen = np.zeros((len(units.table), 10))
    gen[:, gn.GEN_BUS] = units.buses("Bus ID", buses)
    gen[:, gn.PMAX] = units.numbers("PMax MW")
    units.refuse(gen[:, gn.PMAX] <= 0, "PMax MW", "is no output")
    gen[:, gn.PMIN] = units.numbers("PMin MW", least=0)
    units.refuse(gen[:, gn.PMIN] > gen[:, gn.PMAX], "PMin MW", "is above PMax MW")
    gen[:, gn.QMAX] = units.numbers("QMax MVAR", np.inf)
    gen[:, gn.QMIN] = units.numbers("QMin MVAR", -np.inf)
    gen[:, gn.VG] = units.numbers("V Setpoint p.u.", 1.0)
    gen[:, [gn.MBASE, gn.GEN_STATUS]] = _BASE_MVA, 1
    return gen


def _costs(units: _Sheet) -> Floats:
    """MATPOWER's rows of points, from heat rates in BTU/kWh. A start burns a cold one's fuel."""
    fuel_price = units.numbers("Fuel Price $/MMBTU", least=0)
    start = fuel_price * units.numbers("Start Heat Cold MBTU", least=0)
    start += units.numbers("Non Fuel Start Cost $", 0.0, least=0)
    running = units.numbers("VOM", 0.0)
    max_mw = units.numbers("PMax MW")
    points_mw = [max_mw * units.numbers("Output_pct_0", least=0)]
    points_cost = [points_mw[0] * (units.numbers("HR_avg_0", least=0) * fuel_price / 1e3 + running)]
    rate_before = np.zeros(len(max_mw))
    while units.table.find(share := f"Output_pct_{len(points_mw)}") is not None:
        heat = f"HR_incr_{len(points_mw)}"
        units.table.require(heat)
        point_mw = max_mw * units.numbers(share, np.nan)
        rate = units.numbers(heat, np.nan)
        is_given = ~np.isnan(point_mw)
        units.refuse(is_given & ~(point_mw > points_mw[-1]), share, "is not above the one before")
        units.refuse(is_given & np.isnan(rate), heat, "is not a heat rate")
        falls = is_given & (rate < (1 - SLOPE_FALL) * rate_before)
        units.refuse(falls, heat, "is below the one before, which no linear dispatch can model")
        slope = rate * fuel_price / 1e3 + running
        points_cost.append(points_cost[-1] + (point_mw - points_mw[-1]) * slope)
        points_mw.append(point_mw)
        rate_before = rate
    counts = (~np.isnan(points_mw)).sum(axis=0)
    units.refuse(counts < 2, "Output_pct_0", "is the only point of its heat-rate curve")
    ends_mw = np.nanmax(points_mw, axis=0)
    units.refuse(
        ~np.isclose(ends_mw, max_mw, rtol=1e-3), "PMax MW", "is not where Output_pct ends at 1"
    )
    points = np.nan_to_num(np.stack([points_mw, points_cost], axis=-1).swapaxes(0, 1))
    head = np.column_stack([np.ones(len(start)), start, np.zeros(len(start)), counts])
    return np.hstack([head, points.reshape(len(start), 2 * len(points_mw))])


def read_contents(folder: StrPath) -> Contents:
    """The plants, loads and storage of a folder, and what it holds that is not modelled."""
    tables = _require_tables(folder)
    units, types = _units(tables)
    names = units.text("GEN UID")
    buses = _Sheet.read(tables, "bus.csv", "Bus ID")
    at_bus = [f"{number:.0f}" for number in units.buses("Bus ID", buses.numbers("Bus ID"))]
    pointers = _Pointers(tables)
    plants: dict[str, list[tuple[str, Series]]] = {kind: [] for kind in _PLANTS.values()}
    for name, kind, bus in zip(names, types, at_bus, strict=True):
        if kind in _PLANTS:
            is_fixed = pointers.fixes(name) or _PLANTS[kind] == "must_take"
            series = pointers.series(name, "PMax MW")
            plants["must_take" if is_fixed else _PLANTS[kind]].append((bus, series))
    loaded = buses.rows(buses.numbers("MW Load") > 0)
    loads = [pointers.series(area, "MW Load") for area in dict.fromkeys(loaded.text("Area"))]
    storage = _storage(tables, units.rows([kind == "storage" for kind in types]))

    solar_thermal = [name for name, kind in zip(names, types, strict=True) if kind == "csp"]
    left_out = [f"the solar thermal plant {listing(solar_thermal)}"] if solar_thermal else []
    if _found(tables, "reserves.csv") is not None:
        products = _Sheet.read(tables, "reserves.csv", "Reserve Product").text("Reserve Product")
        left_out.append(f"the reserve products {listing(products)}, for which [reserves] stands")
    if (
        units.rows([kind in _THERMAL for kind in types])
        .numbers("Non Fuel Shutdown Cost $", 0)
        .any()
    ):
        left_out.append("the costs of stopping")
    if unused := pointers.unused(solar_thermal):
        left_out.append(f"the series {listing(unused)}")
    return Contents(plants, loads, storage, names, left_out, list(pointers.missing))


def _storage(tables: Path, units: _Sheet) -> list[dict[str, Any]]:
    if not len(units.table):
        return []
    volumes = _Sheet.read(tables, "storage.csv", "GEN UID")
    percent = units.numbers("Storage Roundtrip Efficiency")
    units.refuse(
        (percent <= 1) | (percent > 100), "Storage Roundtrip Efficiency", "is no percentage"
    )
    power_mw = units.numbers("PMax MW")
    units.refuse(power_mw <= 0, "PMax MW", "is no power")
    pumps_mw = units.numbers("Pump Load MW", 0.0)
    stores = []
    for at, name in enumerate(units.text("GEN UID")):
        rows = zip(volumes.text("GEN UID"), volumes.text("position"), strict=True)
        own = volumes.rows([unit == name and key(end) == "head" for unit, end in rows])
        if len(own.table) != 1:
            raise InputError(f"{volumes.table.name}: give '{name}' one row whose position is head.")
        most_gwh = own.numbers("Max Volume GWh")
        own.refuse(most_gwh <= 0, "Max Volume GWh", "is no energy")
        first_gwh = own.numbers("Initial Volume GWh", least=0)
        own.refuse(first_gwh > most_gwh, "Initial Volume GWh", "is above Max Volume GWh")
        if pumps_mw[at] not in (0, power_mw[at]):
            warn(
                f"{units.table.locate(at, 'Pump Load MW')}: differs from PMax MW. The lower holds."
            )
        stores.append(
            {
                "name": name,
                "bus": f"{units.numbers('Bus ID')[at]:.0f}",
                "power_mw": float(min(power_mw[at], pumps_mw[at] or np.inf)),
                "energy_mwh": 1e3 * most_gwh.item(),
                "efficiency": float(percent[at] / 100),
                "initial_share": (first_gwh / most_gwh).item(),
            }
        )
    return stores


class _Pointers:
    """timeseries_pointers.csv: the file of each object's series."""

    def __init__(self, tables: Path) -> None:
        self._tables = tables
        self._sheet = sheet = _Sheet.read(tables, "timeseries_pointers.csv", "Simulation")
        stages = sheet.words("Simulation", ("dayahead", "realtime"))
        keys = list(
            zip(stages, sheet.text("Object"), map(key, sheet.text("Parameter")), strict=True)
        )
        sheet.refuse([each in keys[:at] for at, each in enumerate(keys)], "Object", "stands twice")
        self._rows = {each: row for row, each in enumerate(keys)}
        self._files = sheet.text("Data File")
        self._used: set[tuple[str, str]] = set()
        #: The real-time files that are not there, in order.
        self.missing: dict[str, None] = {}

    def _file(self, stage: str, name: str, parameter: str) -> str | None:
        row = self._rows.get((stage, name, key(parameter)))
        return None if row is None else self._files[row]

    def fixes(self, name: str) -> bool:
        """Whether a plant's least output follows the same series as its most."""
        least = self._file("dayahead", name, "PMin MW")
        if least is None or least != self._file("dayahead", name, "PMax MW"):
            return False
        self._used.add((name, key("PMin MW")))
        return True

    def series(self, name: str, parameter: str) -> Series:
        table = self._sheet.table
        if (written := self._file("dayahead", name, parameter)) is None:
            hint = suggest(name, dict.fromkeys(self._sheet.text("Object")))
            raise InputError(f"{table.name}: no DAY_AHEAD row for {parameter} of '{name}'. {hint}")
        if (day_ahead := _found(self._tables, written)) is None:
            place = table.locate(self._rows["dayahead", name, key(parameter)], "Data File")
            raise InputError(f"{place}: there is no file '{written}'. Correct the path.")
        self._used.add((name, key(parameter)))
        written = self._file("realtime", name, parameter)
        real_time = None if written is None else _found(self._tables, written)
        if real_time is None:
            self.missing[Path(written).name if written else f"for {day_ahead.name}"] = None
        return Series(name, day_ahead, real_time)

    def unused(self, known: Collection[str]) -> list[str]:
        """The series that nothing reads, but for reserves' and those of `known` units."""
        sheet = self._sheet
        rows = zip(
            sheet.text("Category"), sheet.text("Object"), sheet.text("Parameter"), strict=True
        )
        found = (
            f"{parameter} of {name}"
            for category, name, parameter in rows
            if (name, key(parameter)) not in self._used
            and key(category) != "reserve"
            and not any(name.startswith(unit.rpartition("_")[0] or unit) for unit in known)
        )
        return list(dict.fromkeys(found))
