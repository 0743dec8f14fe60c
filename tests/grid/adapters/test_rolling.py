"""Blocks that roll, models with longer steps, and schedules that are followed from their start."""

import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pandapower.networks
import pandas as pd
import pyomo.environ as pyo
import pypsa
import pytest

import esbm_grid as eg
from esbm_grid.adapters.pandapower import FleetControl
from esbm_grid.adapters.pyomo import battery_block
from esbm_grid.adapters.pypsa import add_battery, decay_between_windows
from esbm_grid.model.bounds import bounds_of
from helpers import ROOT, Rooms
from weather import WeatherRooms, real_fleet

pytestmark = pytest.mark.filterwarnings("ignore:the block now reaches past")

MINUTES = 20
WEATHER = eg.read_weather("greensboro", MINUTES, "07-09 12:00", steps=30)
FLEET = eg.example_fleet()


@cache
def bank_of(kind):
    if kind == "steady":
        return eg.causal_bank(FLEET, 2, MINUTES)
    fleet = real_fleet(3, ["mass", "cop"] if "masses" in kind else [], rows=12)
    limits = None
    if "lines" in kind:
        limits = eg.LineLimits(("head",), fleet.buses, [[1, 0.6, 1]], [0], [2.6])
    return eg.causal_bank(fleet, 2, MINUTES, limits, weather=WEATHER)


def priced(block):
    m = pyo.ConcreteModel()
    m.tcl = block
    m.price = pyo.Param(block.time, mutable=True, initialize=0)
    m.paid = pyo.Param(block.time, mutable=True, initialize=0)
    cost = sum(m.price[t] * block.power[t] for t in block.time)
    if hasattr(block, "reserve_shed"):
        cost -= sum(m.paid[t] * (block.reserve_shed[t] + block.reserve_add[t]) for t in block.time)
    m.cost = pyo.Objective(expr=cost)
    return m


def solve(m, prices, paid=None, solver=None):
    for at, t in enumerate(m.tcl.time):
        m.price[t] = prices[at]
        m.paid[t] = 0 if paid is None else paid[at]
    pyo.assert_optimal_termination((solver or pyo.SolverFactory("highs")).solve(m))
    return m.cost()


def breach(bank, schedule_mw):
    """Of a band, a rating, a line or the instruction, on rooms that are simulated apart."""
    controller = bank.controller()
    u_kw = np.array([controller.step(row) for row in schedule_mw])
    if not bank.steps:
        return max(
            Rooms(bank.fleet, None, MINUTES).excesses(u_kw, schedule_mw.sum(axis=1)).values()
        )
    rooms = WeatherRooms(bank.fleet, MINUTES, 12)
    worst = np.abs(u_kw @ bank.fleet.count / 1e3 - schedule_mw.sum(axis=1)).max()
    for now_kw, (outdoor_c, sun) in zip(u_kw, WEATHER.to_numpy(), strict=False):
        own_kw, passed = rooms.step(outdoor_c, sun, now_kw)
        worst = max(worst, passed)
        if (limits := bank.limits) is not None:
            before, after = (
                limits.factors @ rooms.by_bus_mw(kw, limits.buses)
                for kw in (own_kw, own_kw + now_kw)
            )
            worst = max(worst, (after - np.maximum(limits.f_max_mw, before)).max())
    return worst


