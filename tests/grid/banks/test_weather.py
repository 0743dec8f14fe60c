"""Banks that follow the weather, on rooms that are simulated apart from the product."""

import numpy as np
import pandas as pd
import pytest

import esbm_grid as eg
from esbm_grid.design.weather.shares import ShareChooser
from esbm_grid.market.arbitrage import cheapest, saving_of
from esbm_grid.model.bounds import bounds_of
from helpers import REFERENCE, ROOT, reference_fleet
from weather import WeatherRooms, exact_breach, mixed_fleet, worst_breach

DAYS = {"hot": "07-09", "mild": "06-15", "idle": "05-02", "winter": "01-11"}
pytestmark = pytest.mark.filterwarnings("ignore:.*(baseline alone|bank is empty)")


def tight_lines(fleet, weather, rng):
    """A head line, a lateral and a tie whose room moves, and which the baseline can overload."""
    factors = np.array([[1, 1, 1], [0, 1, 1], [0.4, -0.3, 0]])
    reach = np.abs(factors) @ fleet.by_bus_mw(fleet.p_rated_kw)
    background = 1 + 0.2 * np.sin(np.arange(len(weather)) / 20)[:, None]
    low, high = -reach * rng.uniform(0.02, 0.2, 3), reach * rng.uniform(0.15, 0.5, 3)
    return eg.LineLimits(
        ("head", "lateral", "tie"), fleet.buses, factors, low * background, high * background
    )


