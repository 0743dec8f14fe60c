"""The day-ahead plan, and the commitment."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.engine import rolling

GRID = eg.load_network("case14")  # whose lines never bind here
BARE = {"storage": [], "reserves": None, "dispatch.neutral": False, "uncertainty.sigma_mw": 0}


def known_day(seed):
    return ed.check_case("reserve-day", BARE | {"seed": seed, "wind.0.perfect_forecast": True})


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "size"), [(11, (10, 40)), (12, (40, 160)), (13, (4, 8))])
def test_a_rolling_store_saves_nearly_what_one_that_sees_the_whole_day_does(seed, size):
    system = known_day(seed).system

    def saving(lookahead):
        own = replace(system, lookahead=lookahead)
        stored = replace(own, storage=[ed.GridStorage("s", 5, *size)])
        return ed.dispatch(own).cost - ed.dispatch(stored).cost

    assert saving(9) >= 0.95 * saving(144) > 50


def test_against_a_wide_wind_margin_a_store_does_as_well_as_one_whose_energy_is_free():
    """The letter's dispatch curtails all day, so stored energy costs nothing to replace."""
    system = ed.check_case("letter", {"seed": 14}).system
    stored = replace(system, storage=[ed.GridStorage("s", 5, 14, 14)])

    free = eg.Battery(14 * 0.85**0.5, 14 * 0.85**0.5, 7 * 0.85**0.5, 1e-9)
    without = ed.dispatch(system).cost
    as_fleet = without - ed.dispatch(system, [ed.FleetStorage("free", 5, free)]).cost
    assert without - ed.dispatch(stored).cost > 0.9 * as_fleet > 3000


def test_a_store_stands_still_at_a_flat_price():
    system = replace(known_day(1).system, generators=[eg.Generator("G", 0, 0, 900, 20)], farms=[])
    stores = [ed.GridStorage("s", 5, 40, 160)]
    assert (
        np.abs(ed.dispatch(replace(system, network=GRID, storage=stores)).storage_mw).max() < 1e-6
    )


def test_nothing_is_done_for_wind_that_the_operator_cannot_see():
    system = ed.check_case("reserve-day", {"time.steps": 48}).system
    (farm,) = system.farms
    other = replace(farm, available_mw=np.r_[farm.available_mw[:19], np.zeros(29)])
    town = [ed.FleetStorage("town", 5, eg.causal_bank(eg.example_fleet()))]
    runs = [ed.dispatch(replace(system, farms=[f], neutral=False), town) for f in (farm, other)]
    assert runs[0].storage_mw[:19] == pytest.approx(runs[1].storage_mw[:19], abs=1e-9)
    assert runs[0].storage_mw[19:] != pytest.approx(runs[1].storage_mw[19:], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("days", "settings"), [(1, {}), (2, {"reserves": None})])
def test_neutral_days_take_one_pass(days, settings, monkeypatch):
    passes = []
    run = rolling._run
    monkeypatch.setattr(rolling, "_run", lambda *given: passes.append(1) or run(*given))
    table = ed.run_case("reserve-day", {"time.days": days} | settings, models=["causal"]).table
    assert len(passes) == 1
    assert abs(table.energy_change_mwh.item()) < 0.01 * table.instructed_mwh.item()


def test_energy_is_not_bought_back_at_the_price_of_shedding():
    system = ed.System(GRID, [eg.Generator("G", 0, 0, 350, 20)], [300] * 8 + [380] * 4)
    schedule = ed.dispatch(system, [ed.FleetStorage("town", 5, eg.causal_bank(eg.example_fleet()))])
    assert schedule.price_per_mwh.max() > 5999
    assert schedule.net_cost - schedule.cost == pytest.approx(-20 * schedule.battery_mw.sum() / 6)


UNITS = [
    eg.Generator("coal", 0, 60, 170, 19, fixed=210, start_cost=900, min_up_hours=4),
    eg.Generator(
        "gas", 1, 25, 110, 41, fixed=130, start_cost=320, min_up_hours=3, min_down_hours=2
    ),
    eg.Generator("oil", 2, 0, 200, 96),
]


