"""Inputs for the tests, and answers worked out apart from the product."""

import re
import shlex
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

import esbm_dispatch as ed
import esbm_grid as eg

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
INPUTS = ROOT / "tests" / "inputs"


def shared_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs the public data set ../shared/data/{name}, which is not shipped")
    return path


def reference_fleet(name):
    return eg.read_fleet(REFERENCE / f"{name}.csv")


def reference_limits(name):
    return eg.read_limits(REFERENCE / f"{name}.csv") if isinstance(name, str) else None


def random_fleet(seed, rows, mixed=False):
    """Air conditioners, or the four reference appliances with their sizes shaken, on 3 buses."""
    rng = np.random.default_rng(seed)
    if mixed:
        frame = pd.read_csv(REFERENCE / "mixed-appliances.csv").iloc[np.arange(rows) % 4].copy()
        for column in ("c_th", "half_band_c", "r_th", "p_rated_kw"):
            frame[column] *= rng.uniform(0.85, 1.4, rows)
    else:
        frame = eg.sample_fleet(rows, seed=seed).to_frame()
    frame["id"], frame["count"] = np.arange(rows), rng.integers(50, 900, rows)
    frame["bus"] = np.array(["a", "b", "c"])[np.arange(rows) % 3]
    return eg.read_fleet(frame)


def random_limits(seed, fleet):
    """A head line, a lateral and a tie with mixed signs, all tight enough to bind."""
    rng = np.random.default_rng(seed)
    factors = np.array([[1, 1, 1], [0, 1, 1], [0.4, -0.3, 0]])[:, : len(fleet.buses)]
    load = fleet.by_bus_mw(fleet.baseline_kw)
    flow, reach = factors @ load, np.abs(factors) @ load
    low, high = flow - reach * rng.uniform(0.4, 1.1, 3), flow + reach * rng.uniform(0.2, 1, 3)
    return eg.LineLimits(("head", "lateral", "tie"), fleet.buses, factors, low, high)


class Rooms:
    """Each row's room in °C: C·dθ/dt = (θ_ambient − θ)/R ∓ COP·p, solved over a step."""

    def __init__(self, fleet, limits=None, step_minutes=10):
        self.table = table = fleet.to_frame()
        self.r, self.rated = table.r_th.to_numpy(), table.p_rated_kw.to_numpy()
        self.ambient, self.setpoint = table.ambient_c.to_numpy(), table.setpoint_c.to_numpy()
        self.band, self.count = table.half_band_c.to_numpy(), table["count"].to_numpy()
        self.gain = np.where(table["mode"] == "heating", 1, -1) * table.cop.to_numpy() * self.r
        self.kept = np.exp(-step_minutes / 60 / (self.r * table.c_th.to_numpy()))
        self.baseline = (self.setpoint - self.ambient) / self.gain
        self.lines = np.zeros((0, len(table)))
        self.low = self.high = np.zeros(0)
        if limits is not None:
            self.lines = limits.to_frame()[list(table.bus)].to_numpy() * self.count / 1e3
            self.low, self.high = limits.f_min_mw, limits.f_max_mw

    def temperatures(self, u_kw):
        path, now = np.empty(np.shape(u_kw)), self.setpoint
        for step, u in enumerate(u_kw):
            settles = self.ambient + self.gain * (self.baseline + u)
            path[step] = now = settles + (now - settles) * self.kept
        return path

    def excesses(self, u_kw, instructed_mw):
        """How far the worst device, line and step go past what is allowed."""
        power = self.baseline + u_kw
        flows = power @ self.lines.T
        return {
            "band": (np.abs(self.temperatures(u_kw) - self.setpoint) - self.band).max(),
            "rating": np.maximum(-power, power - self.rated).max(),
            "lines": np.maximum(flows - self.high, self.low - flows).max(initial=0),
            "tracking": np.abs(u_kw @ self.count / 1e3 - instructed_mw).max(),
        }

    def polytope(self, steps):
        """A·u ≤ b, bounds, and the map to total MW, for u in kW laid out step by step."""
        size = len(self.r)
        pulses = np.eye(steps * size).reshape(-1, steps, size)
        heat = np.array([(self.temperatures(u) - self.setpoint).ravel() for u in pulses]).T
        lines, base = np.kron(np.eye(steps), self.lines), self.lines @ self.baseline
        a = np.vstack([heat, -heat, lines, -lines])
        b = np.r_[
            np.tile(self.band, 2 * steps),
            np.tile(self.high - base, steps),
            np.tile(base - self.low, steps),
        ]
        bounds = list(zip(-self.baseline, self.rated - self.baseline, strict=True)) * steps
        return a, b, bounds, np.kron(np.eye(steps), self.count / 1e3)

    def mismatches(self, instructions):
        steps = len(instructions[0])
        a, b, bounds, total = self.polytope(steps)
        cost = np.r_[np.zeros(a.shape[1]), np.ones(2 * steps)]
        a, total = (
            np.c_[a, np.zeros((len(a), 2 * steps))],
            np.c_[total, np.eye(steps), -np.eye(steps)],
        )
        bounds = bounds + [(0, None)] * 2 * steps
        return np.array([linprog(cost, a, b, total, each, bounds).fun for each in instructions])

    def farthest(self, direction):
        a, b, bounds, total = self.polytope(len(direction))
        return total @ linprog(-np.asarray(direction) @ total, a, b, bounds=bounds).x