@pytest.mark.slow
@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("seed", range(6))
def test_no_band_rating_or_line_is_breached(day, seed):
    rng, fleet, minutes = np.random.default_rng(seed), mixed_fleet(seed), (10, 30, 60)[seed // 2]
    weather = eg.read_weather("greensboro", minutes, DAYS[day], days=1 + seed // 2)
    limits, error = tight_lines(fleet, weather, rng) if seed % 2 else None, (0, 1, 2.5)[seed % 3]
    bank = eg.causal_bank(
        fleet, (1, 5, 16)[seed % 3], minutes, limits, weather=weather, weather_error_c=error
    )
    for _ in range(2):
        worst, moved = worst_breach(bank, weather, rng, error_c=error)
        assert worst <= 1e-6 < 1 < moved


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_one_line_over_a_fleet_of_air_conditioners(seed):
    rng, fleet = np.random.default_rng(seed), eg.sample_fleet(40, seed=seed, buses=["a"], count=25)
    weather = eg.read_weather("greensboro", 10, "07-20")
    limits = eg.LineLimits(("head",), ("a",), [[1.0]], [0.1 * seed], [1.9 + 0.3 * seed])
    bank = eg.causal_bank(fleet, 1 + seed, 10, limits, weather=weather, weather_error_c=seed / 2)
    worst, moved = worst_breach(bank, weather, rng, error_c=seed / 2)
    assert worst <= 1e-6 < 1 < moved


@pytest.mark.slow
@pytest.mark.parametrize("factors", [(0.5, 0.5), (-2, -2), (1, -0.6), (-0.3, 0)])
@pytest.mark.parametrize("side", ["rise", "fall"])
def test_a_line_that_binds_on_one_side_is_kept_and_used(factors, side):
    fleet = eg.sample_fleet(30, buses=["a", "b"], count=30)
    weather, rooms = eg.read_weather("greensboro", 10, "07-09 12:00", steps=36), WeatherRooms(fleet)
    flows = np.array(
        [rooms.by_bus_mw(rooms.step(t, 0, 0)[0], "ab") @ factors for t in weather.temperature_c]
    )
    room, free = 0.2 * max(np.abs(factors)), np.full((36, 1), np.inf)
    ends = (-free, flows[:, None] + room) if side == "rise" else (flows[:, None] - room, free)
    limits = eg.LineLimits(("tie",), fleet.buses, [factors], *ends)
    for error in (0.5, 0):
        bank = eg.causal_bank(fleet, 4, 10, limits, weather=weather, weather_error_c=error)
        rngs = map(np.random.default_rng, range(3))
        assert max(worst_breach(bank, weather, rng, error_c=error)[0] for rng in rngs) <= 1e-6
    controller, moved = bank.controller(), []
    for step in range(36):
        moved.append(limits.flows_mw(fleet, controller.step(controller.bounds_mw()[step % 2])))
    towards = np.array(moved) * (1 if side == "rise" else -1)
    assert (towards.max() if factors[0] * factors[1] >= 0 else np.ptp(towards)) > 0.3 * room


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_the_sizing_is_sound_whatever_shares_are_chosen(seed, monkeypatch):
    """The proof may not lean on the heuristic, so most seeds replace that by chance."""
    rng, chosen = np.random.default_rng(seed), ShareChooser.choose_in_block
    calls = []

    async def by_chance(self, step, decayed, *rest):
        share, written_off = await chosen(self, step, decayed, *rest)
        calls.append(step)
        more = decayed * rng.uniform(0, 0.5, len(share)) * (rng.random() < 0.4)
        share = share * rng.uniform(0.3, 1.8, len(share))
        return share, np.maximum(written_off * (seed % 3 > 0), more)

    if seed < 9:
        monkeypatch.setattr(ShareChooser, "choose_in_block", by_chance)
    fleet = mixed_fleet(seed, 8) if seed % 2 else eg.sample_fleet(5, seed=seed, count=200)
    weather = eg.read_weather("greensboro", 30, ("07-20", "07-09", "06-15", "08-20")[seed % 4])
    bank = eg.causal_bank(fleet, 1, 30, weather=weather)
    assert max(exact_breach(bank, weather), worst_breach(bank, weather, rng)[0]) <= 1e-6
    assert bank.worth > 0 and bool(calls) == (seed < 9) and eg.verify(bank).passed


def test_a_batterys_state_is_the_energy_in_the_rooms():
    fleet = eg.example_fleet()
    controller = eg.causal_bank(fleet, weather=[30, 31, 32]).controller()
    controller.step(controller.bounds_mw()[1])
    assert controller.state_mwh.sum() == pytest.approx(
        controller.state_kwh @ fleet.count / 1e3, rel=0.01
    )


@pytest.mark.slow
def test_the_simulation_notices_a_forecast_that_is_more_wrong_than_allowed():
    weather, rng = eg.read_weather("greensboro", 10, "07-09"), np.random.default_rng(0)
    bank = eg.causal_bank(mixed_fleet(0), 4, weather=weather)
    assert worst_breach(bank, weather, rng, error_c=2)[0] > 0.05


def test_the_baseline_and_temperatures_are_those_of_the_rooms():
    fleet, weather = mixed_fleet(1), eg.read_weather("greensboro", 30, "07-09")
    bank, rooms = eg.causal_bank(fleet, 2, 30, weather=weather), WeatherRooms(fleet, 30)
    controller = bank.controller()
    for baseline, (outdoor, sun) in zip(bank.baseline_mw, weather.to_numpy(), strict=True):
        own, _ = rooms.step(outdoor, sun, controller.step(controller.bounds_mw()[1]))
        assert own @ fleet.count / 1e3 == pytest.approx(baseline)
        assert controller.temperature_c == pytest.approx(rooms.steered)
    with pytest.raises(eg.InputError, match="48 steps"):
        controller.step([0, 0])


def test_constant_weather_gives_the_bank_without_weather():
    fleet = reference_fleet("diverse-300")
    steady, still = eg.causal_bank(fleet, 3), eg.causal_bank(fleet, 3, weather=[32] * 5)
    assert np.allclose([unit.means() for unit in still], [unit.means() for unit in steady])
    assert still.controller().step([0.1, 0, -0.1]) == pytest.approx(
        steady.controller().step([0.1, 0, -0.1])
    )


@pytest.mark.slow
@pytest.mark.parametrize(("batteries", "least"), [(1, 0.65), (16, 0.8)])
def test_the_share_of_the_saving_without_seeing_prices(batteries, least):
    fleet, shares = reference_fleet("diverse-300"), []
    prices = eg.read_prices(REFERENCE / "prices.csv").to_numpy()
    for day, every_row in {"07-09": 1932, "07-20": 1398, "06-15": 449}.items():
        bank = eg.causal_bank(fleet, batteries, weather=eg.read_weather("greensboro", 10, day))
        shares.append(saving_of(cheapest(bounds_of(bank, 10, 144), prices), prices, 10) / every_row)
    assert least <= np.mean(shares) and max(shares) < 1


def test_on_a_hot_afternoon_the_bank_is_nearly_as_large_as_a_steady_one():
    fleet = reference_fleet("diverse-300")
    (moving_one,) = eg.causal_bank(fleet, weather=eg.read_weather("greensboro", 10, "07-09"))
    afternoon, (steady,) = moving_one.to_frame().loc[90], eg.causal_bank(fleet)
    assert min(afternoon.x_max_mwh, -afternoon.x_min_mwh) > 0.8 * steady.capacity_mwh


def test_what_deserves_a_second_look_is_said():
    table = eg.typical_fleet({"water-heater": 3}).to_frame().assign(outdoor="yes")
    with pytest.warns(eg.DataWarning, match="look like tanks"):
        eg.causal_bank(eg.read_fleet(table), weather=[20, 25])
    with pytest.warns(eg.DataWarning, match="without weather, the fleet's schedule"):
        eg.causal_bank(eg.read_fleet(table.assign(schedule="hot-water")))
    line = eg.LineLimits(("head",), ("6",), [[1.0]], [0], [13])
    with pytest.warns(eg.DataWarning, match="baseline alone can overload line head"):
        bank = eg.causal_bank(eg.example_fleet(), limits=line, weather=[25, 36, 36])
    assert not bank.batteries[0].n_plus_mw[1:].any() and bank.batteries[0].n_minus_mw[1:].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weather_error_c": 1}, "without weather"),
        ({"weather": [30, np.nan]}, "weather"),
        ({"weather": [86, 95]}, "°"),
        ({"weather": []}, "weather"),
        ({"weather": pd.Series([30, 31], pd.date_range("2020", periods=2, freq="h"))}, "60"),
        ({"parameter_error": 0.1}, "without switching"),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, message):
    with pytest.raises(eg.InputError, match=message):
        eg.causal_bank(eg.example_fleet(), **options)


def test_the_warning_names_only_lines_that_the_baseline_overloads():
    lines = eg.LineLimits(("wide", "full"), ("6",), [[1.0], [1.0]], [0, 0], [30, 13])
    with pytest.warns(eg.DataWarning, match=r"line full by up to .* in 2 step.s. from step 1"):
        eg.causal_bank(eg.example_fleet(), limits=lines, weather=[25, 36, 36])


def test_a_line_that_is_full_one_way_still_lets_the_fleet_shed():
    fleet = eg.example_fleet()
    full = eg.LineLimits(("head",), ("6",), [[1.0]], [-np.inf], [fleet.census()["baseline_mw"]])
    controller = eg.causal_bank(fleet, limits=full).controller()
    low, high = controller.bounds_mw()
    assert low.sum() < -5 and high.sum() == pytest.approx(0, abs=1e-9)
    assert controller.step(low) @ fleet.count / 1e3 == pytest.approx(low.sum())


def test_a_bank_with_weather_survives_a_file(tmp_path):
    rng, fleet, weather = (
        np.random.default_rng(0),
        mixed_fleet(2),
        eg.read_weather("greensboro", 60, "07-09"),
    )
    limits = tight_lines(fleet, weather, rng)
    bank = eg.causal_bank(fleet, 3, 60, limits, weather=weather, weather_error_c=0.5)
    eg.save(bank, tmp_path / "bank.json")
    loaded = eg.load(tmp_path / "bank.json")
    assert (loaded.certificate, list(loaded.baseline_mw)) == (
        bank.certificate,
        list(bank.baseline_mw),
    )
    assert worst_breach(loaded, weather, rng, error_c=0.5)[0] <= 1e-6


def test_files_of_format_2_still_open():
    """These files were written when the format was new. Never write them again."""
    stored = ROOT / "tests" / "formats" / "2"
    bank, tested = eg.load(stored / "weather-bank.json"), eg.load(stored / "tested-bank.json")
    weather = eg.read_weather("greensboro", 60, "07-09", steps=8)
    worst, moved = worst_breach(bank, weather, np.random.default_rng(0), error_c=0.5)
    assert worst <= 1e-6 < moved and bank.limits.steps == 8
    assert (tested.certificate.kind, len(tested.driver().devices)) == ("tested", 200)
