"""The reader of fleet tables."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Bools, Ints
from ..base.errors import InputError, Problems, listing, rephrased, require_choice, suggest, warn
from ..model.fleet import BEYOND_THE_LETTER, EXTRAS, PARAMETERS, Fleet
from ..model.fleet_checks import report_oddities, require_physical
from ..model.schedules import BUILT_IN, DailySchedule, written_out
from .files import StrPath
from .limits import read_limits
from .numbers import read_numbers, without_total
from .options import options_named
from .schedules import read_schedules
from .tables import Table, as_text, key, read_table, warn_unused

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["EXAMPLES", "example_fleet", "read_fleet", "read_limits"]

# These `fit_fleet` adds for people to read.
FIT_COLUMNS = ("error_c", "no_change_c")
STORAGE_COLUMNS = ("storage_kw", "first_half_kw", "second_half_kw")
_FLEET_COLUMNS = (*PARAMETERS, "id", "count", "bus", "mode", *EXTRAS)
_ZERO_IF_EMPTY = ("gain_kw", "solar_m2", *BEYOND_THE_LETTER)
_MODES = {"cooling": False, "heating": True}
_ANSWERS = {"yes": True, "no": False, "true": True, "false": False, "1": True, "0": False}
_ANSWERS |= {"y": True, "n": False}
_UNITS = {
    "r_th": "°C/kW", "c_th": "kWh/°C", "p_rated_kw": "kW", "setpoint_c": "°C",
    "half_band_c": "°C", "ambient_c": "°C", "gain_kw": "kW", "solar_m2": "m2",
    "c_air": "kWh/°C", "c_mass": "kWh/°C", "r_mass": "°C/kW", "backup_kw": "kW", "cop_at_c": "°C",
    "backup_start_c": "°C",
}  # fmt: skip
_SUMMED_ROWS = 1_000  # in a longer table, an unlabelled sum is far outside any physical range
EXAMPLES = {file.stem: file for file in (Path(__file__).parents[1] / "data").glob("*.csv")}


def read_fleet(
    source: StrPath | pd.DataFrame,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    schedules: StrPath | pd.DataFrame | Mapping[str, DailySchedule] | None = None,
) -> Fleet:
    """Read a table of devices. Every problem found is reported in one `InputError`.

    Parameters
    ----------
    source : path or DataFrame
        A CSV file, an xlsx workbook or a table with the columns ``r_th`` (°C/kW), ``c_th``
        (kWh/°C), ``cop``, ``p_rated_kw``, ``setpoint_c``, ``half_band_c`` and ``ambient_c``.
        Optional: ``id``, ``count``, ``bus``, ``mode``, and for weather ``outdoor``, ``gain_kw``,
        ``solar_m2`` and ``schedule``. Outdoor rows that will be given weather need no
        ``ambient_c``. `Fleet` lists the columns for a second mass, a changing COP and backup heat.
    encoding : str, optional
        The file's code page, if it is not Unicode.
    sheet : str, optional
        The sheet of a workbook.
    schedules : path, DataFrame or dict, optional
        The daily schedules that rows name, as for `read_schedules`. ``night-setback``,
        ``away-by-day`` and ``hot-water`` are built in.

    Returns
    -------
    Fleet
        One row for each kind of device, in file order.

    Examples
    --------
    >>> table = example_fleet().to_frame()
    >>> len(read_fleet(table[table.r_th > 0]))
    4
    """
    table = read_table(source, _FLEET_COLUMNS, encoding=encoding, sheet=sheet)
    at = _fleet_columns(table)
    summed = [at[name] for name in ("r_th", "cop", "setpoint_c")]
    table = without_total(table, summed if len(table) <= _SUMMED_ROWS else [])
    problems = Problems()
    _require_units(table, at, problems)
    outdoor = _choice(table, at.get("outdoor"), _ANSWERS, "an answer", problems)
    columns, unset = _numbers(table, at, outdoor, problems)
    buses, bus_index = _buses(table, at.get("bus"), problems)
    names, named = _schedules(table, at.get("schedule"), schedules, encoding, problems)
    fleet = Fleet(
        **columns,
        heating=_choice(table, at.get("mode"), _MODES, "a mode", problems),
        bus_index=bus_index,
        buses=buses,
        ids=np.array(table.labels(at["id"]), dtype=object) if "id" in at else np.arange(len(table)),
        outdoor=outdoor,
        schedule=names,
        schedules=named,
        first_without_ambient=unset,
    )
    with problems.collect():
        require_physical(fleet, table.locate)
    problems.raise_any()
    report_oddities(fleet, table.locate)
    if repeated := [
        name for name, n in Counter(fleet.ids.tolist()).items() if n > 1 and name != ""
    ]:
        rows = table.rows[fleet.ids == repeated[0]]
        others = f", as are {len(repeated) - 1:,} more" if len(repeated) > 1 else ""
        warn(
            f"{table.name}, rows {listing(rows, 3)}, column 'id': '{repeated[0]}' is repeated"
            f"{others}. Every row counts; remove any that was pasted twice."
        )
    return fleet


def example_fleet(name: str = "four-arrays") -> Fleet:
    """A fleet that comes with the package.

    Parameters
    ----------
    name : str
        ``four-arrays`` (fitted to Table III of the letter), ``diverse-300`` (air conditioners
        drawn from assumed ranges) or ``water-heaters`` (indoor tanks with daily draws).

    Returns
    -------
    Fleet
        As `read_fleet` gives it.

    Examples
    --------
    >>> len(example_fleet("diverse-300"))
    300
    """
    require_choice("the example fleet", name, sorted(EXAMPLES))
    return read_fleet(EXAMPLES[name])


def _numbers(
    table: Table, at: dict[str, int], outdoor: Bools, problems: Problems
) -> tuple[dict[str, Any], str]:
    """The numeric columns, and where the first row without an ambient temperature stands."""
    numeric = [name for name in (*PARAMETERS, "count", *_ZERO_IF_EMPTY) if name in at]
    cells = list(table.cells)
    blank = {"ambient_c": np.ones(len(table), dtype=bool)}
    for name in {"ambient_c", *_ZERO_IF_EMPTY} & at.keys():
        column = cells[at[name]]
        if column.dtype == object:
            empty = np.array([not as_text(cell) for cell in column.tolist()])
        else:
            empty = np.isnan(column.astype(float))
        blank[name] = empty & outdoor if name == "ambient_c" else empty
        cells[at[name]] = np.where(blank[name], 0.0, column)
    numbers = read_numbers(replace(table, cells=tuple(cells)), [at[n] for n in numeric], problems)
    columns = {"count": np.ones(len(table))} | {name: numbers[at[name]] for name in numeric}
    columns["ambient_c"] = np.where(blank["ambient_c"], np.nan, columns.get("ambient_c", np.nan))
    unanchored = (columns.get("cop_per_c", np.zeros(1)) != 0) & blank.get("cop_at_c", True)
    if unanchored.any():
        problems.add(
            f"{table.locate(int(unanchored.argmax()), 'cop_per_c')}: needs cop_at_c beside it. "
            "Give the outdoor temperature at which cop holds."
        )
    if "ambient_c" in at:
        return columns, table.locate(int(blank["ambient_c"].argmax()), "ambient_c")
    if not outdoor.all():
        problems.add(f"{table.name}: column 'ambient_c' is missing; add it for the indoor rows.")
    return columns, f"{table.name}, column 'ambient_c'"


def _require_units(table: Table, at: dict[str, int], problems: Problems) -> None:
    """A row of units must say what the columns' names do."""
    for name, wanted in _UNITS.items():
        if table.units and name in at and (given := table.units[at[name]]) not in ("", "-"):
            plain = re.sub(r"deg|[°\s]", "", given.casefold()).replace("²", "2").replace("^", "")
            if name not in (
                "setpoint_c",
                "ambient_c",
                "cop_at_c",
            ):  # a difference in K is one in °C
                plain = re.sub(r"k(?!w)", "c", plain)
            if plain != wanted.casefold().replace("°", ""):
                problems.add(
                    f"{table.name}, column '{name}': its unit is given as '{given}', but it must "
                    f"hold {wanted}. Convert the values, and correct the unit."
                )


