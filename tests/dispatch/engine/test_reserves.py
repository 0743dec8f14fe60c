"""Reserve, grid storage and neutral fleets in our dispatch, against separate programmes."""

import itertools
from dataclasses import replace

import highspy
import numpy as np
import pandapower as pp
import pandapower.networks as library
import pyomo.environ as pyo
import pypsa
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.output.headline import cautions, headline
from esbm_dispatch.output.report import report_html
from helpers import shared_file, write

GRID = eg.load_network("case14")  # whose lines never bind here
UNITS = [
    eg.Generator("base", 0, 20, 120, linear=18, ramp_mw_per_step=35),
    eg.Generator("mid", 1, 5, 60, linear=43, ramp_mw_per_step=22),
    eg.Generator("peak", 2, 0, 70, linear=95, ramp_mw_per_step=16),
]
LITHIUM = ed.GridStorage("lithium", 8, 9, 14, efficiency=0.81, initial_share=0.4)
BATTERY = eg.Battery(11, 7, 6, 0.3, eg.Certificate("causal"))
TOWN = ed.Storage("town", 5, [BATTERY])
STEPS = 12


def system_of(seed, **more):
    load = (
        145 + 35 * np.sin(np.arange(STEPS) / 2 + seed) + np.random.default_rng(seed).random(STEPS)
    )
    return ed.System(GRID, UNITS, load, step_minutes=30, lookahead=STEPS, **more)


def separate_lp(system, up_mw, down_mw, neutral):
    """The least cost. Each call is a whole second path of its store, for two steps.

    Its store may charge and discharge at once, so the seeds are ones on which that gains nothing.
    """
    lp = highspy.Highs()
    lp.silent()
    kept = np.exp(-0.15)
    gain = (1 - kept) / 0.3
    cost, x, e, net, before, plan = 0, 0, 5.6, 0, None, []
    for t in range(STEPS):
        output = [lp.addVariable(unit.min_mw, unit.max_mw) for unit in UNITS]
        u, charge, discharge = lp.addVariable(-7, 11), lp.addVariable(0, 9), lp.addVariable(0, 9)
        x_after, e_after = lp.addVariable(-6, 6), lp.addVariable(0, 14)
        lp.addConstr(x_after == kept * x + gain * u)
        lp.addConstr(e_after == e + 0.5 * (0.9 * charge - discharge / 0.9))
        lp.addConstr(sum(output) - u - charge + discharge == system.load_mw[t])
        for unit, now, then in zip(UNITS, output, before or (), strict=False):
            lp.addConstr(-unit.ramp_mw_per_step <= now - then <= unit.ramp_mw_per_step)
        cost = cost + 0.5 * sum(unit.linear * p for unit, p in zip(UNITS, output, strict=True))
        x, e, net, before = x_after, e_after, net + u, output
        plan.append((output, u, x, charge - discharge, e))
    lp.addConstr(e >= 5.6)
    if neutral:
        lp.addConstrs(net == 0, x >= 0)
    for t in range(STEPS):
        for sign, required in ((-1, up_mw[t]), (1, down_mw[t])):
            held = [lp.addVariable(0, unit.ramp_mw_per_step / 2) for unit in UNITS]
            for unit, p, r in zip(UNITS, plan[t][0], held, strict=True):
                lp.addConstr(unit.min_mw <= p - sign * r <= unit.max_mw)
            # In its 15 minutes, a unit also makes half of the step's scheduled move.
            for unit, p, then, r in zip(
                UNITS, plan[t][0], plan[t - 1][0], held if t else (), strict=False
            ):
                lp.addConstr(r - sign * (p - then) / 2 <= unit.ramp_mw_per_step / 2)
            fleet, store = (lp.addVariable(0, 99 * (t + 2 <= STEPS)) for _ in range(2))
            for j, (_, u, x, p, e) in enumerate(plan[t : t + 2]):
                lp.addConstr(-7 <= u + sign * fleet <= 11)
                lp.addConstr(-6 <= x + sign * fleet * gain * (1 + j * kept) <= 6)
                lp.addConstr(-9 <= p + sign * store <= 9)
                lp.addConstr(0 <= e + sign * store * (j + 1) * 0.5 / 0.9 <= 14)
            short = lp.addVariable(0)
            lp.addConstr(sum(held) + fleet + store + short >= required)
            cost = cost + 0.5 * 250 * short
    lp.minimize(cost)
    return lp.getObjectiveValue()


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "neutral"), [(3, False), (1, False), (2, True)])
def test_cost_and_reserve_prices_are_those_of_a_separate_lp(seed, neutral):
    required = np.random.default_rng(seed).uniform(25, 44, (2, STEPS))
    reserves = ed.Reserves(*required, minutes=60, response_minutes=15, shortfall_cost=250)
    system = system_of(seed, reserves=reserves, storage=[LITHIUM], neutral=neutral)
    schedule = ed.dispatch(system, [TOWN])
    least = separate_lp(system, *required, neutral)
    assert ed.audit(schedule).passed and schedule.cost == pytest.approx(least, abs=0.02)

    # The first window is the whole programme, so its prices are that programme's slopes.
    prices = schedule.reserve.price_per_mwh
    for way in range(2):
        slopes = []
        for change_mw in (-0.01, 0.01):
            changed = required.copy()
            changed[way, 0] += change_mw
            slopes.append((separate_lp(system, *changed, neutral) - least) / change_mw / 0.5)
        assert slopes[0] - 0.01 <= prices[0, way] <= slopes[1] + 0.01
    assert prices.max() > 10
    earned = (prices * schedule.reserve.battery_mw[..., 0]).sum() / 2
    assert schedule.reserve_earnings == {"town": pytest.approx(earned)}