def keep_promises(m, bank, now, calls):
    """Each call that still runs, as a second path of the battery."""
    own = getattr(m.tcl, "within", m.tcl)
    bounds = bounds_of(bank, MINUTES, 30)
    m.calls = pyo.ConstraintList()
    for began, steps, call_mw in calls:
        moved = 0
        for step in range(began, began + steps):
            limits = bounds[step]
            moved = limits.gamma * moved + limits.delta * call_mw
            for k in range(len(bank)) if step >= now else ():
                u, x = own.u[k, step - now] + call_mw[k], own.x[k, step - now] + moved[k]
                m.calls.add((-limits.down[k], u, limits.up[k]))
                for felt in (x, x if limits.quick is None else x + limits.quick[k] * u):
                    m.calls.add((limits.low[k], felt, limits.high[k]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["steady", "weather", "masses", "masses+lines"])
@pytest.mark.parametrize(("hold", "call_steps"), [(1, 0), (1, 3), (3, 0), (3, 2)])
def test_each_window_is_a_fresh_block_and_the_devices_follow(kind, hold, call_steps):
    bank = bank_of(kind)
    rng = np.random.default_rng(hold + call_steps)
    window, steps = 4 if hold == 1 else 2, 30 // hold
    prices, paid = rng.uniform(-40, 90, steps + window), rng.uniform(0, 30, steps + window)
    options = {"step_minutes": hold * MINUTES, "reserve_minutes": call_steps * MINUTES or None}
    m = priced(battery_block(bank, range(window), **options))
    solver = pyo.SolverFactory("appsi_highs")
    calls = []
    for t in range(steps):
        cost = solve(m, prices[t:], paid[t:], solver)
        if t + window <= steps and not t % 2:
            start = {"initial_mwh": [state() for state in m.tcl.initial.values()]}
            fresh = priced(
                battery_block(bank, range(window), **options, **start, first_step=t * hold)
            )
            keep_promises(fresh, bank, t * hold, calls)
            assert cost == pytest.approx(
                solve(fresh, prices[t:], paid[t:]), rel=1e-3 * (hold > 1), abs=1e-3
            )
        for sign, name in ((-1, "u_shed"), (1, "u_add")) if call_steps else ():
            held_mw = np.array([m.tcl.component(name)[k, 0].value for k in range(2)])
            if t * hold + hold - 1 + call_steps <= 30 and held_mw.any():
                calls += [(t * hold + j, call_steps, sign * held_mw) for j in range(hold)]
        m.tcl.advance()

    done_mw = m.tcl.carried_out().to_numpy().repeat(hold, axis=0)
    assert breach(bank, done_mw) < 1e-5 < np.abs(done_mw).sum()
    assert bank.follow(m.tcl.carried_out()).delivered_mw == pytest.approx(done_mw.sum(axis=1))
    assert bool(calls) == bool(call_steps)
    for began, length, call_mw in calls[::5]:
        called_mw = done_mw[: began + length].copy()
        called_mw[began:] += call_mw
        assert breach(bank, called_mw) < 1e-5


def test_the_forecasts_end_is_said_and_values_are_not_carried_out_twice():
    m = priced(battery_block(bank_of("weather"), range(3), first_step=26))
    with pytest.raises(eg.SolveError, match="no values yet"):
        m.tcl.advance()
    solve(m, [50, -9, 20])
    m.tcl.advance()
    with pytest.raises(eg.SolveError, match="earlier window"):
        m.tcl.advance()
    m = pickle.loads(pickle.dumps(m)).clone()
    solve(m, [-9, 20, 60])
    with pytest.warns(eg.DataWarning, match="ends in 1 step"):
        m.tcl.advance(steps=2)
    solve(m, [60, 60, 60])
    assert m.tcl.power[1]() == 0
    with pytest.raises(eg.InputError, match="forecast has ended: 1 step"):
        m.tcl.advance(2)
    assert len(bank_of("weather").follow(m.tcl.carried_out()).u_kw) == 3


def test_setting_initial_under_weather_is_refused_where_it_has_no_effect():
    with pytest.raises(eg.InputError, match="advance"):
        battery_block(bank_of("weather"), range(3)).initial[0] = -0.01
    with pytest.warns(eg.DataWarning, match="advance"):
        battery_block(bank_of("weather"), range(3), first_step=9).initial[0] = -0.01


def test_an_esbm_rolls_with_a_warning_of_its_certificate():
    m = priced(battery_block(eg.esbm(FLEET, horizon=3), range(3)))
    solve(m, [70, 10, 30])
    with pytest.warns(eg.DataWarning, match="away from rest"):
        m.tcl.advance()
    assert m.tcl.initial[0]() == pytest.approx(m.tcl.x[0, 0].value)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["steady", "masses"])
@pytest.mark.parametrize("hold", [1, 3])
def test_a_rolling_block_is_neutral_and_saves_what_its_plan_does(kind, hold):
    bank = bank_of(kind)
    steps = (bank.steps or 72) // hold
    prices = 50 + 30 * np.sin(np.arange(steps + 9) * hold / 4)
    options = {"step_minutes": hold * MINUTES, "neutral": True}
    day = priced(battery_block(bank, range(steps), **options))
    best = solve(day, prices)
    saved = []
    for plan in (None, day.tcl):
        m = priced(battery_block(bank, range(3), **options))
        if plan is not None:
            m.tcl.steer(plan)
        solver = pyo.SolverFactory("appsi_highs")
        for t in range(steps):
            solve(m, prices[t:], solver=solver)
            m.tcl.advance()
        power_mw = m.tcl.carried_out().sum(axis=1)
        assert power_mw.sum() == pytest.approx(0, abs=1e-4)
        saved.append(-power_mw @ prices[:steps])
    assert saved[1] >= -0.99 * best and saved[1] > saved[0] >= -1e-6


