"""A chain of banks, against rooms whose thermostats never knew of any instruction."""

import numpy as np
import pandas as pd
import pytest

import esbm_grid as eg
from helpers import ROOT
from weather import WeatherRooms, mixed_fleet, worst_breach

DAYS = ("07-08", "07-09", "07-10")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_each_days_bank_takes_over_from_the_last(seed):
    rng, fleet, last = np.random.default_rng(seed), mixed_fleet(seed), None
    rooms = WeatherRooms(fleet, 30)
    rating = fleet.by_bus_mw(fleet.p_rated_kw)
    factors = [[1, 1, 1], [0, 1, 0]]
    lines = eg.LineLimits(("all", "b"), fleet.buses, factors, [0, 0], factors @ rating * 0.75)
    for day in DAYS:
        # Half a day more tells each bank what it must leave the next able to do.
        weather = eg.read_weather("greensboro", 30, day, steps=72)
        limits = lines if seed % 2 else None
        bank = eg.causal_bank(fleet, 3, 30, limits, weather=weather, weather_error_c=1, start=last)
        last = bank.controller()
        assert worst_breach(bank, weather[:48], rng, rooms, 1, last)[0] <= 1e-6


def test_a_room_left_too_cold_for_the_night_ahead_is_named():
    fleet = eg.example_fleet()
    controller = eg.causal_bank(fleet, weather=[32, 31, 32]).controller()
    for _ in range(3):
        controller.step(controller.bounds_mw()[1])
    with pytest.warns(eg.DataWarning, match="outside their bands.*beyond the hand-over"):
        eg.causal_bank(fleet, weather=[5] * 12, start=controller)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ends_empty", [False, True])
def test_well_insulated_tanks_keep_their_line_and_their_bands(ends_empty):
    table = eg.typical_fleet({"water-heater": 2000}, rows=20).to_frame()
    fleet = eg.read_fleet(table.assign(r_th=600, gain_kw=0, schedule="hot-water", bus="a"))
    line = eg.LineLimits(("head",), ("a",), [[1]], [0], [2.51])
    rooms, last, worths = WeatherRooms(fleet), None, []
    for day in DAYS:
        weather = eg.read_weather("greensboro", 10, day)
        bank = eg.causal_bank(fleet, 2, limits=line, weather=weather, start=last)
        last = bank.controller()
        worths.append(bank.worth)
        for step, (outdoor, sun) in enumerate(weather.to_numpy()):
            low, high = last.bounds_mw()
            to_rest = [-b.gamma[step] / b.delta_h[step] for b in bank] * last.state_mwh
            asked = low if ends_empty or step < 120 else np.clip(to_rest, low, high)
            u_kw = last.step(asked)
            own, breach = rooms.step(outdoor, sun, u_kw)
            drawn_mw = (own + u_kw) @ fleet.count / 1e3
            assert breach <= 1e-6 and drawn_mw <= 2.51 + 1e-6
            assert drawn_mw == pytest.approx(bank.baseline_mw[step] + asked.sum(), abs=1e-6)
        assert last.temperature_c == pytest.approx(rooms.steered)
    assert min(worths) > 0.6 * worths[0]  # old debts do not use the later banks up


@pytest.mark.slow
def test_without_instructions_a_chain_has_the_baseline_of_one_long_bank():
    fleet, last, baselines = mixed_fleet(0), None, []
    for day in DAYS:
        bank = eg.causal_bank(
            fleet, 2, 60, weather=eg.read_weather("greensboro", 60, day), start=last
        )
        last = bank.controller()
        last.rest_until(24)
        baselines += list(bank.baseline_mw)
    long = eg.causal_bank(fleet, 2, 60, weather=eg.read_weather("greensboro", 60, DAYS[0], 3))
    assert baselines == pytest.approx(long.baseline_mw)
    with pytest.warns(eg.DataWarning, match="has reached 11 Jul"):
        eg.causal_bank(fleet, 2, 60, weather=eg.read_weather("greensboro", 60, "08-01"), start=last)


def second_day(**options):
    fleet = eg.sample_fleet(20, count=30)
    first = eg.causal_bank(
        fleet, 1, 60, weather=eg.read_weather("greensboro", 60, "07-09 12:00", steps=3)
    )
    controller = first.controller()
    for _ in range(3):
        controller.step(controller.bounds_mw()[0])
    weather = eg.read_weather("greensboro", 60, "07-09 15:00", steps=5)
    return eg.causal_bank(fleet, 1, 60, weather=weather, start=controller, **options), controller


@pytest.mark.slow
def test_a_bank_with_inherited_energy_is_saved_tested_and_offered(tmp_path):
    bank, before = second_day()
    eg.save(bank, tmp_path / "bank.json")
    for stored in (
        tmp_path / "bank.json",
        ROOT / "tests" / "formats" / "3" / "inherited-bank.json",
    ):
        again = eg.load(stored)
        assert again.baseline_mw == pytest.approx(bank.baseline_mw)
        assert again.controller().temperature_c == pytest.approx(before.temperature_c)
        assert list(again.times) == list(bank.times)
    assert 0 < eg.offer(bank, prices=[20, 90, 90, 20, 20]).share <= 1
    assert second_day(switching=eg.Switching(tolerance=0.05))[0].worth > 0


def test_measured_temperatures_go_by_id_and_must_be_celsius():
    fleet = eg.typical_fleet({"central-ac": 3, "water-heater": 2})
    measured = pd.Series(fleet.setpoint_c + np.linspace(-0.2, 0.2, 5), fleet.ids)

    def start_of(start):
        return eg.causal_bank(fleet, weather=[30, 31], start=start).controller().temperature_c

    for start in (measured[::-1], measured.to_dict(), measured.reset_index(drop=True)):
        assert start_of(start) == pytest.approx(measured.to_numpy())
    with pytest.raises(eg.InputError, match="no temperature for central-ac-1"):
        start_of(measured[1:])
    for wrong in (measured * 1.8 + 32, measured + 273.15):
        with pytest.raises(eg.InputError, match="°F or K"):
            start_of(wrong)