@pytest.mark.slow
def test_the_cost_with_storage_is_that_of_pypsas_storage_unit():
    system = system_of(4, storage=[LITHIUM])
    network = pypsa.Network(snapshots=range(STEPS))
    network.snapshot_weightings.loc[:, :] = 0.5
    network.add("Carrier", "AC")
    network.add("Bus", "all")
    network.add("Load", "load", bus="all", p_set=system.load_mw)
    for unit in UNITS:
        ramp = unit.ramp_mw_per_step / unit.max_mw
        limits = {"p_min_pu": unit.min_mw / unit.max_mw, "ramp_limit_up": ramp}
        limits |= {"ramp_limit_down": ramp, "marginal_cost": unit.linear}
        network.add("Generator", unit.name, bus="all", p_nom=unit.max_mw, **limits)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9}
    states = {"state_of_charge_initial": 5.6, "state_of_charge_set": [np.nan] * 11 + [5.6]}
    network.add("StorageUnit", "lithium", bus="all", p_nom=9, max_hours=14 / 9, **losses, **states)
    network.optimize(log_to_console=False, include_objective_constant=False)
    schedule = ed.dispatch(system)
    assert schedule.cost == pytest.approx(network.objective, abs=0.01)
    assert schedule.cost < ed.dispatch(system_of(4)).cost - 100


@pytest.mark.parametrize("load_mw", [10, 60], ids=["spilling", "curtailing"])
@pytest.mark.parametrize("budget", [None, 1])
def test_a_store_burns_no_power_and_ends_no_emptier(load_mw, budget):
    wind = ed.WindFarm("wind", 7, np.full(STEPS, 80.0), sigma_mw=9)
    system = replace(system_of(0, storage=[LITHIUM]), load_mw=np.full(STEPS, load_mw))
    schedule = ed.dispatch(replace(system, farms=[wind], lookahead=3, budget=budget))
    power = schedule.storage_mw[:, 0]
    stored = 5.6 + np.cumsum(np.where(power > 0, 0.9 * power, power / 0.9)) / 2
    assert stored == pytest.approx(schedule.stored_mwh[:, 0], abs=1e-6)
    assert stored.max() == pytest.approx(14) and stored[-1] >= 5.6
    if load_mw == 60:
        assert power.min() > -1e-9


def test_a_store_far_larger_than_the_grid_still_refills():
    huge = ed.GridStorage("huge", 5, 900, 1800)
    schedule = ed.dispatch(replace(system_of(1, storage=[huge]), lookahead=2))
    assert ed.audit(schedule).passed and schedule.shed_mwh == 0