def test_a_plan_that_is_not_neutral_cannot_steer():
    block = battery_block(bank_of("steady"), range(3), neutral=True)
    with pytest.raises(eg.InputError, match="leaves net energy"):
        block.steer(np.full((72, 2), -0.05))
    with pytest.raises(eg.InputError, match="step 0 is not admissible"):
        block.steer(np.full((72, 2), -50.0))


def test_a_ten_minute_call_counts_as_ten_minutes_in_an_hourly_model():
    def most_mw(step_minutes, hours=3):
        bank = eg.causal_bank(FLEET, step_minutes=step_minutes)
        m = priced(battery_block(bank, range(hours), step_minutes=60, reserve_minutes=10))
        m.tcl.u.fix(0)
        solve(m, [0] * hours, [1] * hours)
        return bank.batteries[0], m.tcl.reserve_shed[1]()

    (battery, quick_mw), (_, hourly_mw) = most_mw(10), most_mw(60)
    assert quick_mw == pytest.approx(battery.n_minus_mw) and quick_mw > 2 * hourly_mw


def market(snapshots, hours, seed=0):
    network = pypsa.Network(snapshots=snapshots)
    network.snapshot_weightings.loc[:, :] = hours
    network.add("Bus", "town")
    prices = pd.Series(
        np.random.default_rng(seed).uniform(-20, 60, len(snapshots)), network.snapshots
    )
    network.add("Generator", "grid", bus="town", p_nom=1e3, p_min_pu=-1, marginal_cost=prices)
    return network, prices.to_numpy()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:PyPSA gets the plain battery")
@pytest.mark.parametrize("kind", ["steady", "weather", "masses+lines"])
def test_an_hourly_pypsa_plan_and_its_reserve_are_followed_at_the_banks_own_steps(kind):
    bank = bank_of(kind)
    network, prices = market(WEATHER.index[::3], 1)
    tcl = add_battery(network, bank, "town")

    def paid(network, snapshots):
        shed, _ = tcl.hold_reserve(network, snapshots, 2 * MINUTES)
        network.model.add_objective(
            network.model.objective.expression - 9 * shed.sum(), overwrite=True
        )

    network.optimize(log_to_console=False)
    exact = solve(priced(battery_block(bank, range(10), step_minutes=60)), prices)
    assert exact - 1e-6 <= network.objective <= (0.4 if "masses" in kind else 0.8) * exact
    assert len(bank.follow(tcl).u_kw) == 30

    network.optimize(extra_functionality=paid, log_to_console=False)
    power_mw = tcl.power_mw.to_numpy().repeat(3, axis=0)
    held_mw = tcl.reserve_shed_mw.to_numpy().repeat(3, axis=0)
    assert held_mw.any() or "lines" in kind
    for began in range(2, 28, 3):
        called_mw = power_mw[: began + 2].copy()
        called_mw[began:] -= held_mw[began]
        assert breach(bank, called_mw) < 1e-5


@pytest.mark.slow
def test_after_rolling_with_overlap_pypsas_reserve_is_what_the_schedule_leaves():
    bank = bank_of("steady")
    network, _ = market(WEATHER.index[:12], 1 / 3, seed=4)
    tcl = add_battery(network, bank, "town")

    def hook(network, snapshots):
        decay_between_windows(network, snapshots)
        shed, _ = tcl.hold_reserve(network, snapshots, 3 * MINUTES)
        network.model.add_objective(
            network.model.objective.expression - 12 * shed.sum(), overwrite=True
        )

    rolling = {"horizon": 6, "overlap": 3, "log_to_console": False}
    network.optimize.optimize_with_rolling_horizon(extra_functionality=hook, **rolling)
    power_mw, held_mw = tcl.power_mw.to_numpy(), tcl.reserve_shed_mw.to_numpy()
    assert 0 < held_mw.sum() < network.links_t["tcl 0 reserve shed"].to_numpy().sum() - 0.1
    for began in range(10):
        called_mw = power_mw[: began + 3].copy()
        called_mw[began:] -= held_mw[began]
        assert breach(bank, called_mw) < 1e-5


