import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree

import esbm_grid as eg
from esbm_grid.letter import direct
from esbm_grid.letter.certify.support import Prices, fleet_support
from esbm_grid.letter.certify.vertices import vertices
from esbm_grid.letter.table2_search import grid_processes
from esbm_grid.model.stores import stores_of
from helpers import (
    REFERENCE,
    Rooms,
    brute_force_q,
    qhull_vertices,
    random_fleet,
    random_limits,
    reference_fleet,
    reference_limits,
)


@pytest.mark.slow
@pytest.mark.parametrize("row", list(pd.read_csv(REFERENCE / "expected-mu.csv").itertuples()))
def test_reference_mu_and_q(row):
    fleet = reference_fleet(row.fleet)
    options = {"horizon": row.horizon, "limits": reference_limits(row.limits)}
    battery = eg.esbm(fleet, **options)
    assert battery.mu == pytest.approx(row.mu, abs=2e-4)
    assert battery.mu_upper == pytest.approx(battery.mu, abs=1e-9)
    assert battery.horizon == row.horizon
    assert eg.worst_mismatch(fleet, battery, **options).instruction_mw is None
    assert eg.worst_mismatch(fleet, eg.nbm(fleet), **options).q_mw == pytest.approx(
        row.q_at_mu_1_mw, abs=1e-3
    )


@pytest.mark.parametrize("seed", range(10))
def test_vertices_are_those_of_qhull(seed):
    rng = np.random.default_rng(seed)
    battery, steps = eg.Battery(*rng.uniform([1, 1, 0.1, 0.01], [30, 20, 8, 2])), 2 + seed % 5
    ours, theirs = vertices(battery, steps, 10), qhull_vertices(battery, steps)
    assert cKDTree(ours).query(theirs)[0].max() < 1e-7
    assert cKDTree(theirs).query(ours)[0].max() < 1e-7


@pytest.mark.parametrize("seed", range(8))
def test_the_support_function_equals_an_lp(seed):
    fleet = random_fleet(seed, 5, mixed=seed % 2)
    prices = np.random.default_rng(seed).normal(size=7)
    ours = fleet_support(stores_of(fleet), Prices(prices, np.zeros((7, 0))), 1 / 6)
    assert ours == pytest.approx(prices @ Rooms(fleet).farthest(prices), rel=1e-8)


def random_problem(seed, rows=5):
    fleet = random_fleet(seed, rows, mixed=seed % 3 == 0)
    return fleet, random_limits(seed, fleet) if seed % 2 else None, 1 + seed % 4 - (seed % 8 > 4)