def state_matrix(battery, steps, step_minutes=10):
    """X = M·U, from dX/dt = −α·X + U."""
    kept = np.exp(-battery.alpha_per_h * step_minutes / 60)
    lag = np.subtract.outer(np.arange(steps), np.arange(steps))
    return np.tril(kept**lag) * (1 - kept) / battery.alpha_per_h


def qhull_vertices(battery, steps):
    if steps == 1:
        reach = battery.capacity_mwh / state_matrix(battery, 1)[0, 0]
        return np.array([[min(battery.n_plus_mw, reach)], [-min(battery.n_minus_mw, reach)]])
    states, each = state_matrix(battery, steps), np.eye(steps)
    room = np.repeat([battery.capacity_mwh] * 2 + [battery.n_plus_mw, battery.n_minus_mw], steps)
    halfspaces = np.c_[np.vstack([states, -states, each, -each]), -room]
    return HalfspaceIntersection(halfspaces, np.zeros(steps)).intersections


def brute_force_q(fleet, battery, steps, limits=None):
    return Rooms(fleet, limits).mismatches(qhull_vertices(battery, steps)).max()


def write(path, text):
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def blocks_of(text):
    """A page's code, each block with the name of its file and its language."""
    return re.findall(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", text, re.DOTALL)


def run_blocks(blocks, cli, folder):
    """Write a page's files, and run its Python and its esbm-grid commands. Returns the names."""
    names = {}
    for file, language, code in blocks:
        if "wind-load-2020.csv" in code and file:
            (folder / "wind-load-2020.csv").symlink_to(shared_file("rts-gmlc/wind-load-2020.csv"))
        if file:
            (folder / file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            assert program != "esbm-grid" or cli(*arguments)[0] == 0, line
    return names


def own_system(net, load=None, **more):
    network = eg.load_network(net)
    load = [network.load_mw.sum()] if load is None else load
    return ed.System(network, eg.generators_of(network), load, step_minutes=60, **more)


def letter_system(steps=24, **overrides):
    """The letter's system over a windy stretch of its day."""
    whole = ed.check_case("letter", overrides).system
    window = slice(44, 44 + steps)
    farms = [ed.WindFarm(f.name, f.bus, f.available_mw[window], f.sigma_mw) for f in whole.farms]
    return ed.System(
        whole.network, whole.generators, whole.load_mw[window], farms, whole.baseline_mw
    )
