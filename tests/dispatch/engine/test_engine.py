import shutil
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as library
import pyomo.environ as pyo
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from helpers import letter_system, own_system, reference_fleet, shared_file, write
from networks import tangled


@pytest.fixture(scope="module")
def storage():
    return [ed.Storage("tcl", 5, eg.causal_bank(reference_fleet("four-arrays"), 2).batteries)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("case5_pjm", 17479.90),
        ("case14_ieee", 2051.53),
        ("case30_ieee", 7504.44),
        ("case118_ieee", 93132.68),
    ],
)
def test_the_smallest_case_file_gives_the_pglib_costs(name, cost, tmp_path):
    shutil.copy(shared_file(f"pglib/pglib_opf_{name}.m"), tmp_path / "grid.m")
    case = write(
        tmp_path / "case.toml", '[network]\nsource = "grid.m"\n[time]\nsteps = 1\nstep_minutes = 60'
    )
    assert ed.run_case(case).table.cost.to_dict() == {"none": pytest.approx(cost, rel=1e-5)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        tangled,
        lambda: tangled("quadratic"),
        lambda: tangled("piecewise"),
        library.case14,
        library.case30,
        library.case118,
    ],
)
def test_costs_and_outputs_equal_rundcopp(make):
    net = make()
    schedule = ed.dispatch(own_system(net))
    pp.rundcopp(net)
    theirs = [
        net[f"res_{kind}"].p_mw[index]
        for kind, index in (u.element for u in schedule.system.generators)
    ]
    assert schedule.cost == pytest.approx(net.res_cost, rel=1e-6)
    assert schedule.generation_mw[0] == pytest.approx(theirs, abs=0.1)
    assert ed.audit(schedule).passed


def test_lazy_lines_give_the_same_as_all_lines(storage):
    system = letter_system()
    system = replace(system, network=system.network.rated({"1-2": 120, "7-8": 30, "5-6": 48}))
    lazy, full = (
        ed.dispatch(system, storage, ed.Options(lazy_lines=each)) for each in (True, False)
    )
    assert (lazy.cost, lazy.wind_utilization) == pytest.approx((full.cost, full.wind_utilization))
    assert (np.abs(lazy.flows_mw()).max(axis=0) > system.network.rating_mw - 1e-6).sum() >= 2
    assert ed.audit(lazy).passed


@pytest.mark.parametrize("solver", ["appsi_highs", "glpk", "cbc"])
def test_ties_are_broken_so_that_other_solvers_agree(solver, storage):
    if not pyo.SolverFactory(solver).available(exception_flag=False):
        pytest.skip(f"{solver} is not installed")
    system = letter_system(12)
    ours, theirs = ed.dispatch(system, storage), ed.dispatch(system, storage, ed.Options(solver))
    assert (theirs.cost, theirs.wind_utilization) == pytest.approx(
        (ours.cost, ours.wind_utilization), rel=1e-6
    )


@pytest.mark.slow
def test_equal_costs_go_to_wind_and_then_to_the_first_generator():
    units = [eg.Generator(name, 0, 0, 200, linear=0) for name in "ab"]
    farm = ed.WindFarm("wind", 7, np.array([50.0]))
    schedule = ed.dispatch(ed.System(eg.load_network("case14"), units, [300], [farm]))
    assert (schedule.wind_utilization, *schedule.generation_mw[0]) == pytest.approx((1, 200, 50))


@pytest.mark.slow
def test_ramps_are_tied_to_the_step_carried_out_and_to_the_initial_output():
    units = [
        eg.Generator("slow", 0, 0, 500, 1, ramp_mw_per_step=10, initial_mw=100),
        eg.Generator("dear", 0, 0, 500, 50),
    ]
    schedule = ed.dispatch(
        ed.System(eg.load_network("case14"), units, [200, 200, 200, 50], lookahead=1)
    )
    assert schedule.generation_mw[:, 0] == pytest.approx([110, 120, 130, 120])
    assert schedule.spill_mwh == pytest.approx(70 / 6)


@pytest.mark.slow
def test_a_state_is_carried_and_decays_and_the_last_windows_end_with_the_series():
    """Spare wind fills the battery in step 0. Its energy is worth most in the last step."""
    units = [eg.Generator("cheap", 0, 0, 100, 10), eg.Generator("dear", 0, 0, 100, 90)]
    wind = np.array([300.0, 0, 0, 0])
    farm, battery = ed.WindFarm("wind", 7, wind, forecast_mw=wind), eg.Battery(50, 50, 2, 0.1)
    system = ed.System(
        eg.load_network("case14"), units, [100, 100, 100, 150], [farm], step_minutes=60
    )
    schedule = ed.dispatch(system, [ed.Storage("tcl", 5, [battery])])
    assert schedule.state_mwh[:, 0] == pytest.approx([2, 2 * np.exp(-0.1), 2 * np.exp(-0.2), -2])