def least_cost(load_mw):
    """Of every commitment of coal and gas that keeps their times, each hour in merit order."""

    def allowed(unit):
        for on in itertools.product((0, 1), repeat=len(load_mw)):
            runs = [(state, len(list(run))) for state, run in itertools.groupby(on)][1:-1]
            if all(n >= (unit.min_up_hours if state else unit.min_down_hours) for state, n in runs):
                yield on

    def hour(mw, coal, gas):
        left = mw - 60 * coal - 25 * gas
        cost = coal * (210 + 19 * 60) + gas * (130 + 41 * 25) + 600 * max(-left, 0)
        for room, price in ((110 * coal, 19), (85 * gas, 41), (200, 96)):
            cost += price * (used := min(max(left, 0), room))
            left -= used
        return cost + 6000 * max(left, 0)

    return min(
        sum(map(hour, load_mw, coal, gas)) + [900, 320] @ (np.diff([coal, gas]) > 0).sum(axis=1)
        for coal, gas in itertools.product(allowed(UNITS[0]), allowed(UNITS[1]))
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_commitment_is_the_best_of_all(seed):
    load_mw = np.random.default_rng(seed).uniform(20, 270, 7)
    system = ed.System(GRID, UNITS, load_mw, step_minutes=60, commitment=ed.Commitment(gap=0))
    assert ed.dispatch(system).cost == pytest.approx(least_cost(load_mw))


@pytest.mark.parametrize("minutes", [60, 20])
def test_minimum_times_hold_across_midnight(minutes):
    """Gas is needed at 23:00 alone, and must then stay on for 7 hours."""
    units = [
        UNITS[0],
        replace(UNITS[1], min_up_hours=7, start_cost=1),
        replace(UNITS[2], linear=900),
    ]
    load_mw = np.full(48, 100.0)
    load_mw[:23] = 65  # too little for gas beside coal
    load_mw[23] = 260
    a_step = 60 // minutes
    system = ed.System(GRID, units, load_mw.repeat(a_step), step_minutes=minutes)
    seen = []
    system = ed.commit(
        replace(system, commitment=ed.Commitment(gap=0)), [], lambda *p: seen.append(p)
    )
    assert np.flatnonzero(system.on[::a_step, 1]).tolist() == list(range(23, 30))
    assert seen[-1] == ("commitment", 2, 2)
    schedule = ed.dispatch(system)
    assert schedule.start_cost == 1

    hasty = system.on.copy()
    hasty[28 * a_step :, 1] = 0
    hasty = replace(system, commitment=ed.Commitment(hasty))
    assert ed.audit(replace(schedule, system=hasty)).failures["minimum times"] == pytest.approx(2)
    with pytest.raises(eg.InputError, match=r"stops 'gas' at step .* 2 h sooner"):
        ed.dispatch(hasty)


def test_a_unit_jumps_to_its_minimum_and_ramps_down_in_time_for_a_stop_that_no_window_sees():
    cheap = eg.Generator("cheap", 0, 40, 200, 10, ramp_mw_per_minute=1.5)
    on = np.c_[[0, 1, 1, 1, 1, 1, 0], np.ones(7)]
    system = ed.System(GRID, [cheap, UNITS[2]], np.full(7, 190.0), lookahead=1)
    schedule = ed.dispatch(replace(system, commitment=ed.Commitment(on)))
    assert schedule.generation_mw[:, 0] == pytest.approx([0, 55, 70, 85, 70, 55, 0])


@pytest.mark.parametrize("quick_start", [True, False])
def test_a_quick_unit_runs_outside_the_commitment_at_its_full_load_cost(quick_start):
    turbine = eg.Generator("turbine", 1, 20, 50, 40, fixed=300, kinks=((30, 10),), start_hours=0.5)
    commitment = ed.Commitment([[1, 0], [1, 0], [1, 1]], quick_start=quick_start)
    reserves = ed.Reserves(5, shortfall_cost=1)
    system = ed.System(GRID, [UNITS[0], turbine], [175, 210, 210], step_minutes=60)
    schedule = ed.dispatch(replace(system, commitment=commitment, reserves=reserves))
    outside = 50 if quick_start else 6000  # (300 + 40·50 + 10·20) / 50, or shedding
    assert schedule.price_per_mwh[:2, 0] == pytest.approx([outside] * 2, abs=0.01)
    assert schedule.cost == pytest.approx(3 * (210 + 19 * 170) + 45 * outside + 2000 + 2 * 5)
    assert not schedule.reserve.generator_mw[:2, :, 1].any()


def test_a_time_limit_gives_the_best_found_or_says_that_there_is_none():
    system = ed.System(GRID, UNITS, [70, 250, 90], step_minutes=60)
    with pytest.raises(eg.SolveError, match="Raise the commitment's time_limit_s"):
        ed.commit(replace(system, commitment=ed.Commitment(time_limit_s=1e-9)))


def test_models_share_a_commitment_unless_each_is_to_have_its_own():
    settings = {"time.steps": 36, "generators.1.start_cost": 400, "generators.2.min_mw": 20}
    settings |= {"commitment": {"solve": True}, "reserves": None}
    shared = ed.run_case("reserve-day", settings, models=["none", "causal"])
    assert shared.schedules["none"].system.on is shared.schedules["causal"].system.on
    assert "own commitment" not in repr(shared) and "start_cost" in shared.table
    settings["commitment.per_model"] = True
    own = ed.run_case("reserve-day", settings, models=["none", "causal"])
    assert "own commitment" in repr(own)
    own.summary["models"][0]["commitment_gap"] = 1e6
    assert "inside that gap for none and causal" in repr(own)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            {"generators.0.min_mw": 190, "generators.1.min_mw": 100},
            "minimum outputs, 290 MW, are above",
        ),
        ({"dispatch.shed_cost": 30}, "shed_cost, 30, is below the 40"),
        (
            {
                "load": {"values": [900] * 3},
                "network.rating_mw": {},
                "network.default_rating_mw": 1e4,
            },
            "above all",
        ),
    ],
)
def test_shed_load_and_spilt_power_are_pointed_out_with_their_cause(settings, cause, tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    settings = BARE | {"time.steps": 3, "wind": [], "load": {"values": [240] * 3}} | settings
    case = ed.load_case("reserve-day", settings)
    assert cause in repr(ed.run_case(case, models=["none"]))
    with (
        ThreadPoolExecutor(1) as here,
        pytest.warns(eg.DataWarning, match=f"2 of 2 points.*{cause}"),
    ):
        ed.sweep(case, {"seed": [1, 2]}, tmp_path, models=["none"], executor=here)
