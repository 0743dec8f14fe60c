"""Two masses, a changing COP, heavy walls and backup heat, on rooms simulated apart."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pypsa
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid.adapters.pyomo import battery_block
from esbm_grid.adapters.pypsa import add_battery, keep_quick_limits
from helpers import ROOT
from weather import WeatherRooms, exact_breach, real_fleet, worst_breach

pytestmark = pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")
ALL = ["mass", "cop", "walls", "backup"]
QUIET = {"solver_options": {"output_flag": False}, "include_objective_constant": False}


def lines_for(fleet, weather):
    """Two lines that each leave a little room beside the highest baseline."""
    by_bus = eg.causal_bank(fleet, 1, 20, weather=weather).forecast.baseline_by_bus(fleet)
    factors = np.array([[1.0, 1, 1], [0, 1, -0.5]])
    flows = by_bus @ factors.T
    return eg.LineLimits(
        ("head", "tie"), fleet.buses, factors, flows.min(0) - 1, flows.max(0) + 0.5
    )


@pytest.mark.slow
@pytest.mark.parametrize("day", ["07-09", "02-05"])
@pytest.mark.parametrize("columns", [[name] for name in ALL] + [ALL], ids="+".join)
def test_no_certificate_breaks_with_forecast_error_schedules_and_lines(columns, day):
    seed = len(str(columns) + day[:2] * int(day[1]))
    fleet, rng = real_fleet(seed, columns), np.random.default_rng(seed)
    weather = eg.read_weather("greensboro", 20, f"{day} 03:00", steps=63)
    for error_c, limits in ((0, None), (1.0, None), (0.5, lines_for(fleet, weather))):
        bank = eg.causal_bank(fleet, 3, 20, limits, weather=weather, weather_error_c=error_c)
        breach, moved = worst_breach(bank, weather, rng, error_c=error_c)
        assert breach <= 1e-6 and (moved > 5 or error_c)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_admissible_instruction_at_all_breaks_a_band(seed):
    fleet = real_fleet(seed, ALL, rows=8)
    weather = eg.read_weather("greensboro", 30, ("07-20 08:00", "03-01 07:00")[seed % 2], steps=30)
    bank = eg.causal_bank(fleet.select(fleet.outdoor), 1, 30, weather=weather)
    assert bank.worth > 0 and exact_breach(bank, weather) <= 1e-6


def test_the_baseline_has_the_backup_and_the_battery_has_not():
    table = eg.sample_fleet(1, mode="heating").to_frame()
    house = {"r_th": 2, "cop": 3, "p_rated_kw": 4, "setpoint_c": 21, "half_band_c": 1}
    cold = {"ambient_c": -16, "cop_per_c": 0.02, "cop_at_c": 8, "backup_kw": 15}
    fleet = eg.read_fleet(table.assign(**house, **cold))
    backup_kw = (20 + 16) / 2 - 4 * 3 * np.exp(-0.48)
    bank = eg.causal_bank(fleet, weather=[-16] * 72)
    assert fleet.baseline_kw[0] == pytest.approx(4 + backup_kw)
    assert 1e3 * bank.baseline_mw[-1] == pytest.approx(4 + backup_kw)
    assert bank.batteries[0].n_plus_mw.max() < 1e-12
    assert bank.batteries[0].n_minus_mw.max() == pytest.approx(0.004)  # the compressor alone
    released = eg.offer(bank).held.released_mw.dropna()
    assert 1e3 * released.iloc[-1] == pytest.approx(15 - backup_kw)


@pytest.mark.parametrize("weather", [None, [2] * 48])
def test_a_shed_stays_clear_of_where_the_backup_starts(weather, tmp_path):
    house = {"half_band_c": 2, "backup_kw": 9, "backup_start_c": 1.3, "ambient_c": 2, "count": 50}
    fleet = eg.read_fleet(eg.sample_fleet(3, mode="heating").to_frame().assign(**house))
    eg.save(eg.causal_bank(fleet, 3, weather=weather), tmp_path / "bank.json")
    controller = eg.load(tmp_path / "bank.json").controller()
    rooms = WeatherRooms(fleet)
    for _ in range(48):
        rooms.step(2, 0, controller.step(controller.bounds_mw()[0]))
    assert 0.5 < (fleet.setpoint_c - rooms.steered).max() < 1.3 - 0.2


@pytest.fixture(scope="module")
def houses():
    rng = np.random.default_rng(0)
    table = eg.typical_fleet({"central-ac": 3000}, rows=12, half_band_c=1.0).to_frame()
    masses = {"c_air": (0.4, 0.8), "c_mass": (3, 6), "r_mass": (0.2, 0.35)}
    return eg.read_fleet(table.assign(**{k: rng.uniform(*v, 12) for k, v in masses.items()}))


@pytest.fixture(scope="module", params=["steady", "weather"])
def bank(request, houses):
    weather = 31 + np.sin(np.arange(24) / 4) if request.param == "weather" else None
    return eg.causal_bank(houses, 2, 30, weather=weather)


def breach_of(bank, schedule):
    rooms, outdoors = WeatherRooms(bank.fleet, 30), bank.forecast.weather
    split = bank.follow(schedule)
    worst = 0.0
    for step, u_kw in enumerate(split.u_kw):
        worst = max(worst, rooms.step(outdoors.temperature_c[step] if outdoors else 32, 0, u_kw)[1])
        assert split.temperature_c[step] == pytest.approx(rooms.steered)
    return worst


@pytest.mark.slow
def test_every_host_gets_the_same_from_a_quick_battery_and_the_rooms_bear_it(bank, tmp_path):
    prices = np.random.default_rng(1).uniform(10, 100, 24)
    hours = pd.date_range("2026-07-09", periods=24, freq="30min")

    def in_pyomo(batteries):
        model = pyo.ConcreteModel()
        model.tcl = battery_block(batteries, range(24))
        model.cost = pyo.Objective(expr=sum(p * model.tcl.power[t] for t, p in enumerate(prices)))
        pyo.SolverFactory("highs").solve(model)
        return model.tcl.to_frame()

    def in_pypsa(quick, **options):
        network = pypsa.Network(snapshots=hours)
        network.snapshot_weightings.loc[:] = 0.5
        network.add("Bus", "town")
        network.add("Load", "load", bus="town", p_set=50.0)
        network.add("Generator", "grid", bus="town", p_nom=200, marginal_cost=prices)
        added = add_battery(network, bank, "town", quick=quick)
        network.optimize(**QUIET, **options)
        return added.power_mw

    eg.save(bank, tmp_path / "bank.json")
    schedules = [
        in_pyomo(eg.load(tmp_path / "bank.json")),
        in_pypsa(True, extra_functionality=keep_quick_limits),
        in_pyomo([eg.plain(battery) for battery in bank]),
        in_pypsa(False),
    ]
    whole, in_both, plain, in_either = (prices @ each.sum(axis=1).to_numpy() for each in schedules)
    assert whole == pytest.approx(in_both) and plain == pytest.approx(in_either)
    assert whole < 1.1 * plain < 0 and max(breach_of(bank, each) for each in schedules) <= 1e-6
    with pytest.raises(eg.SolveError, match="quick limits"):
        in_pypsa(True)


def test_offers_and_the_dispatch_keep_the_quick_part(bank):
    found = eg.offer(bank, prices=np.r_[[20] * 12, [200] * 4, [20] * 8])
    assert 0.4 < found.share <= 1.02 and breach_of(bank, found.schedule_mw) <= 1e-6
    for prepared in (False, True):
        event = eg.held_schedule(bank, 1, start=8, prepared=prepared).to_numpy()
        assert breach_of(bank, event) <= 1e-6 and event.min() < -0.5

    system = ed.check_case("letter", {"time.steps": 24, "time.step_minutes": 30}).system
    schedule = ed.dispatch(system, [ed.Storage("town", system.network.bus(6), bank)])
    assert ed.audit(schedule).passed and breach_of(bank, schedule.battery_mw) <= 1e-6


def test_the_letters_batteries_say_that_they_know_one_mass(houses):
    for build in (eg.sbm, eg.nbm, eg.esbm):
        battery, single = build(houses), build(houses.with_one_mass())
        assert battery.means() == single.means() and "single mass" in str(battery.certificate)


@pytest.mark.slow
def test_a_chain_of_banks_hands_over_both_masses_and_the_walls():
    fleet, rng = real_fleet(3, ALL), np.random.default_rng(0)
    rooms, last = WeatherRooms(fleet, 30), None
    for start in ("02-04 00:00", "02-04 08:00", "02-04 16:00"):
        weather = eg.read_weather("greensboro", 30, start, steps=46)
        rooms.minutes = 60 * weather.index[0].hour
        bank = eg.causal_bank(fleet, 2, 30, weather=weather, start=last)
        last = bank.controller()
        assert worst_breach(bank, weather[:16], rng, rooms, controller=last)[0] <= 1e-3
        assert last.temperature_c == pytest.approx(rooms.steered)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"cop_per_c": -0.02}, "needs cop_at_c"),
        ({"cop_per_c": 0.02, "cop_at_c": 30}, "change its sign"),
        ({"cop_per_c": -2.8, "cop_at_c": 30}, "percentage"),
        ({"c_mass": 5}, "give c_air, c_mass and r_mass"),
        ({"backup_kw": 5}, "cooling row"),
        ({"wall_share": 40}, "from 0 to 1"),
    ],
)
def test_impossible_columns_are_refused(columns, words):
    with pytest.raises(eg.InputError, match=words):
        eg.read_fleet(eg.sample_fleet(2).to_frame().assign(**columns))


def test_a_typical_tanks_draws_count_once():
    tanks = eg.typical_fleet({"water-heater": 1000})
    with_weather = eg.causal_bank(tanks, weather=[20] * 144).baseline_mw
    assert 24 * with_weather.mean() == pytest.approx(24 * tanks.census()["baseline_mw"], rel=1e-3)
    assert 8.4 < 24 * with_weather.mean() < 9.2 and with_weather.max() > 5 * with_weather.min()


def test_files_of_format_3_still_open():
    """These files were written when the format was new. Never write them again."""
    stored = ROOT / "tests" / "formats" / "3"
    bank = eg.load(stored / "two-mass-bank.json")
    times = pd.date_range("2026-01-05", periods=6, freq="10min")
    weather = pd.DataFrame({"temperature_c": [4.0, 3, 2, 2, 3, 5], "ghi_w_m2": 0.0}, times)
    breach, moved = worst_breach(bank, weather, np.random.default_rng(0), error_c=0.2)
    assert breach <= 1e-6 < moved and bank.batteries[0].quick_h.all()
    assert set(bank.fleet.backup_kw) == {8}

    announcing = eg.load(stored / "announcing-bank.json")
    ahead = announcing.driver().announce(bank.fleet.setpoint_c.repeat(100))
    assert (ahead.steps, announcing.band_share, announcing.switching.delay_ticks) == (3, 0.9, 1)
    assert ahead.baseline_mw == pytest.approx(bank.baseline_mw[:3])