def test_the_robust_plan_survives_paths_that_break_a_plan_without_margin():
    """Wind is 75 MW, then follows a path inside the box; generators ramp 30 MW a step."""
    base, rng = letter_system(9), np.random.default_rng(0)
    edge = np.maximum(75 - 55 * np.sqrt(np.arange(9)), 0)

    def shed(sigma, path):
        farm = ed.WindFarm("wind", 7, path, sigma)
        return ed.dispatch(replace(base, farms=[farm], load_mw=np.full(9, 260.0))).shed_mwh

    paths = [edge, *(np.where(rng.random(9) < 0.5, edge, 75.0) for _ in range(6))]
    paths = [path for path in paths if np.diff(path).min() >= -55]
    assert len(paths) > 1
    assert [shed(55, path) for path in paths] == pytest.approx([0] * len(paths), abs=1e-9)
    assert shed(0, edge) > 3


def test_a_user_can_extend_the_model(storage):
    def cap_wind(plan):
        plan.cap = pyo.Param(mutable=True, initialize=0)
        plan.capped = pyo.Constraint(expr=plan.wind[0, 0] <= plan.cap)
        return plan.cap.set_value

    schedule = ed.dispatch(letter_system(8), storage, ed.Options(extend=cap_wind))
    assert schedule.wind_mw[:, 0] == pytest.approx(np.arange(8))


def test_an_infeasible_or_unsolved_window_is_an_error():
    with pytest.raises(eg.SolveError, match=r"step 2 \(120 min.*Infeasible.*check line ratings"):
        ed.dispatch(own_system(tangled(), [100, 100, 0], lookahead=1))
    with pytest.raises(eg.SolveError, match=r"step 0.*time limit"):
        ed.dispatch(letter_system(), options=ed.Options(window_time_limit_s=1e-12))
    with pytest.raises(eg.InputError, match="solver 'nosuch'"):
        ed.dispatch(letter_system(), options=ed.Options("nosuch"))


def test_load_behind_a_full_line_is_shed_where_it_is():
    net = tangled()
    net.trafo.loc[0, "max_loading_percent"] = 100 * 15 / 63
    schedule = ed.dispatch(own_system(net))
    assert schedule.shed_mw[0] == pytest.approx([0, 0, 0, 0, 0, 25 - 4 - 15])


@pytest.mark.parametrize(
    ("field", "change", "rule"),
    [
        ("generation_mw", 0.1, "balance"),
        ("generation_mw", 20, "ramps"),
        ("generation_mw", 400, "generator limits"),
        ("wind_mw", 80, "wind"),
        ("battery_mw", 400, "lines"),
        ("instructed_mw", 50, "battery power"),
        ("state_mwh", 9, "battery energy"),
        ("start_mwh", 0.01, "battery dynamics"),
        ("shed_mw", 1, "shedding"),
        ("wind_mw", np.nan, "balance"),
    ],
)
def test_the_audit_finds_each_kind_of_fault(field, change, rule, storage):
    schedule = ed.dispatch(letter_system(6), storage)
    assert ed.audit(schedule).passed
    getattr(schedule, field)[3, 0] += change
    assert rule in ed.audit(schedule).failures


@pytest.mark.slow
def test_the_ac_check_agrees_with_runpp_and_reports_violations():
    net = tangled()
    net.bus["min_vm_pu"], net.load["q_mvar"] = 0.99, 12.0
    schedule = ed.dispatch(own_system(net))
    check = ed.ac_check(schedule)
    for unit, output in zip(
        schedule.system.generators[1:], schedule.generation_mw[0, 1:], strict=True
    ):
        net[unit.element[0]].loc[unit.element[1], "p_mw"] = output
    pp.runpp(net, numba=False)
    found = check.violations.set_index(["kind", "element"]).value
    assert found["overload", "23-40"] == pytest.approx(net.res_line.loading_percent[8] / 100)
    assert found["undervoltage", "2"] == pytest.approx(net.res_bus.vm_pu[2])
    net.load.loc[2, "q_mvar"] = 900
    assert "no convergence" in str(ed.ac_check(ed.dispatch(own_system(net))))


@pytest.mark.slow
def test_a_bundled_case_whose_unrated_transformers_say_99_999_needs_no_shedding():
    schedule = ed.dispatch(own_system(library.case1354pegase()))
    assert (schedule.shed_mwh, schedule.spill_mwh) == (0, 0)
    assert ed.audit(schedule).passed
