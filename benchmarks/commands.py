"""Whole commands, start-up included."""

import subprocess
import sys
import tempfile
from pathlib import Path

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