@pytest.mark.parametrize("seed", range(12))
def test_q_equals_brute_force_in_degrees(seed):
    fleet, limits, steps = random_problem(seed)
    battery = eg.blend(eg.sbm(fleet), eg.nbm(fleet), np.random.default_rng(seed).uniform(0.3, 1))
    found = eg.worst_mismatch(fleet, battery, horizon=steps, limits=limits)
    assert found.q_mw == pytest.approx(brute_force_q(fleet, battery, steps, limits), abs=1e-6)
    if found.q_mw:
        assert Rooms(fleet, limits).mismatches([found.instruction_mw])[0] == pytest.approx(
            found.q_mw
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_esbm_is_deliverable_and_cannot_grow(seed):
    fleet, limits, steps = random_problem(seed)
    criterion = ["n_minus", "n_plus", "capacity"][seed // 4]
    battery = eg.esbm(fleet, horizon=steps, limits=limits, criterion=criterion)
    larger = eg.blend(eg.sbm(fleet, criterion), eg.nbm(fleet), min(battery.mu + 1e-3, 1))
    assert brute_force_q(fleet, battery, steps, limits) < 1e-6
    assert battery.mu == 1 or brute_force_q(fleet, larger, steps, limits) > 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_three_searches_agree(seed):
    fleet, limits, steps = random_problem(seed)
    options = {"horizon": steps, "limits": limits}
    exact, halved = eg.esbm(fleet, **options), eg.search_mu(fleet, method="bisection", **options)
    with ThreadPoolExecutor(1) as threads:
        grid = eg.search_mu(fleet, method="grid", executor=threads, **options)
    assert halved.battery == grid.battery
    assert grid.battery.mu - 1e-7 <= exact.mu <= grid.battery.mu_upper
    assert grid.battery.mu_upper - grid.battery.mu <= 0.01 + 1e-12
    assert (len(halved.tried) <= 8, len(grid.tried)) == (True, 201)


@pytest.mark.slow
def test_the_grid_runs_on_other_processes():
    with grid_processes() as pool:
        assert pool.submit(os.getpid).result() != os.getpid()
    assert eg.esbm(reference_fleet("four-arrays"), method="grid").mu == 0.72


def test_identical_devices_are_their_own_battery():
    fleet = reference_fleet("four-arrays").select(np.array([0, 0]))
    assert [eg.esbm(fleet, horizon=4, method=m).mu for m in ("direct", "bisection")] == [1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_bracket_contains_the_exact_answer(seed, monkeypatch):
    fleet, limits, steps = random_problem(seed, rows=24)
    options = {
        "horizon": steps + 1,
        "limits": limits,
        "criterion": ["n_minus", "capacity"][seed > 8],
    }
    exact = eg.esbm(fleet, **options).mu
    monkeypatch.setattr(direct, "EXACT_ROWS", 0)
    for gap in (0.5, 0.05, 0):
        battery = eg.esbm(fleet, tolerance=gap, **options)
        assert battery.mu - 1e-6 <= exact <= battery.mu_upper + 1e-6
        assert battery.mu_upper - battery.mu <= gap + 1e-6


@pytest.mark.slow
def test_ten_thousand_distinct_devices():
    fleet = eg.sample_fleet(10_000, seed=4)
    one = eg.esbm(fleet)
    rooms = Rooms(fleet)
    most = np.minimum(
        rooms.rated - rooms.baseline, rooms.band / np.abs(rooms.gain * (1 - rooms.kept))
    )
    assert one.mu == one.mu_upper
    assert qhull_vertices(one, 1).max() <= most.sum() / 1e3 + 1e-9
    nine = eg.esbm(fleet, horizon=9, tolerance=0.02, time_limit_s=None)
    assert 0 < nine.mu <= nine.mu_upper <= min(nine.mu + 0.02, one.mu)


@pytest.mark.parametrize("limits", [None, "limit-tight"])
def test_running_out_of_time_gives_a_true_bracket(limits):
    fleet, limits = reference_fleet("four-arrays"), reference_limits(limits)
    hurried = eg.esbm(fleet, horizon=6, limits=limits, time_limit_s=1e-9)
    assert hurried.mu <= eg.esbm(fleet, horizon=6, limits=limits).mu <= hurried.mu_upper
    assert eg.worst_mismatch(fleet, hurried, horizon=6, limits=limits).q_mw == 0
    with pytest.raises(eg.TimeLimitError):
        eg.esbm(fleet, horizon=6, method="bisection", time_limit_s=1e-9)


def test_a_long_horizon_gets_a_bracket_or_a_refusal():
    fleet = reference_fleet("four-arrays")
    battery = eg.esbm(fleet, horizon=1000)
    assert (battery.mu, battery.mu_upper) == (0, pytest.approx(0.1511, abs=1e-3))
    with pytest.raises(eg.InputError, match="limit of 12"):
        eg.worst_mismatch(fleet, battery, horizon=1000)


def test_a_line_without_room_leaves_an_empty_battery():
    fleet = reference_fleet("four-arrays")
    full = eg.LineLimits(("l",), ("6",), [[1]], [0], [fleet.census()["baseline_mw"]])
    assert eg.esbm(fleet, horizon=3, limits=full).n_plus_mw == pytest.approx(0, abs=1e-6)
    assert eg.causal_bank(fleet, 2, limits=full).batteries[0].n_plus_mw == pytest.approx(
        0, abs=1e-6
    )


def test_a_baseline_over_its_limit_is_an_error():
    limits = eg.LineLimits(("supply",), ("6",), [[1]], [0], [10])
    for build in (eg.esbm, eg.causal_bank, eg.Splitter):
        with pytest.raises(eg.InputError, match=r"'supply'.*baseline alone gives 15\.29"):
            build(reference_fleet("four-arrays"), limits=limits)


@pytest.mark.parametrize(
    "option",
    [
        {"horizon": 0},
        {"horizon": 1.5},
        {"step_minutes": 0},
        {"step_minutes": np.nan},
        {"method": "x"},
        {"alpha_per_h": -1},
        {"tolerance": -1},
        {"time_limit_s": 0},
        {"criterion": "x"},
    ],
)
def test_impossible_options_are_named(option):
    with pytest.raises(eg.InputError, match=next(iter(option))[:4]):
        eg.esbm(reference_fleet("four-arrays"), **option)