def test_the_audit_sees_reserve_and_storage_that_are_not_there():
    reserves = ed.Reserves(50, 20)
    schedule = ed.dispatch(system_of(0, reserves=reserves, storage=[LITHIUM]), [TOWN])
    held = schedule.reserve
    for field, rule in [
        ("store_mw", "fleets' reserve"),
        ("store_mw", "storage's reserve"),
        ("generator_mw", "generators' reserve"),
        ("shortfall_mw", "reserve required"),
    ]:
        more = replace(held, **{field: getattr(held, field) + 2})
        assert rule in ed.audit(replace(schedule, reserve=more)).failures
    leaky = replace(schedule, stored_mwh=0.9 * schedule.stored_mwh)
    assert {"storage dynamics", "storage at the end"} <= ed.audit(leaky).failures.keys()


def test_at_a_flat_price_a_neutral_fleet_saves_nothing_and_another_is_found_out():
    flat = {"generators": [{"bus": 1, "max_mw": 900, "cost_per_mwh": 50}], "wind": []}
    flat |= {"network": {"source": "case14"}, "time.step_minutes": 60, "time.days": 2}
    drifting = ed.run_case("letter", flat | {"models": []}, models=["none", "causal"])
    none, causal = drifting.summary["models"]
    assert none["cost"] - causal["cost"] == pytest.approx(-50 * causal["energy_change_mwh"])
    assert causal["net_cost"] == pytest.approx(none["cost"]) and causal["drift_share"] == 1
    assert 0.2 < causal["temperature_change_c"] < 0.7
    assert headline(drifting.summary).loc["causal", "saved by drift"] == "100%"
    for text in (
        repr(drifting),
        " ".join(cautions(drifting.summary)),
        report_html(drifting.summary, []),
    ):
        assert "100% of its saving is drift" in text

    settings = flat | {"models": [], "dispatch.neutral": True}
    neutral = ed.run_case("letter", settings, models=["none", "causal"]).table
    assert neutral.cost["causal"] == pytest.approx(none["cost"], abs=1e-3)
    assert neutral.energy_change_mwh["causal"] == pytest.approx(0, abs=1e-5)


@pytest.mark.slow
def test_on_118_buses_next_to_no_net_energy_is_left():
    source = str(shared_file("pglib/pglib_opf_case118_ieee.m"))
    settings = {"network": {"source": source}, "generators": [], "models": [], "wind": []}
    settings |= {"load": {"synthetic": True, "min_mw": 2800, "max_mw": 4200}}
    settings |= {"fleets": [{"bus": b, "sample": {"rows": 9, "count": 2000}} for b in (59, 90)]}
    settings |= {"time.step_minutes": 30, "time.lookahead": 4}
    drifting, neutral = (
        ed.run_case("letter", settings | {"dispatch.neutral": on}, models=["causal"]).table
        for on in (False, True)
    )
    assert abs(neutral.energy_change_mwh.item()) < 0.05 * -drifting.energy_change_mwh.item()


def test_a_search_that_fails_says_so():
    def must_run(plan):
        plan.must_run = pyo.Constraint(expr=plan.tcl.u[0, 0] >= 0.5)

    with pytest.warns(eg.DataWarning, match="no value of its energy made 'town' neutral"):
        ed.dispatch(system_of(0, neutral=True), [TOWN], ed.Options(extend=must_run))