def _schedules(
    table: Table, column: int | None, given: Any, encoding: str | None, problems: Problems
) -> tuple[Any, dict[str, DailySchedule]]:
    """Each row's schedule, and the schedules that are used."""
    if column is None:
        return np.zeros(0), {}
    own = given
    if not isinstance(given, Mapping | None):
        with rephrased(_through_its_reader):
            own = read_schedules(given, encoding=encoding)
    known = {**BUILT_IN, **(own or {})}
    names = table.text(column)
    exact = {name.casefold(): name for name in known} | {"none": "", "": ""}
    choices = list(known)
    inline = {name: written_out(name) for name in set(names) - set(known)}
    known |= {name: schedule for name, schedule in inline.items() if schedule}
    for name in sorted(
        {name for name in names if name not in known and name.casefold() not in exact}
    )[:3]:
        problems.add(
            f"{table.locate(names.index(name), column)}: '{name[:40]}' is not a schedule. "
            f"{suggest(name, choices)} Or define it in a table of schedules, or write gain_kw= "
            "and 24 hourly values with spaces between them."
        )
    names = [name if name in known else exact.get(name.casefold(), "") for name in names]
    return np.array(names, dtype=object), {name: known[name] for name in sorted(set(names) - {""})}


def _through_its_reader(message: str) -> str:
    """The fleet's own `sheet` is not that of its schedules."""
    remedy = " Do that in read_schedules, and pass its result as schedules."
    return message + remedy if "sheet" in options_named(message) else message


