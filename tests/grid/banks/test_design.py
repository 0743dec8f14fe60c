"""Blind spots of the design: a cool evening, and wide bands."""

from dataclasses import replace

import numpy as np
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid.model.bounds import StoreBounds
from helpers import REFERENCE, Rooms, random_fleet

HOUSES = eg.read_fleet(REFERENCE / "two-mass-houses.csv")
PRICES = np.where((np.arange(48) >= 31) & (np.arange(48) < 40), 190.0, 100.0)


def test_a_store_that_closes_does_not_narrow_the_steps_before():
    is_open = np.array([[1.0], [1], [0]])
    bounds = StoreBounds(
        is_open, is_open, -is_open, 1 * is_open, 0.9 * is_open, np.ones((3, 1)), 2 * is_open
    )
    bounds.make_viable()
    assert bounds.low.ravel().tolist() == [-1, -1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("day", ["06-07", "07-01", "09-08"])
def test_two_mass_houses_keep_their_bank_on_a_day_with_a_cool_evening(day, recwarn):
    bank = eg.causal_bank(HOUSES, 4, 30, weather=eg.read_weather("greensboro", 30, day))
    assert eg.verify(bank).passed and not recwarn
    assert eg.offer(bank, prices=PRICES).share > 0.55


def test_a_bank_that_offers_little_says_so():
    weather = eg.read_weather("greensboro", 30, "07-09 12:00", steps=8)
    baseline_mw = eg.causal_bank(HOUSES, 1, 30, weather=weather).baseline_mw[:, None]
    limits = eg.LineLimits(("head",), HOUSES.buses, [[1.0]], baseline_mw - 0.1, baseline_mw + 0.1)
    with pytest.warns(eg.DataWarning, match="under a tenth.*its limits"):
        eg.causal_bank(HOUSES, 1, 30, limits, weather=weather)


@pytest.mark.slow
def test_more_comfort_gives_no_worse_battery_than_before_or_than_the_sbm():
    tables = [
        ed.run_case("letter", {"scale.bands": scale}, models=["SBM", "causal"]).table
        for scale in (0.5, 2, 3, 4, 16)
    ]
    sbm, causal = np.array([table.net_cost for table in tables]).T
    assert (causal <= sbm).all() and (causal[1:] <= 1.001 * causal[:-1]).all()
    assert all(table.undelivered_mwh["causal"] == 0 for table in tables)


def widened(fleet, factor=12):
    return replace(fleet, half_band_c=factor * fleet.half_band_c)


@pytest.mark.parametrize("weather", [None, [32] * 400])
@pytest.mark.parametrize("seed", range(3))
def test_fixed_shares_keep_every_band_and_rating(seed, weather, tmp_path):
    fleet = widened(random_fleet(seed, 5) if seed and not weather else eg.example_fleet())
    eg.save(eg.causal_bank(fleet, weather=weather), tmp_path / "bank.json")
    bank = eg.load(tmp_path / "bank.json")
    assert bank.carry.shape == (len(fleet),) and bank.certificate.kind == "causal"
    controller = bank.controller()
    sides = np.cumsum(np.random.default_rng(seed).random(400) < 0.012) % 2
    asked_mw, u_kw = [], []
    for side in sides:
        asked_mw.append(controller.bounds_mw()[side])
        u_kw.append(controller.step(asked_mw[-1]))
    rooms = Rooms(fleet)
    worst = rooms.excesses(np.array(u_kw), np.ravel(asked_mw))
    assert max(worst.values()) < 1e-7 and worst["rating"] > -1e-7
    assert controller.temperature_c == pytest.approx(rooms.temperatures(np.array(u_kw))[-1])


def test_the_checker_counts_what_fixed_shares_write_off():
    bank = eg.causal_bank(widened(eg.example_fleet()))
    larger = replace(bank.batteries[0], capacity_mwh=1.1 * bank.batteries[0].capacity_mwh)
    with pytest.warns(eg.DataWarning, match="lost its certificate.*bands"):
        replace(bank, batteries=(larger,))


def test_an_offer_with_fixed_shares_leaves_no_room_in_debt():
    fleet = widened(eg.example_fleet(), 8)
    bank = eg.causal_bank(fleet, step_minutes=30)
    found = eg.offer(bank, prices=PRICES)
    ends_c = bank.follow(found.schedule_mw).temperature_c[-1]
    assert bank.carry is not None and 0.5 < found.share <= 1
    assert (ends_c <= fleet.setpoint_c + 1e-4).all()
