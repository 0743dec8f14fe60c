"""Other people's models, the field's baselines, error bars, prices and N−1."""

import copy
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as library
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import stats
from scipy.optimize import linprog

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.models import installed_kinds

SHORT = {"time.steps": 24}


def test_a_function_becomes_a_row_like_the_kind_that_it_copies(tmp_path):
    def bank(fleet, step_minutes, limits, weather):
        return eg.causal_bank(fleet, 4, step_minutes, limits, weather=weather, weather_error_c=0.5)

    halves = ed.Model("halves", lambda fleet: [eg.nbm(fleet).scaled(0.5)] * 2)
    models = ["weather", ed.Model("mine", bank), halves, "NBM"]
    results = ed.run_case("hot-day", SHORT | {"weather.day": "07-09 12:00"}, models=models)
    table = results.table[["wind_utilization", "cost", "undelivered_mwh"]]
    assert table.loc["mine"].tolist() == pytest.approx(table.loc["weather"].tolist())
    assert table.cost["halves"] == pytest.approx(table.cost["NBM"], rel=5e-3)
    assert results.table.certificate["halves"] == "Not certified."
    results.save(tmp_path)
    assert len(ed.load_results(tmp_path).batteries["halves"]) == 4


@pytest.mark.parametrize("closed", [False, True])
def test_the_baselines_leave_nothing_undelivered(closed):
    models = ["SBM", "homothet", "clustered-SBM"]
    table = ed.run_case("letter", {"dispatch.closed_loop": closed}, models=models).table
    assert table.undelivered_mwh.max() < 1e-6 and (table.capacity_mwh >= 2.5).all()


@pytest.mark.parametrize("build", [eg.homothet, eg.clustered_sbm])
def test_the_baselines_own_rules_keep_every_band_and_rating(build):
    fleet, rng = eg.example_fleet("diverse-300"), np.random.default_rng(0)
    shared = build(fleet)
    up, down, capacity, alpha = np.array([[*b.means(), b.alpha_per_h] for b in shared]).T
    kept, room_kept = np.exp(-alpha / 6), np.exp(-1 / 6 / fleet.r_th / fleet.c_th)
    state, room_c, side = 0 * up, fleet.setpoint_c, 1
    for _ in range(600):
        side *= -1 if rng.random() < 0.02 else 1
        power = np.clip((side * capacity - kept * state) * alpha / (1 - kept), -down, up)
        state = kept * state + (1 - kept) / alpha * power
        power_kw = fleet.baseline_kw + 1e3 * shared.split_mw(power) / fleet.count
        settles = fleet.ambient_c - fleet.r_th * fleet.cop * power_kw
        room_c = settles + (room_c - settles) * room_kept
        assert (np.abs(room_c - fleet.setpoint_c) <= fleet.half_band_c + 1e-7).all()
        assert (np.abs(2 * power_kw / fleet.p_rated_kw - 1) <= 1 + 1e-7).all()
        assert shared.split_mw(power).sum() == pytest.approx(power.sum())
    assert capacity.sum() > eg.sbm(fleet).capacity_mwh


def test_a_package_adds_a_kind_and_a_case_file_runs_no_code(tmp_path, monkeypatch):
    (tmp_path / "theirs.py").write_text("import esbm_grid\nbuild = esbm_grid.sbm\n")
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[esbm_dispatch.models]\ntheirs = theirs:build\n")
    monkeypatch.syspath_prepend(tmp_path)
    installed_kinds.cache_clear()
    try:
        settings = SHORT | {
            "models": [{"name": "T", "kind": "theirs"}, {"name": "S", "kind": "sbm"}]
        }
        assert ed.run_case("letter", settings).table.cost.nunique() == 1
        with pytest.raises(eg.InputError, match="is not known"):
            ed.check_case("letter", {"models": [{"name": "T", "kind": "theirs:build"}]})

        # A resumed sweep keeps the points of the same version alone.
        case = ed.load_case("letter", settings)
        for version, points in ((1, 1), (1, 1), (2, 2)):
            (info / "METADATA").write_text(f"Name: theirs\nVersion: {version}\n")
            installed_kinds.cache_clear()
            with ThreadPoolExecutor(1) as serial:
                ed.sweep(case, {"seed": [1]}, tmp_path / "out", executor=serial)
            assert len(list((tmp_path / "out/points").iterdir())) == points
    finally:
        installed_kinds.cache_clear()
        sys.modules.pop("theirs", None)


def test_a_sweep_compares_in_pairs_and_notices_a_changed_function(tmp_path):
    def swept(factor, **options):
        mine = ed.Model("m_1 & <b>", lambda fleet: eg.sbm(fleet).scaled(factor))
        axes = {"seed": [1, 2, 3], "time.steps": [12]}
        return ed.sweep(
            "letter", axes, tmp_path, models=["none", "SBM", mine], reference="SBM", **options
        )

    with ThreadPoolExecutor(1) as here:
        earlier = swept(0.2, executor=here)
    table = swept(0.5, workers=1)
    assert table.capacity_mwh[2] == pytest.approx(2.5 * earlier.capacity_mwh[2])

    cost = table.pivot(index="seed", columns="model", values="cost")
    low, high = stats.ttest_rel(cost["none"], cost["SBM"]).confidence_interval()
    row = pd.read_csv(tmp_path / "summary.csv").iloc[0]
    assert [row.cost, row.cost_low, row.cost_high] == pytest.approx(
        [cost["none"].mean(), low, high]
    )
    assert r"m\_1 \& \textless{}b" in (tmp_path / "summary.tex").read_text()
    assert "<b>" not in (tmp_path / "report.html").read_text()


