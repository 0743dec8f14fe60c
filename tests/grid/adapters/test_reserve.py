"""Reserve and neutrality in the Pyomo block and in PyPSA, against the rooms themselves."""

import copy
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pypsa
import pytest

import esbm_grid as eg
from esbm_grid.adapters.pyomo import battery_block
from esbm_grid.adapters.pypsa import add_battery, decay_between_windows, keep_quick_limits
from helpers import random_limits
from weather import WeatherRooms, real_fleet

pytestmark = pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")
QUIET = {"log_to_console": False, "include_objective_constant": False}


def solved(batteries, steps, cost, at_rest=False, **options):
    m = pyo.ConcreteModel()
    m.tcl = battery_block(batteries, range(steps), **options)
    if at_rest:
        m.rest = pyo.ConstraintList(rule=[power == 0 for power in m.tcl.power.values()])
    m.cost = pyo.Objective(expr=cost(m.tcl))
    pyo.SolverFactory("highs").solve(m)
    return m


def market(prices, minutes):
    network = pypsa.Network(snapshots=range(len(prices)))
    network.snapshot_weightings.loc[:, :] = minutes / 60
    network.add("Carrier", "AC")
    network.add("Bus", "town")
    network.add("Generator", "grid", bus="town", p_nom=999, p_min_pu=-1, marginal_cost=prices)
    return network


def day_of(minutes=60, day="07-09"):
    return eg.read_weather("greensboro", minutes, day)


@pytest.fixture(scope="module")
def banks():
    walls = real_fleet(3, ["mass"], 12)
    return {
        "steady": eg.causal_bank(eg.example_fleet(), step_minutes=60),
        "weather": eg.causal_bank(eg.sample_fleet(20), 1, 60, weather=day_of()),
        "two masses": eg.causal_bank(walls, 1, 60, weather=day_of()),
    }


@pytest.mark.parametrize("kind", ["steady", "weather", "two masses"])
@pytest.mark.parametrize("direction", ["shed", "add"])
def test_from_rest_the_largest_reserve_is_the_held_power(banks, kind, direction):
    def reserve(tcl):
        return -tcl.component(f"reserve_{direction}")[13]

    m = solved(banks[kind], 24, reserve, at_rest=True, reserve_minutes=170)
    held_mw = eg.held_power(banks[kind], 3, start=13, direction=direction)
    assert -m.cost() == pytest.approx(held_mw, abs=1e-6) and held_mw > 0


def test_several_batteries_hold_the_held_power_between_them():
    bank = eg.causal_bank(eg.example_fleet("diverse-300"), 4)
    m = solved(bank, 6, lambda tcl: -tcl.reserve_shed[0], at_rest=True, reserve_minutes=60)
    assert -m.cost() == pytest.approx(eg.held_power(bank, 1), rel=1e-6)


def test_the_letters_arrays_hold_5_of_their_13_megawatts_for_an_hour_and_none_past_the_end():
    bank = eg.causal_bank(eg.example_fleet())
    m = solved(bank, 8, lambda b: -sum(b.reserve_shed.values()), True, reserve_minutes=60)
    held = [m.tcl.reserve_shed[t]() for t in range(8)]
    assert held == pytest.approx([5.1] * 3 + [0] * 5, abs=0.05)
    assert pickle.loads(pickle.dumps(m)).tcl.u_shed[0, 0].value == pytest.approx(held[0])


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "columns"), [(1, []), (2, ["mass"]), (3, ["mass", "cop"])])
def test_a_call_at_any_step_breaks_no_band_rating_or_line(seed, columns):
    rng = np.random.default_rng(seed)
    table = real_fleet(seed, columns).to_frame().query("mode == 'cooling'")
    fleet = eg.read_fleet(table.assign(schedule="", p_rated_kw=9, ambient_c=30))
    weather = day_of()
    limits = random_limits(seed, fleet)
    bank = eg.causal_bank(fleet, 2, 60, limits, weather=weather, weather_error_c=0.5)
    prices = rng.uniform([-1, 0, 0], 1, (24, 3))

    def cost(b):
        terms = [(b.power[t], -b.reserve_shed[t], -b.reserve_add[t]) for t in range(24)]
        return sum(map(np.dot, prices, np.array(terms, dtype=object)))

    tcl = solved(bank, 24, cost, reserve_minutes=180).tcl
    plan = tcl.to_frame().to_numpy()
    outdoor = weather.temperature_c.to_numpy() + rng.choice([-0.5, 0.5], 24)
    sun = weather.ghi_w_m2.to_numpy()

    def breach(controller, rooms, step, asked):
        u_kw = controller.step(asked, outdoor[step])
        own, worst = rooms.step(outdoor[step], sun[step], u_kw)
        before, after = (
            limits.factors @ rooms.by_bus_mw(p, limits.buses) for p in (own, own + u_kw)
        )
        above = after - np.maximum(limits.f_max_mw, before)
        return max(worst, above.max(), (np.minimum(limits.f_min_mw, before) - after).max())

    controller, rooms, called_mwh = bank.controller(), WeatherRooms(fleet, 60), 0
    for first in range(22):
        for sign, held in ((-1, tcl.u_shed), (1, tcl.u_add)):
            call = sign * np.array([held[k, first].value for k in tcl.batteries])
            twins = copy.copy(controller), copy.deepcopy(rooms)
            assert max(breach(*twins, t, plan[t] + call) for t in range(first, first + 3)) < 1e-6
            called_mwh += 3 * abs(call.sum())
        assert breach(controller, rooms, first, plan[first]) < 1e-6
    assert called_mwh > 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["steady", "two masses", "announcement"])
