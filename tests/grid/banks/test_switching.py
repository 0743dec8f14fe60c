"""On/off devices, simulated in °C apart from the product."""

from dataclasses import replace

import numpy as np
import pytest

import esbm_grid as eg

LOCKS = eg.Switching(min_on_minutes=5, min_off_minutes=5, tick_seconds=60)


class Compressors:
    """Air conditioners whose R and C are not the table's, with a record of every command."""

    def __init__(self, fleet, seed, error=0.1):
        self.fleet, self.rng, self.history, self.outside = fleet, np.random.default_rng(seed), [], 0
        self.r, c = (
            each * self.rng.uniform(1 - error, 1 + error, len(fleet))
            for each in (fleet.r_th, fleet.c_th)
        )
        self.kept = np.exp(-1 / 60 / (self.r * c))
        self.now = fleet.setpoint_c + fleet.half_band_c * self.rng.uniform(-0.9, 0.9, len(fleet))
        self.on = np.zeros(len(fleet), dtype=bool)

    def reading(self):
        return self.now + self.rng.normal(0, 0.02, len(self.now))

    def thermostats(self):
        off_by, band = self.reading() - self.fleet.setpoint_c, self.fleet.half_band_c
        settled = (np.array(self.history[-5:] or [self.on]) == self.on).all(axis=0)
        return np.where(settled, (off_by > band) | (self.on & (off_by > -band)), self.on)

    def minute(self, on, outdoor_c=32):
        fleet, self.on = self.fleet, on
        settles = outdoor_c - fleet.cop * self.r * fleet.p_rated_kw * on
        self.now = settles + (self.now - settles) * self.kept
        self.outside += np.maximum(np.abs(self.now - fleet.setpoint_c) - fleet.half_band_c, 0).sum()
        self.history.append(on)
        return fleet.p_rated_kw * on / 1e3

    def shortest_run(self):
        device, minute = np.nonzero(np.diff(np.array(self.history, dtype=int), axis=0).T)
        return np.diff(minute)[np.diff(device) == 0].min()


def day(bank, devices, chance, steps=144, outdoor_c=None, command=None):
    """The share undelivered of instructions that jump between the bounds, and the driver."""
    driver, controller, side, missed, total = bank.driver(LOCKS), bank.controller(), 0, 0, 0
    for step, baseline in enumerate(np.broadcast_to(bank.baseline_mw, steps)):
        side ^= devices.rng.random() < chance
        controller.step(asked := controller.bounds_mw()[side])
        decide = command or (lambda driver, asked: driver.tick(asked, devices.reading()))
        outside = 32 if outdoor_c is None else outdoor_c[step]
        drawn = np.mean([devices.minute(decide(driver, asked), outside).sum() for _ in range(10)])
        missed, total = missed + abs(drawn - baseline - asked.sum()), total + abs(asked.sum())
    return missed / total, driver


@pytest.fixture(scope="module")
def town():
    return eg.causal_bank(eg.sample_fleet(3000, seed=5), switching=LOCKS, parameter_error=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("chance", [0.5, 0.15, 0.03])
def test_a_tested_bank_is_delivered_with_locks_and_comfort_kept(town, chance):
    (whole,), (offered,) = eg.causal_bank(town.fleet).batteries, town.batteries
    assert offered.capacity_mwh >= 0.65 * whole.capacity_mwh
    assert offered.n_minus_mw >= 0.8 * whole.n_minus_mw
    devices, twin = Compressors(town.fleet, 77), Compressors(town.fleet, 77)
    share, driver = day(town, devices, chance)
    for _ in range(1440):
        twin.minute(twin.thermostats())
    assert share <= 0.01 and devices.shortest_run() >= 5 and devices.outside <= twin.outside
    assert driver.undelivered_mwh / driver.instructed_mwh == pytest.approx(share, abs=1e-9)


@pytest.mark.slow
def test_what_rests_on_simulation_is_never_called_certified(town):
    words = str(town.certificate)
    assert "Tested" in words and "8 trials" in words and "ertified" not in words
    assert "Tested" not in str(town.batteries[0].scaled(0.5).certificate)


@pytest.mark.slow
def test_the_continuous_bank_is_not_delivered_and_the_driver_says_so(town):
    share, driver = day(eg.causal_bank(town.fleet), Compressors(town.fleet, 1), 0.5, 48)
    assert share > 0.05 and driver.undelivered_mwh == pytest.approx(share * driver.instructed_mwh)


@pytest.mark.slow
@pytest.mark.parametrize("size", [5, 60])
@pytest.mark.filterwarnings("ignore:the bank is empty")
def test_a_small_fleet_offers_only_what_it_delivers(size):
    fleet = eg.sample_fleet(size, seed=2)
    bank = eg.causal_bank(fleet, switching=LOCKS, parameter_error=0.1)
    assert (bank.batteries[0].capacity_mwh > 0) == (size == 60)
    assert size == 5 or day(bank, Compressors(fleet, 9), 0.15)[0] <= 0.015


@pytest.mark.slow
def test_others_make_up_for_devices_that_are_silent_or_opt_out(town):
    devices, own = Compressors(town.fleet, 3), np.arange(3000) % 20 < 2
    silent = np.arange(3000) % 20 == 0

    def command(driver, asked):
        reading, metered = (
            np.where(silent, np.nan, devices.reading()),
            devices.on * town.fleet.p_rated_kw,
        )
        on = driver.tick(asked, reading, opted_out=own & ~silent, metered_kw=metered)
        assert (driver.released == own).all()
        return np.where(own, devices.thermostats(), on)

    battery = replace(town.batteries[0].scaled(0.8), certificate=town.certificate)
    smaller = replace(town, batteries=(battery,))
    assert day(smaller, devices, 0.15, 48, command=command)[0] <= 0.01
    assert devices.shortest_run() >= 5


@pytest.mark.slow
def test_weather_and_lines_together():
    fleet = eg.sample_fleet(600, seed=1, buses=["near", "far"])
    weather = eg.read_weather("greensboro", 10, "07-09 10:00", steps=48)
    limits = eg.LineLimits(("lateral",), fleet.buses, [[0, 1.0]], [0], [0.85])
    bank = eg.causal_bank(
        fleet, 2, 10, limits, weather=weather, switching=LOCKS, parameter_error=0.1
    )
    devices = Compressors(fleet, 4)
    share, driver = day(bank, devices, 0.15, 48, weather.temperature_c.to_numpy())
    far = np.array(devices.history) @ (fleet.p_rated_kw * fleet.bus_index) / 1e3
    assert share <= 0.015 and 0.83 < far.max() <= 0.85 + 1e-6 and driver.overload_mw < 1e-6
    with pytest.raises(eg.InputError, match="48 steps"):
        driver.tick([0, 0], devices.reading())


def test_a_row_of_devices_is_so_many_devices():
    driver = eg.causal_bank(eg.sample_fleet(3, count=4)).driver(LOCKS)
    assert driver.tick(0, np.r_[[40.0] * 4, [10.0] * 8]).tolist() == [True] * 4 + [False] * 8
    with pytest.raises(eg.InputError, match="each of the 12 devices"):
        driver.tick(0, [20, 20, 20])