@pytest.mark.slow
def test_on_the_reserve_day_the_causal_banks_reserve_all_comes_and_the_nbms_does_not(tmp_path):
    results = ed.run_case("reserve-day", models=["none", "NBM", "causal"], equivalent_hours=2)
    table = results.table
    assert table.reserve_undelivered_mwh["causal"] == 0 < table.reserve_earnings["causal"]
    assert table.reserve_undelivered_mwh["NBM"] > 0.03 * table.reserve_up_mwh["NBM"] > 3
    series = results.timeseries["causal"].filter(like="reserve_up")
    holders = [f"reserve_up_{who}_mw" for who in ("generators", "storage", "fleets", "shortfall")]
    assert series[holders].sum(axis=1).to_numpy() == pytest.approx(40)

    # That much storage, put in the fleet's place, does cost the same.
    size = table.equivalent_storage_mwh["causal"]
    system = results.schedules["none"].system
    store = ed.GridStorage("instead", system.network.bus(6), size / 2, size)
    instead = ed.dispatch(replace(system, storage=[*system.storage, store]))
    saving = table.cost["none"] - table.net_cost["causal"]
    assert table.cost["none"] - instead.cost == pytest.approx(saving, rel=0.002)
    results.save(tmp_path)
    assert ed.load_results(tmp_path).table.equals(table)


EVERYTHING = {
    "time.steps": 8,
    "time.step_minutes": 30,
    "time.lookahead": 3,
    "reserves": {"up_mw": [45] * 4 + [50] * 4, "down_mw": 35, "response_minutes": 20},
    "storage": [{"bus": 9, "power_mw": 3, "energy_mwh": 5}],
    "dispatch.neutral": True,
}
HOT = {"weather": {"example": "greensboro", "day": "07-09 13:00", "error_c": 0.5}}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:no value of its energy")
@pytest.mark.parametrize(
    "settings",
    [
        HOT,
        {"uncertainty.budget": 1},
        {"dispatch.n_minus_1": True, "dispatch.emergency_rating": 2},
        {"dispatch.closed_loop": True, **HOT},
        {"dispatch.closed_loop": True, "uncertainty.budget": 1, "dispatch.neutral": False},
        {"dispatch.solver": "appsi_highs", "dispatch.neutral": False},
    ],
    ids=lambda settings: "+".join(settings),
)
def test_they_work_with_each_other_and_with_each_older_option(settings):
    steps = []
    results = ed.run_case(
        "letter", EVERYTHING | settings, models=["NBM", "causal"], extend=lambda plan: steps.append
    )
    causal = results.table.loc["causal"]
    assert causal.reserve_up_mwh > 1 and causal.reserve_down_mwh > 1 and steps
    assert causal.reserve_undelivered_mwh == causal.undelivered_mwh == 0
    assert causal.comfort_margin_c >= 0 and causal.reserve_price_per_mwh > 0


def test_the_yardstick_holds_no_reserve_that_its_line_cannot_carry():
    line = {"branch": "5-6", "f_min_mw": 8, "f_max_mw": 12}
    settings = EVERYTHING | {"models": [{"name": "rows", "kind": "yardstick", "lines": [line]}]}
    rows = ed.run_case("letter", settings | {"dispatch.neutral": False}).table.loc["rows"]
    assert rows.reserve_undelivered_mwh == 0 < rows.reserve_up_mwh


@pytest.mark.slow
@pytest.mark.parametrize("closed", [False, True])
def test_on_off_devices_are_called_too(closed):
    settings = {"fleets": [{"bus": 6, "sample": {"rows": 300}}], "switching": {}, "models": []}
    settings |= {"time.steps": 5, "reserves": {"up_mw": 60, "minutes": 30}}
    settings["dispatch.closed_loop"] = closed
    table = ed.run_case("letter", settings, models=["NBM", "causal"]).table
    missing = table.reserve_undelivered_mwh / table.reserve_up_mwh
    assert missing["causal"] < 0.03 < missing["NBM"]


