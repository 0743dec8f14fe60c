"""This checkout beside an earlier release. Each works in processes of its own, in turn."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from .measure import ROOT, Row, seconds

# Each prints the least CPU time of some repeats. The first call is not timed.
_TIMED = """
import time, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import esbm_dispatch as ed, esbm_grid as eg
warnings.simplefilter("ignore")
{}
work(0)
took = []
for repeat in range(1, {}):
    began = time.process_time()
    work(repeat)
    took.append(time.process_time() - began)
print(min(took))
"""
_PLAIN_DAY = """
system = ed.check_case("letter").system
town = [ed.Storage("town", 5, eg.causal_bank(eg.example_fleet()))]
work = lambda _: ed.dispatch(system, town)
"""
_SWEEP_DAY = """
here = ThreadPoolExecutor(1)
models = "none NBM SBM ESBM1 ESBM2 ESBM3 ESBM-T9 causal yardstick".split()  # which both have
work = lambda seed: ed.run_case("letter", {"seed": seed % 2}, models=models, executor=here)
"""
_QUADRATIC = """
grid = eg.load_network("case118")
load_mw = grid.load_mw.sum() * (0.82 + 0.17 * np.sin(np.arange(144) / 23))
system = ed.System(grid, eg.generators_of(grid), load_mw)
work = lambda _: ed.dispatch(system)
"""
_BANK = """
import pandas as pd
rows = pd.read_csv({!r}).drop(columns="id")
fleet = eg.read_fleet(pd.concat([rows] * 9)[:300]) if {} else eg.sample_fleet(100_000)
weather = eg.read_weather("greensboro", 10, "07-09")
work = lambda _: eg.causal_bank(fleet, 4, weather=weather)
"""
_HOUSES = str(ROOT / "tests" / "reference" / "two-mass-houses.csv")


def _checkout(commit, folder):
    """The commit's two packages, under the names that they are imported by."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    (folder / "cases").rename(folder / "dispatch" / "cases")
    (folder / "dispatch").rename(folder / "esbm_dispatch")


def _python(folder, *arguments):
    """What it prints, and its CPU time with that of its own processes."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return done.stdout, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def speed(commit):
    def timed(code, repeats):
        return lambda folder: float(_python(folder, "-c", _TIMED.format(code, repeats + 1))[0])

    def command(folder):
        """As it is shipped, and so with the models that each release has."""
        return _python(folder, "-m", "esbm_dispatch", "run", "--out", "results")[1]

    works = (
        ("A plain day", timed(_PLAIN_DAY, 20), 1.0),
        ("A sweep's day: the letter's case", timed(_SWEEP_DAY, 4), 1.3),
        ("A day of quadratic costs on 118 buses", timed(_QUADRATIC, 2), 1.3),
        ("`esbm-grid run`", command, 1 / 0.85),
        ("A bank of 300 rows with two masses", timed(_BANK.format(_HOUSES, True), 2), 1 / 1.5),
        ("A bank of 100,000 rows", timed(_BANK.format(_HOUSES, False), 1), 1.0),
    )
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        _checkout(commit, Path(theirs))
        for name, work, goal in works:
            rounds = [(work(ours), work(theirs)) for _ in range(3)]
            ours_s, theirs_s = map(min, zip(*rounds, strict=True))
            ratio = theirs_s / ours_s
            beside = f"{commit}: {seconds(theirs_s)}"
            yield Row(
                name,
                seconds(ours_s),
                beside,
                f"{ratio:.2f}× as fast",
                f"{goal:.2f}×",
                ratio >= goal,
            )