def test_pypsa_holds_the_same_neutral_reserve_as_pyomo(banks, kind):
    batteries, steps = banks.get(kind), 24
    if kind == "announcement":
        fleet = banks["weather"].fleet
        batteries = banks["weather"].controller().announce(fleet.setpoint_c + 0.1)
    prices, for_shed, for_add = np.random.default_rng(5).uniform(0, 50, (3, steps))

    def cost(b):
        return sum(
            prices[t] * b.power[t] - for_shed[t] * b.reserve_shed[t] - for_add[t] * b.reserve_add[t]
            for t in range(steps)
        )

    m = solved(batteries, steps, cost, reserve_minutes=120, neutral=True)
    network = market(prices, 60)
    tcl = add_battery(network, batteries, "town", name="a-town", neutral=True, quick=True)

    def sell(network, snapshots):
        keep_quick_limits(network, snapshots)
        shed, add = tcl.hold_reserve(network, snapshots, 120)
        earned = (shed * pd.Series(for_shed, snapshots) + add * pd.Series(for_add, snapshots)).sum()
        network.model.add_objective(network.model.objective.expression - earned, overwrite=True)

    network.optimize(extra_functionality=sell, **QUIET)
    earned = for_shed @ tcl.reserve_shed_mw.sum(axis=1) + for_add @ tcl.reserve_add_mw.sum(axis=1)
    assert prices @ tcl.power_mw.sum(axis=1) - earned == pytest.approx(m.cost(), rel=1e-6)
    assert earned > 0 and not tcl.reserve_shed_mw.iloc[-1].any()


@pytest.mark.slow
def test_at_a_flat_price_a_neutral_fleet_saves_nothing_on_any_day():
    week = eg.read_weather("greensboro", 120, "01-20", days=2)
    bank = eg.causal_bank(eg.typical_fleet({"heat-pump": 900}, rows=9), 2, 120, weather=week)
    prices = np.repeat([40.0, 90.0], 12)  # each day is flat, and the two must not trade

    def cost(b):
        return sum(price * b.power[t] for t, price in enumerate(prices))

    assert solved(bank, 24, cost).cost() < -50
    m = solved(bank, 24, cost, neutral=True)
    assert m.cost() == pytest.approx(0, abs=1e-6)
    assert min(m.tcl.x[k, 23].value for k in m.tcl.batteries) > -1e-7
    network = market(prices, 120)
    tcl = add_battery(network, bank, "town", neutral=True)
    network.optimize.optimize_with_rolling_horizon(
        horizon=12, extra_functionality=decay_between_windows, **QUIET
    )
    assert prices @ tcl.power_mw.sum(axis=1) == pytest.approx(0, abs=1e-6)
    assert tcl.state_mwh.iloc[-1].min() > -1e-7
    with pytest.raises(eg.SolveError, match="hold_reserve"):
        _ = tcl.reserve_shed_mw


@pytest.mark.filterwarnings("default")
def test_reserve_that_is_not_proven_or_not_possible_is_named():
    with pytest.warns(eg.DataWarning, match="a call of reserve is not"):
        battery_block(eg.esbm(eg.example_fleet(), horizon=3), range(3), reserve_minutes=20)
    with pytest.warns(eg.DataWarning, match="outlast"):
        battery_block(eg.Battery(4, 2, 1, 0.2), range(3), step_minutes=10, reserve_minutes=40)
    with pytest.raises(eg.InputError, match="above 0"):
        battery_block(eg.Battery(4, 2, 1, 0.2), range(3), step_minutes=10, reserve_minutes=0)