def congested(name):
    net = getattr(library, name)()
    pp.rundcopp(net)
    busiest = net.res_line.loading_percent.nlargest(2).index
    net.line.loc[busiest, "max_loading_percent"] = [0.9, 0.95] * net.res_line.loading_percent[
        busiest
    ]
    pp.rundcopp(net)
    grid = eg.load_network(net)
    return net, ed.System(grid, eg.generators_of(grid), np.full(3, grid.load_mw.sum()))


@pytest.mark.parametrize("name", ["case5", "case9", "case30", "case118"])
def test_prices_are_those_of_pandapowers_own_dispatch(name):
    net, system = congested(name)
    prices = ed.dispatch(system).price_per_mwh
    assert np.ptp(prices[0]) > 0.1 and np.abs(prices - net.res_bus.lam_p.to_numpy()).max() < 0.01


@pytest.mark.parametrize(("solver", "budget"), [("highs", 1), ("appsi_highs", None)])
def test_the_budget_set_and_other_solvers_give_those_prices(solver, budget):
    net, system = congested("case5")
    schedule = ed.dispatch(replace(system, budget=budget), options=ed.Options(solver))
    assert np.abs(schedule.price_per_mwh - net.res_bus.lam_p.to_numpy()).max() < 0.02


def test_curtailed_wind_is_free_and_a_fleet_earns_at_its_bus():
    grid = eg.load_network("case9")
    units = [eg.Generator("G", 0, 0, 400, linear=30)]
    farm = ed.WindFarm("ridge", 1, np.array([150.0, 0]), forecast_mw=np.array([150.0, 0]))
    system = ed.System(grid, units, np.array([100.0, 100]), [farm], step_minutes=60)
    schedule = ed.dispatch(system, [ed.Storage("town", 4, [eg.Battery(2, 2, 2, 0)])])
    assert schedule.price_per_mwh[:, 4].tolist() == [0, 30] and schedule.earnings == {"town": 60}


def test_the_price_at_a_kink_lies_between_the_last_mw_and_the_next():
    units = [eg.Generator("cheap", 0, 0, 100, linear=20), eg.Generator("dear", 1, 0, 90, linear=45)]
    system = ed.System(eg.load_network("case9"), units, np.array([99.0, 100, 101]))
    below, at_the_kink, above = ed.dispatch(system).price_per_mwh[:, 4]
    assert (below, above) == pytest.approx((20, 45))
    assert below - 1e-6 <= at_the_kink <= above + 1e-6


def test_an_extensions_dual_suffix_is_filled():
    blocks = []

    def extend(plan):
        plan.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        plan.cap = pyo.Constraint(expr=plan.output[0, 0] <= 60)
        blocks.append(plan)

    units = [eg.Generator(name, 0, 0, 400, linear=cost) for name, cost in (("A", 20), ("B", 50))]
    system = ed.System(eg.load_network("case9"), units, np.array([100.0]))
    ed.dispatch(system, options=ed.Options(extend=extend))
    assert blocks[0].dual[blocks[0].cap] == pytest.approx(-30, abs=1e-3)


@pytest.mark.parametrize("budget", [None, 1])
def test_n_minus_1_costs_what_an_lp_with_every_outage_does(budget):
    net = library.case14()
    grid = eg.load_network(net).rated({"1-2": 130, "1-5": 110}, others_mw=100)
    units = [
        replace(unit, quadratic=0, linear=20 + 7 * at)
        for at, unit in enumerate(eg.generators_of(grid))
    ]
    system = ed.System(grid, units, np.full(2, grid.load_mw.sum()), budget=budget, n_minus_1=True)
    schedule = ed.dispatch(system)

    # Each outage is a network of its own, with factors from pandapower.
    rows, most, at_units = [], [], [unit.bus for unit in units]
    for lost in (
        None,
        *(grid.elements[at] for at, name in enumerate(grid.branches) if name != "7-8"),
    ):
        without = copy.deepcopy(net)
        if lost:
            without[lost[0]].loc[lost[1], "in_service"] = False
        other = eg.load_network(without)
        rating = grid.rating_mw[[grid.branch(name) for name in other.branches]]
        for sign in (1, -1):
            rows.append(-sign * other.factors[:, at_units])
            most.append(rating - sign * other.factors @ other.load_mw)
    best = linprog(
        [unit.linear for unit in units], np.vstack(rows), np.concatenate(most),
        [np.ones(len(units))], [grid.load_mw.sum()], [(u.min_mw, u.max_mw) for u in units],
    )  # fmt: skip
    assert schedule.cost == pytest.approx(best.fun * 2 / 6) and ed.audit(schedule).passed

    unsafe = ed.dispatch(replace(system, n_minus_1=False))
    assert "lines after an outage" in ed.audit(replace(unsafe, system=system)).failures
