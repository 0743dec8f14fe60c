"""Promises made from measured temperatures, on devices simulated apart from the product."""

import numpy as np
import pyomo.environ as pyo
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid.adapters.pyomo import battery_block
from esbm_grid.banks.simulated_fleet import SimulatedFleet
from esbm_grid.delivery.watching import MissWatch
from weather import WeatherRooms, real_fleet

LOCKS = eg.Switching(5, 5, 60, tolerance=0.03)
AFTERNOON = eg.read_weather("greensboro", 10, "07-09 10:00", steps=48)


class Street:
    """Two-mass houses by Euler's method, whose commands arrive `delay` minutes late."""

    def __init__(self, fleet, delay=0):
        self.fleet, self.rng = fleet, np.random.default_rng(0)
        self.air = fleet.setpoint_c + self.rng.uniform(-0.5, 0.5, len(fleet))
        self.mass, self.power_kw = fleet.setpoint_c, np.zeros(len(fleet))
        self.commands, self.too_warm_ch = [np.zeros(len(fleet))] * delay, 0.0

    def minute(self, on, outdoor_c):
        fleet = self.fleet
        self.commands.append(on)
        self.power_kw = fleet.p_rated_kw * self.commands.pop(0)
        for _ in range(6):
            into_mass = (self.air - self.mass) / fleet.r_mass
            heat = (outdoor_c - self.air) / fleet.r_th - fleet.cop * self.power_kw - into_mass
            self.air = self.air + heat / fleet.c_air / 360
            self.mass = self.mass + into_mass / fleet.c_mass / 360
        self.too_warm_ch += np.maximum(self.air - fleet.setpoint_c - 1.5, 0).mean() / 60
        return self.power_kw.sum() / 1e3


def drive(bank, street, bias_c=0.0, chance=0.15):
    driver, side, missed, asked_in_all = bank.driver(), 0, 0, 0
    for step, outdoor_c in enumerate(AFTERNOON.temperature_c + bias_c):
        if step % 6 == 0:
            ahead = driver.announce(street.air.round(1))
        side ^= street.rng.random() < chance
        asked, drawn = driver.bounds_mw()[side], 0
        for _ in range(10):
            on = driver.tick(asked, street.air.round(1), metered_kw=street.power_kw)
            drawn += street.minute(on, outdoor_c) / 10
        missed += abs(drawn - ahead.baseline_mw[step % 6] - asked.sum())
        asked_in_all += abs(asked.sum())
    driver.meter(street.power_kw)
    return missed / asked_in_all, driver


@pytest.fixture(scope="module")
def fleet():
    rng = np.random.default_rng(0)
    table = eg.typical_fleet({"central-ac": 150}, rows=150, half_band_c=1.5).to_frame()
    masses = {"c_air": (0.5, 0.9), "c_mass": (3, 6), "r_mass": (0.2, 0.35)}
    return eg.read_fleet(table.assign(**{k: rng.uniform(*v, 150) for k, v in masses.items()}))


@pytest.fixture(scope="module")
def bank(fleet):
    options = {"weather": AFTERNOON, "weather_error_c": 1.0, "announce_steps": 6}
    return eg.causal_bank(fleet, switching=LOCKS, **options)


@pytest.mark.slow
@pytest.mark.parametrize("bias_c", [-1, 1])
def test_a_wrong_forecast_is_delivered_and_recorded(bank, bias_c):
    street = Street(bank.fleet)
    share, driver = drive(bank, street, bias_c)
    record = driver.record()
    assert share <= 0.03 and street.too_warm_ch < 0.05 and driver.instructed_mwh > 0.5
    assert record.shortfall_mw.abs().sum() / record.instructed_mw.abs().sum() == pytest.approx(
        share
    )
    assert record.index.equals(AFTERNOON.index) and record.metered_share.min() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [1, 2])
def test_a_stated_delay_is_allowed_for_and_another_is_noticed(bank, delay):
    locks = eg.Switching(5, 5, 60, 0.03, delay)
    late = eg.causal_bank(bank.fleet, weather=AFTERNOON, switching=locks, announce_steps=6)
    assert drive(late, Street(bank.fleet, delay))[0] <= 0.03
    with pytest.warns(eg.DataWarning, match=f"delay of {delay} tick.*0 was stated"):
        drive(bank, Street(bank.fleet, delay))


@pytest.mark.slow
def test_warm_rooms_lower_what_can_be_shed_and_leave_the_baseline(bank):
    usual, warm = (bank.driver().announce(bank.fleet.setpoint_c + c) for c in (0, 0.6))
    sheds = [eg.offer(ahead).by_hour()[1.0].iloc[0] for ahead in (usual, warm)]
    assert warm.baseline_mw == pytest.approx(usual.baseline_mw) and sheds[1] < 0.7 * sheds[0]
    assert usual.initial_mwh == pytest.approx(0, abs=0.01) and warm.initial_mwh < -0.05
    assert "quick_h" in warm.batteries[0].to_frame() and "Tested" in str(warm.certificate)


@pytest.mark.slow
def test_an_announcement_goes_into_hosts_and_files(bank, tmp_path):
    eg.save(bank, tmp_path / "bank.json")
    driver = eg.load(tmp_path / "bank.json").driver()
    ahead = driver.announce(bank.fleet.setpoint_c - 0.3)
    model = pyo.ConcreteModel()
    model.tcl = battery_block(ahead, ahead.times)
    model.cost = pyo.Objective(expr=model.tcl.power[ahead.times[0]])
    pyo.SolverFactory("highs").solve(model)
    assert model.cost() == pytest.approx(driver.bounds_mw()[0].sum())

    system = ed.check_case("letter", {"time.steps": 6}).system
    schedule = ed.dispatch(system, [ed.Storage("street", system.network.bus(6), ahead)])
    assert ed.audit(schedule).passed and schedule.start_mwh[0] == pytest.approx(ahead.initial_mwh)
    eg.save(ahead.batteries[0], tmp_path / "battery.json")
    assert eg.load(tmp_path / "battery.json").initial_mwh == ahead.initial_mwh[0]


