"""Whole commands, start-up included."""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

import esbm_dispatch as ed

from .measure import ROOT, Row, agree, faster, seconds, timed


def _command(*arguments):
    command = [sys.executable, "-m", "esbm_dispatch", *map(str, arguments)]
    return lambda: subprocess.run(command, check=True, capture_output=True)


def startup():
    import_s, _ = timed(
        lambda: subprocess.run([sys.executable, "-c", "import pandapower"], check=True), 3
    )
    with tempfile.TemporaryDirectory() as out:
        for work, arguments, limit in (
            ("`--help`", ["--help"], 0.5),
            ("`aggregate`, four rows", ["aggregate", ROOT / "esbm_grid/data/four-arrays.csv"], 1.5),
            ("`run`, the letter's study", ["run", "--out", out], 20),
        ):
            took, _ = timed(_command(*arguments), 3)
            beside = f"importing pandapower: {seconds(import_s)}"
            yield Row(
                work,
                seconds(took),
                beside,
                f"{took / import_s:.2f}× the time",
                f"{limit} s",
                took <= limit,
            )


def sweep():
    times, tables = [], []
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as out:
            days = ["--days", "2020-01-01..2020-01-20"]
            times.append(timed(_command("sweep", *days, "--workers", workers, "--out", out))[0])
            tables.append((Path(out) / "sweep.csv").read_bytes())
    agree("distinct tables", len(set(tables)), 1, 0)
    yield faster("Sweep of 20 days, two processes", times[1], "one process", times[0], 1.7)
    dispatch_s = _dispatch_s(20)
    yield Row(
        "The same in one process", seconds(times[0]), f"its dispatch: {seconds(dispatch_s)}",
        f"{times[0] / dispatch_s:.1f}× the time", "2.5×", times[0] <= 2.5 * dispatch_s,
    )  # fmt: skip


def _dispatch_s(days):
    """The time that the same days spend in the rolling loop alone."""
    spent_s = 0.0
    for day in pd.date_range("2020-01-01", periods=days).date:
        for schedule in ed.run_case("letter", {"time.day": day}).schedules.values():
            with warnings.catch_warnings(action="ignore"):
                spent_s += timed(partial(ed.dispatch, schedule.system, schedule.storages))[0]
    return spent_s
