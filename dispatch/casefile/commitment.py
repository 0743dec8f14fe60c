"""A case's `[commitment]`, with its table of on and off if it names one."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from esbm_grid import Generator, InputError
from esbm_grid.base.arrays import Floats
from esbm_grid.base.errors import Problems, listing, suggest
from esbm_grid.io.numbers import read_numbers
from esbm_grid.io.series import SeriesFile, series_of
from esbm_grid.io.tables import key, warn_unused

from ..engine.components.commitment import Commitment, can_stop
from .profiles import Period, timed_table
from .schema import CommitmentSpec


def commitment_of(
    spec: CommitmentSpec, units: Sequence[Generator], others: Collection[str], period: Period
) -> Commitment:
    """`others` are plants and stores, whose columns a published table may hold too."""
    on = None if spec.file is None else _table(spec, units, others, period)
    return Commitment(on, spec.gap, spec.quick_start, spec.time_limit_s)


def _table(
    spec: CommitmentSpec, units: Sequence[Generator], others: Collection[str], period: Period
) -> Floats:
    table, times = timed_table(spec, period.timezone, [unit.name for unit in units])
    found = [table.find(unit.name) for unit in units]
    if absent := [u.name for u, at in zip(units, found, strict=True) if at is None and can_stop(u)]:
        raise InputError(
            f"{table.name}: no column for {listing(absent)}. Give each unit one, of ones if it "
            f"stays on. {suggest(absent[0], table.headers)}"
        )
    known = {key(name) for name in (*others, "")}
    used = {*found, *(() if times is None else (*times.columns, *times.spare))}
    idle = [h for at, h in enumerate(table.headers) if at not in used and key(h) not in known]
    if idle:
        warn_unused(table, idle)
    on = np.ones((period.steps, len(units)))
    for g, at in enumerate(found):
        if at is not None:
            on[:, g] = _status(series_of(table, units[g].name, times, energy=False), period)
    return on


def _status(column: SeriesFile, period: Period) -> Floats:
    table = column.table
    on = column.values(period.start_in(column), period.steps, period.step_minutes).round(9)
    if np.isin(on, (0, 1)).all():
        return on
    cells = read_numbers(table, [column.column], Problems())[column.column]
    if (odd := np.isfinite(cells) & ~np.isin(cells, (0, 1))).any():
        row = int(odd.argmax())
        raise InputError(f"{table.locate(row, column.column)}: is {cells[row]:g}; give 0 or 1.")
    raise InputError(
        f"{table.name}, column '{table.headers[column.column]}': changes within step "
        f"{np.argmax(on % 1 != 0)}. Set time.step_minutes to {column.step_minutes:g}."
    )