@pytest.mark.slow
def test_a_new_forecast_moves_the_baseline_and_may_reach_further(bank):
    driver = bank.driver()
    usual = driver.announce(bank.fleet.setpoint_c)
    hotter = eg.read_weather("greensboro", 10, "07-09 09:00", steps=90) + np.array([2, 0])
    more_mw = driver.announce(bank.fleet.setpoint_c, hotter).baseline_mw - usual.baseline_mw
    assert more_mw == pytest.approx((2 / bank.fleet.r_th / 2.5).sum() / 1e3, rel=0.05)


@pytest.mark.slow
def test_a_driver_refuses_what_no_announcement_covers(bank):
    driver, readings = bank.driver(), bank.fleet.setpoint_c
    with pytest.raises(eg.InstructionError, match="Call announce"):
        driver.tick(0, readings)
    driver.announce(readings)
    driver.tick(0, readings)
    with pytest.raises(eg.InputError, match="step's start"):
        driver.announce(readings)
    assert "Tested" not in str(bank.scaled(0.5).driver().announce(readings).certificate)

    for _ in range(59):
        driver.tick(0, readings)
    assert driver.states.steps_done == 6  # which a closed loop reads after the last step
    with pytest.raises(eg.InstructionError, match="Call announce"):
        driver.bounds_mw()


@pytest.mark.slow
def test_a_co_simulation_announces_by_itself(bank):
    plant = SimulatedFleet(bank)
    asked = [plant.step(plant.bounds_mw()[step // 4 % 2]) for step in range(18)]
    missed = sum(abs(each.undelivered_mw) for each in asked)
    assert missed < 0.03 * sum(abs(each.delivered_mw) for each in asked)


def test_an_empty_bank_names_its_cause():
    fleet = eg.sample_fleet(300)
    with pytest.warns(eg.DataWarning, match="empty.*forecast's error.*announce_steps"):
        bank = eg.causal_bank(fleet, weather=AFTERNOON, weather_error_c=3, switching=eg.Switching())
    assert str(bank.certificate).startswith("Empty") and "undelivered" not in str(bank.certificate)


def test_readings_from_the_bottom_of_a_tank_are_noticed():
    tanks = eg.typical_fleet({"water-heater": 40})
    driver = eg.causal_bank(tanks).driver(LOCKS)
    with pytest.warns(eg.DataWarning, match="lower thermostat"):
        driver.tick(0, np.where(np.arange(40) < 6, 18, tanks.setpoint_c))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")
@pytest.mark.parametrize("columns", [[], ["cop", "mass"]])
def test_a_controllers_announcements_keep_their_certificate(columns):
    fleet, rng = real_fleet(2, columns), np.random.default_rng(0)
    weather = eg.read_weather("greensboro", 30, "07-09", steps=46)
    controller = eg.causal_bank(fleet, 2, 30, weather=weather, announce_steps=4).controller()
    rooms, moved = WeatherRooms(fleet, 30), 0
    for step, (outdoor_c, sun) in enumerate(weather.to_numpy()):
        if step % 4 == 0:
            ahead = controller.announce(rooms.steered)
        asked = controller.bounds_mw()[rng.integers(2)]
        u_kw = controller.step(asked)
        own_kw, breach = rooms.step(outdoor_c, sun, u_kw)
        drawn_mw = (own_kw + u_kw) @ fleet.count / 1e3
        assert drawn_mw == pytest.approx(ahead.baseline_mw[step % 4] + asked.sum(), abs=1e-6)
        assert breach <= 2e-3 and ahead.certificate.kind == "causal"
        moved += abs(asked.sum())
    assert moved > 20


@pytest.mark.slow
def test_a_driver_that_misses_says_why_and_promises_less(bank):
    """The real houses have a fifth of the table's mass, and a third of its air."""
    table = bank.fleet.to_frame()
    real = eg.read_fleet(table.assign(c_mass=table.c_mass / 5, c_air=table.c_air / 3))
    with pytest.warns(eg.DataWarning, match="meters show .* undelivered.*Most likely"):
        _, driver = drive(bank, Street(real), chance=0.03)
    assert driver.trust < 0.6


def watched(instructed_mw, shortfall_mw, hours):
    """The trust of a fleet of 1 MW with a tolerance of 3%, after so many equal hours."""
    watch = MissWatch(0.03, rating_mw=1.0, step_h=1 / 6, announces=True)
    for _ in range(hours):
        for _ in range(6):
            watch.step(instructed_mw, shortfall_mw, backup_mw=0.0, released=0.0)
        watch.review()
    return watch.trust


def test_a_nights_small_misses_cost_the_day_no_trust():
    assert watched(0.005, 0.002, hours=7) == 1


def test_only_falling_short_shrinks_the_announcements():
    with pytest.warns(eg.DataWarning, match="store less than the table says"):
        assert watched(-0.3, -0.03, hours=2) == pytest.approx(0.75**2)
    with pytest.warns(eg.DataWarning, match="of 0 MWh instructed.*the baseline is off"):
        assert watched(0.0, 0.03, hours=2) == 1
