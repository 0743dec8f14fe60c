import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.engine import worst_path
from helpers import letter_system, reference_fleet, state_matrix, write


def two_farms(steps, seed=0, **changes):
    rng, base = np.random.default_rng(seed), letter_system(steps)
    farms = [
        ed.WindFarm(name, bus, rng.uniform(25, 50, steps), sigma)
        for name, bus, sigma in (("a", 7, 21), ("b", 2, 13))
    ]
    return replace(base, farms=farms, lookahead=4, **changes)


def enumerated(system, battery, budget, first=None):
    """The least worst-case $/h of the first window, with every vertex written out in one LP."""
    units, steps, now = system.generators, system.lookahead, system.wind_mw[0]
    low = np.maximum(
        now - np.outer(np.sqrt(np.arange(steps)), [f.sigma_mw for f in system.farms]), 0
    )
    chosen = itertools.combinations(range(2, 2 * steps), budget)
    paths = [np.where(np.isin(np.arange(2 * steps), c).reshape(-1, 2), low, now) for c in chosen]
    each, pick = np.eye(steps), np.eye(7)  # a step's columns: three generators, two farms, U, shed
    ramps = np.kron(np.diff(each, axis=0), pick[:3])
    states = np.kron(state_matrix(battery, steps), pick[5])
    cost = np.tile([*(u.linear for u in units), 0, 0, 0, system.shed_cost], steps)
    limits = np.r_[
        np.tile([u.ramp_mw_per_step for u in units], 2 * (steps - 1)),
        [battery.capacity_mwh] * 2 * steps,
        0,
    ]
    copies = np.eye(len(paths))
    upper = np.kron(copies, np.vstack([ramps, -ramps, states, -states, cost]))
    worst = np.tile(np.r_[np.zeros(len(limits) - 1), -1], len(paths))
    balance = np.kron(copies, np.kron(each, [1, 1, 1, 1, 1, -1, 1]))
    equal = np.vstack([balance, np.kron(np.diff(copies, axis=0), np.kron(each[0], pick))])
    bounds = [
        bound
        for path in paths
        for wind in path
        for bound in [
            *((u.min_mw, u.max_mw) for u in units),
            *((0, w) for w in wind),
            (-battery.n_minus_mw, battery.n_plus_mw),
            (0, None),
        ]
    ]
    for column, value in (first or {}).items():
        bounds[column] = (value - 1e-9, value + 1e-9)
    right = np.r_[np.tile(system.load_mw[:steps], len(paths)), np.zeros(7 * (len(paths) - 1))]
    return linprog(
        np.r_[np.zeros(len(bounds)), 1],
        np.c_[upper, worst],
        np.tile(limits, len(paths)),
        np.c_[equal, np.zeros(len(equal))],
        right,
        [*bounds, (None, None)],
    ).fun


@pytest.mark.slow
@pytest.mark.parametrize("by_milp", [False, True])
@pytest.mark.parametrize("budget", [1, 2, 3, 5])
def test_the_budget_set_agrees_with_enumeration(budget, by_milp, monkeypatch):
    monkeypatch.setattr(worst_path, "ENUMERATED_PATHS", 1 if by_milp else 100)
    system, battery = two_farms(4, budget, budget=budget), eg.sbm(reference_fleet("four-arrays"))
    system = replace(system, network=system.network.rated({}, np.inf))
    schedule = ed.dispatch(system, [ed.Storage("tcl", 5, [battery])])
    first = dict(enumerate(schedule.generation_mw[0])) | {5: schedule.battery_mw[0, 0]}
    assert enumerated(system, battery, budget, first) == pytest.approx(
        enumerated(system, battery, budget), rel=1e-6
    )
    assert ed.audit(schedule).passed


def outcome(system):
    schedule = ed.dispatch(system, [ed.Storage("tcl", 5, [eg.sbm(reference_fleet("four-arrays"))])])
    assert ed.audit(schedule).passed
    return schedule.cost, schedule.wind_utilization


def test_no_budget_is_the_forecast_plan_and_a_full_one_the_box():
    box = two_farms(12)
    box = replace(box, network=box.network.rated({"1-2": 110, "7-8": 35}))
    forecast = replace(box, farms=[replace(farm, sigma_mw=0) for farm in box.farms])
    assert outcome(replace(box, budget=0)) == pytest.approx(outcome(forecast), rel=1e-6)
    assert outcome(replace(box, budget=6)) == pytest.approx(outcome(box), rel=1e-6)
    assert outcome(box)[1] < outcome(forecast)[1] - 0.01


def test_the_milp_and_the_list_of_paths_agree_under_congestion(monkeypatch):
    system = two_farms(6, budget=2)
    system = replace(system, network=system.network.rated({"1-2": 100, "7-8": 30, "2-3": 35}))
    listed = outcome(system)
    monkeypatch.setattr(worst_path, "ENUMERATED_PATHS", 1)
    assert outcome(system) == pytest.approx(listed, rel=1e-6)


@pytest.mark.parametrize("coverage", [0.5, 0.9, 1.0])
def test_sigma_covers_its_share_of_past_windows(coverage):
    wind = 100 + np.random.default_rng(1).normal(size=3000).cumsum()
    windows = np.lib.stride_tricks.sliding_window_view(wind, 9)

    def covered(sigma):
        return (windows >= windows[:, :1] - sigma * np.sqrt(np.arange(9))).all(axis=1).mean()

    sigma = ed.estimate_sigma(wind, None, 9, coverage)
    assert covered(sigma - 1e-6) < coverage <= covered(sigma + 1e-9)


def test_sigma_and_forecasts_come_from_files_and_only_the_past_counts(tmp_path):
    times = pd.date_range("2021-06-01", periods=432, freq="10min")
    wind = np.random.default_rng(0).uniform(20, 40, 432)
    error = np.where(times < "2021-06-02", 3, 30)
    pd.DataFrame({"time": times, "mw": wind, "forecast": wind + error}).to_csv(
        tmp_path / "w.csv", index=False
    )
    case = write(
        tmp_path / "case.toml",
        """
        base = "letter"
        time.day = 2021-06-02
        uncertainty.coverage = 0.95
        [[wind]]
        bus = 8
        file = "w.csv"
        column = "mw"
        scale = 2
        forecast = { file = "w.csv", column = "forecast" }
        """,
    )
    (farm,) = ed.check_case(case).system.farms
    assert farm.sigma_mw == pytest.approx(6)
    assert farm.forecast_mw == pytest.approx(2 * (wind + error)[144:288])
    with pytest.raises(eg.InputError, match=r"w\.csv: σ needs at least 28 steps of history"):
        ed.check_case(case, {"time.day": "2021-06-01"})


@pytest.mark.slow
@pytest.mark.parametrize("budget", [None, 1])
def test_a_plan_that_would_shed_says_how_much(budget):
    """40 MW of wind may vanish in the next step. The unit can reach 65 MW, of a load of 100."""
    unit = eg.Generator("slow", 0, 0, 65, linear=20)
    farm = ed.WindFarm("wind", 7, np.full(3, 40.0), sigma_mw=40)
    network = eg.load_network("case14").rated({}, np.inf)
    schedule = ed.dispatch(
        ed.System(network, [unit], [100] * 3, [farm], lookahead=2, budget=budget)
    )
    assert schedule.planned_shed_mw == pytest.approx([35, 35, 0])
    assert schedule.shed_mwh == 0