def test_a_requirement_from_a_file_and_a_sweep_over_it(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    write(tmp_path / "up.csv", "up_mw\n" + "20\n" * 4 + "50\n" * 4)
    text = 'base = "reserve-day"\n[time]\nsteps = 8\n[reserves]\nup_mw = { file = "up.csv" }\n'
    case = write(tmp_path / "case.toml", text)
    assert ed.check_case(case).system.reserve_mw[3:5, 0].tolist() == [20, 50]
    with ThreadPoolExecutor(1) as here:
        axes = {"storage.0.power_mw": [1, 4], "reserves.minutes": [20]}
        table = ed.sweep(case, axes, tmp_path / "out", models=["none"], executor=here)
    assert table.reserve_shortfall_mwh[0] > table.reserve_shortfall_mwh[1] > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time.lookahead": 4}, "lasts 6 steps.*Raise lookahead"),
        ({"reserves.up_mw": -3}, "reserves.up_mw.*-3 is not allowed"),
        ({"reserves.up_mw": [1, 2]}, "reserves.up_mw.values: 2 values for 144 steps"),
        ({"reserves.up_mw": {"value": [1] * 144}}, "Did you mean 'values'"),
        ({"reserves.up_mw": True}, "not true or false"),
        ({"storage.0.efficiency": 85}, "storage.0.efficiency"),
        ({"storage.0.bus": 99}, "storage.0.bus"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(settings, message):
    with pytest.raises(eg.InputError, match=message) as refused:
        ed.check_case("reserve-day", {"time.steps": 144} | settings)
    assert len(refused.value.problems) == 1


def test_a_unit_that_rises_flat_out_holds_no_upward_reserve():
    unit = eg.Generator("only", 0, 0, 500, linear=20, ramp_mw_per_step=10)
    load_mw = 200 + np.cumsum([0, 10, 10, 7, -4, 0])
    system = ed.System(GRID, [unit], load_mw, reserves=ed.Reserves(30, 30, 10, shortfall_cost=50))
    held_mw = ed.dispatch(system).reserve.generator_mw[..., 0]
    assert held_mw[:, 0] == pytest.approx([10, 0, 0, 3, 10, 10])
    assert held_mw[:, 1] == pytest.approx([10, 10, 10, 10, 6, 10])


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [True, False])
@pytest.mark.parametrize("budget", [None, 1])
def test_no_call_overloads_a_line_by_pandapowers_own_flow(lazy, budget):
    """Bus 8 hangs on one branch, and has a fleet, a store and the dearest generator."""
    grid = GRID.rated({"7-8": 6})
    units = [*UNITS[:2], replace(UNITS[2], bus=7)]
    reserves = ed.Reserves(60, 60, minutes=60)
    stores = [replace(LITHIUM, bus=7)]
    system = replace(
        system_of(3, reserves=reserves, storage=stores), network=grid, generators=units
    )
    system = replace(system, lookahead=3, budget=budget)
    schedule = ed.dispatch(system, [replace(TOWN, bus=7)], ed.Options(lazy_lines=lazy))
    held = schedule.reserve
    net = library.case14()
    for table in (net.gen, net.load):
        table["p_mw"] = 0.0
    drawn = pp.create_loads(net, net.bus.index, 0.0)
    worst_mw = 0
    for step, (way, sign) in itertools.product(range(1, STEPS, 3), enumerate((1, -1))):
        for began in (step, step - 1):
            given_mw = np.zeros(14)
            given_mw[7] = held.store_mw[began, way].sum()
            given_mw[[0, 1, 7]] += held.generator_mw[step, way] * (began == step)
            called_mw = sign * (given_mw.sum() * system.load_share - given_mw)
            net.load.loc[drawn, "p_mw"] = schedule.consumption_mw()[step] + called_mw
            pp.rundcpp(net, numba=False)
            worst_mw = max(worst_mw, abs(net.res_bus.p_mw[7]))
    assert worst_mw == pytest.approx(6, abs=1e-5) and held.store_mw.sum() > 1
    more = replace(schedule, system=replace(system, network=GRID.rated({"7-8": 5.5})))
    assert "lines in a call" in ed.audit(more).failures


def test_a_fleet_sheds_only_for_more_than_its_price():
    units = [eg.Generator("base", 0, 0, 150, linear=20), eg.Generator("peak", 1, 0, 99, linear=70)]
    system = ed.System(GRID, units, [140, 155, 140], step_minutes=30, neutral=True)
    plain = ed.dispatch(system).cost
    paid, idle = (ed.dispatch(system, [replace(TOWN, cost_per_mwh=price)]) for price in (12, 51))
    assert paid.cost == pytest.approx(plain - (70 - 20 - 12) * 2.5, abs=0.01)
    assert idle.cost == pytest.approx(plain) and not idle.battery_mw.round(6).any()