def _fleet_columns(table: Table) -> dict[str, int]:
    at = {name: column for name in _FLEET_COLUMNS if (column := table.find(name)) is not None}
    strays = {
        key(h): h
        for column, h in enumerate(table.headers)
        if h and column not in at.values() and h not in FIT_COLUMNS + STORAGE_COLUMNS
    }
    problems = Problems()
    for name in _FLEET_COLUMNS:
        if name in at:
            continue
        cutoff = 0.6 if name in PARAMETERS else 0.85 if name in EXTRAS else 0.75
        if name != "id" and (close := difflib.get_close_matches(key(name), strays, 1, cutoff)):
            typed = strays.pop(close[0])
            problems.add(f"{table.name}: column '{typed}' is not known. Did you mean '{name}'?")
        elif name in PARAMETERS and name != "ambient_c":
            problems.add(f"{table.name}: column '{name}' is missing; add it to the header row.")
    if len(problems.found) >= len(PARAMETERS) - 1 and not at.keys() & set(PARAMETERS):
        raise InputError(f"{table.name}: no header row names the columns {', '.join(PARAMETERS)}.")
    problems.raise_any()
    if strays:
        warn_unused(table, list(strays.values()))
    return at


def _buses(table: Table, column: int | None, problems: Problems) -> tuple[tuple[str, ...], Ints]:
    if column is None:
        return ("",), np.zeros(len(table), dtype=np.intp)
    seen: dict[str, int] = {}
    index = np.array([seen.setdefault(label, len(seen)) for label in table.labels(column)])
    if "" in seen and len(seen) > 1:
        where = table.locate(int((index == seen[""]).argmax()), column)
        problems.add(f"{where}: is empty; give every row a bus, or none.")
    return tuple(seen), index


def _choice(
    table: Table, column: int | None, words: dict[str, bool], what: str, problems: Problems
) -> Bools:
    """A column of words as flags. The first of `words` stands for an empty cell."""
    default = next(iter(words))
    if column is None:
        return np.full(len(table), words[default])
    cells = [cell.casefold() or default for cell in table.text(column)]
    for cell in sorted(set(cells) - words.keys())[:3]:
        where = table.locate(cells.index(cell), column)
        problems.add(f"{where}: '{cell}' is not {what}. {suggest(cell, list(words)[:2])}")
    return np.array([words.get(cell, False) for cell in cells])