@pytest.mark.slow
def test_pypsas_power_flows_work_after_add_battery():
    network, _ = market(WEATHER.index[:3], 1 / 3)
    network.add("Bus", "far")
    network.add("Line", "line", bus0="town", bus1="far", x=1e-3, s_nom=99)
    own_generators = list(network.generators.index)
    tcl = add_battery(network, bank_of("steady"), "far", neutral=True)
    network.optimize(log_to_console=False)
    power_mw = tcl.power_mw.sum(axis=1).to_numpy()
    network.lpf()
    with pytest.raises(eg.SolveError, match="fix_optimal_dispatch"):
        _ = tcl.power_mw
    network.optimize(log_to_console=False)
    network.optimize.fix_optimal_dispatch()
    network.pf()
    assert network.lines_t.p0["line"].to_numpy() == pytest.approx(power_mw, abs=1e-3)
    assert list(network.generators_t.p) == list(network.generators.index) == own_generators
    network.model.solver_model = None
    copy = network.copy()
    assert copy.equals(network) and copy.pf()["converged"].all(axis=None)
    assert copy.pf._network is copy


def test_following_starts_where_the_block_does():
    bank = bank_of("steady")
    m = priced(battery_block(bank, range(6)))
    solve(m, [-50, -40, -30, 10, 90, 80])
    whole = bank.follow(m.tcl)
    start_mwh = [m.tcl.x[k, 2].value for k in range(2)]
    later = pyo.ConcreteModel()
    later.tcl = pyo.Block([1], rule=lambda *_: battery_block(bank, range(3), initial_mwh=start_mwh))
    for (k, t), power in later.tcl[1].u.items():
        power.fix(m.tcl.u[k, t + 3].value)
    assert bank.follow(later.tcl[1]).temperature_c == pytest.approx(whole.temperature_c[3:])
    control = FleetControl(pandapower.networks.case14(), bank, later.tcl[1])
    assert control.load_mw.sum(axis=1).to_numpy() == pytest.approx(
        whole.power_kw[3:] @ FLEET.count / 1e3
    )
    with pytest.warns(eg.DataWarning, match="away from rest"):
        eg.split_stepwise(FLEET, later.tcl[1])


@pytest.mark.parametrize("steps", [WEATHER.index, range(1, 31), range(0, 60, 2)])
def test_a_slice_is_followed_at_its_own_times(steps):
    bank = bank_of("weather")
    block = battery_block(bank, steps)
    block.u.fix(0)
    drawn_mw = bank.follow(block.to_frame().iloc[21:25]).power_kw @ bank.fleet.count / 1e3
    assert drawn_mw == pytest.approx(bank.baseline_mw[21:25])


def test_a_slice_whose_labels_do_not_say_where_it_begins_is_refused():
    block = battery_block(bank_of("weather"), list("abcd"))
    block.u.fix(0)
    with pytest.raises(eg.InputError, match="label c does not say"):
        bank_of("weather").follow(block.to_frame().iloc[2:])


QUARTERS = pd.date_range("2024-07-09 23:15", periods=6, freq="15min")


@pytest.mark.parametrize(
    "steps",
    [
        pd.MultiIndex.from_product([[2030, 2040], QUARTERS]),
        list(QUARTERS.time),
        list(QUARTERS.strftime("%H:%M")),
        [f"2024-07-1{day}" for day in range(6)],
    ],
)
def test_every_kind_of_time_has_its_spacing_checked(steps):
    with pytest.raises(eg.InputError, match="steps of 20 minutes, not"):
        battery_block(bank_of("steady"), steps)


def test_every_investment_periods_spacing_is_checked():
    times = [
        (y, t)
        for y, f in ((2030, "h"), (2040, "2h"))
        for t in pd.date_range(str(y), periods=3, freq=f)
    ]
    network = pypsa.Network(snapshots=pd.MultiIndex.from_tuples(times))
    network.add("Bus", "town")
    with pytest.raises(eg.InputError, match="2 h apart"):
        add_battery(network, bank_of("steady"), "town")


def test_the_example_in_egrets_unit_commitment():
    pytest.importorskip("egret", reason="Egret is no dependency: pip install gridx-egret")
    script = ROOT / "examples" / "egret_commitment.py"
    said = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, check=True
    ).stdout
    assert ", 0.00 MWh undelivered\nIt holds" in said and "at most 0.000 MW" in said


def test_a_block_without_batteries_has_no_power():
    """It stands for "no fleet" in a model that is built once for each of several."""
    block = battery_block([], range(3), step_minutes=10, reserve_minutes=10, neutral=True)
    assert [pyo.value(block.power[t]) + pyo.value(block.reserve_shed[t]) for t in range(3)] == [
        0
    ] * 3
