"""Weather, prices and hosts meet at the same instants, or are refused."""

import json
import pickle

import numpy as np
import pandapower.networks
import pandas as pd
import pypsa
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid.adapters.pandapower import FleetControl
from esbm_grid.adapters.pyomo import battery_block
from esbm_grid.adapters.pypsa import add_battery

pytestmark = pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")
FLEET = eg.sample_fleet(3, count=300)
ZONES = ("America/New_York", "America/Phoenix", "Asia/Kolkata", "Europe/Berlin", "Australia/Sydney")


def three_days(zone):
    """Around 9 July: a hot afternoon, and dear hours in it, on the local clock."""
    times = pd.date_range("2025-07-08", periods=72, freq="h", tz=zone)
    celsius = 28 + 6 * np.cos((times.hour - 15) * np.pi / 12) + times.day - 9
    return times, np.asarray(celsius), np.where((times.hour >= 16) & (times.hour < 21), 300.0, 80.0)


def saving(weather, prices):
    return eg.offer(FLEET, weather=weather, prices=prices, step_minutes=60, batteries=1).saving


def written(rng, path, times, values, units):
    """A series in a layout, a zone and a unit that chance picks."""
    header, convert = units[rng.integers(len(units))]
    utc, titles = times.tz_convert("UTC"), []
    layout = rng.integers(7)
    columns = [
        {"time": times.strftime("%Y-%m-%d %H:%M")},
        {"time": [time.isoformat() for time in times]},
        {"time": utc.strftime("%Y-%m-%dT%H:%M:%SZ")},
        {"Time (GMT)": utc.strftime("%d.%m.%Y %H:%M")},
        {"time": utc.strftime("%Y-%m-%d %H:%M")},
        {"Date": times.strftime("%Y-%m-%d"), "Hour": times.hour},
        {"utc": utc.strftime("%Y-%m-%d %H:%M"), "Local time": times.strftime("%Y-%m-%d %H:%M")},
    ][layout]
    if layout == 4:
        titles = ["All times are in UTC", ""]
    dialect = {"sep": ";", "decimal": ","} if rng.random() < 0.5 else {}
    table = pd.DataFrame(columns | {header: convert(values)}).to_csv(index=False, **dialect)
    path.write_text("\n".join([*titles, table]), encoding="utf-8")
    return path


TEMPERATURES = [
    ("temperature_c", lambda c: c),
    ("tempF", lambda c: c * 1.8 + 32),
    ("Air temperature [K]", lambda c: c + 273.15),
]
PRICES = [
    ("EUR/MWh", lambda p: p),
    ("Central ($/kWh)", lambda p: p / 1000),
    ("price_p_per_kwh", lambda p: p / 10),
]


@pytest.mark.slow
def test_the_same_day_in_any_zone_unit_and_layout_saves_the_same(cli, tmp_path):
    FLEET.to_frame().to_csv(tmp_path / "fleet.csv", index=False)
    _, celsius, prices = three_days("UTC")
    right, answered = saving(celsius[24:48], prices[24:48]), 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        zone = ZONES[seed % len(ZONES)]
        times, celsius, prices = three_days(zone)
        files = [
            *("--weather", written(rng, tmp_path / "w.csv", times, celsius, TEMPERATURES)),
            *("--prices", written(rng, tmp_path / "p.csv", times, prices, PRICES)),
        ]
        told = ["--timezone", zone] if seed % 2 else []
        status, out, error = cli(
            "offer", "fleet.csv", *files, *told, "--day", "2025-07-09", "--step-minutes", 60,
            "--batteries", 1, "--json",
        )  # fmt: skip
        if status:
            assert not told and "--timezone" in error, (seed, error)
            continue
        answer = json.loads(out)
        if not any("a day in UTC" in warning for warning in answer["warnings"]):
            answered += 1
            assert answer["saving"] == pytest.approx(right, rel=1e-6), seed
    assert answered > 35


def test_series_in_python_are_joined_by_instant():
    times, celsius, prices = three_days("America/New_York")
    weather = pd.DataFrame({"temperature_c": celsius}, times)[24:48]
    series = pd.Series(prices, times)
    right = saving(celsius[24:48], prices[24:48])
    for aligned in (
        series.tz_convert("UTC")[24:48],
        series.tz_convert("Asia/Tokyo"),
        series.tz_localize(None),
    ):
        assert saving(weather, aligned) == pytest.approx(right)
    with pytest.raises(eg.InputError, match="Read the same period"):
        saving(weather, series[24:48].tz_localize(None).tz_localize("UTC"))
    with pytest.raises(eg.InputError, match="no zone to link them"):
        saving(weather.tz_localize(None), series.tz_convert("UTC"))


def test_a_typical_year_takes_prices_in_utc_at_their_instants():
    times, _, prices = three_days("Etc/GMT+5")
    in_utc = pd.Series(prices, times.tz_convert("UTC"), name="$/MWh")
    weather = pickle.loads(pickle.dumps(eg.read_weather("greensboro", 60)))[24 * 189 : 24 * 190]
    assert eg.read_prices(in_utc, step_minutes=60, times=weather.index).tolist() == list(
        prices[24:48]
    )
    assert saving(weather, in_utc) == pytest.approx(saving(weather, prices[24:48]))


def test_a_typical_year_follows_a_real_years_clock_changes_and_leap_day():
    times = pd.date_range("2028-02-28", "2028-03-14", freq="h", tz="America/New_York")[:-1]
    load = pd.Series(30.0, times)
    year = eg.read_weather("greensboro", 60)
    found = eg.offer(
        FLEET, weather=year, load_mw=load, demand_charge=9, step_minutes=60, batteries=1
    )
    outdoor = pd.Series(found.bank.forecast.weather.temperature_c, found.bank.times)
    assert list(outdoor.index) == list(times.tz_localize(None))
    assert outdoor["2028-02-29 12:00"] == year.temperature_c["2001-02-28 12:00"]
    assert outdoor["2028-03-13 13:00"] == year.temperature_c["2001-03-13 12:00"]  # summer time


def test_a_tariff_and_schedules_need_the_local_clock():
    times, celsius, _ = three_days("UTC")
    weather = eg.read_weather(pd.DataFrame({"temperature_c": celsius}, times), 60)
    tariff = pd.DataFrame({"hour": [16, 21], "$/MWh": [300, 80]})
    away = eg.read_fleet(FLEET.to_frame().assign(schedule="away-by-day"))
    for unlinked in (
        lambda: eg.read_prices(tariff, step_minutes=60, times=weather.index),
        lambda: saving(weather[:24], eg.read_prices(tariff, step_minutes=60)),
        lambda: eg.causal_bank(away, 1, 60, weather=weather),
    ):
        with pytest.raises(eg.InputError, match="no zone to link them"):
            unlinked()
    from_noon = eg.read_weather("greensboro", 60, "07-09 12:00")
    found = eg.offer(
        FLEET, weather=from_noon, prices=eg.read_prices(tariff, step_minutes=60), step_minutes=60
    )
    assert found.prices[:5].tolist() == [80, 80, 80, 80, 300]


def test_a_case_refuses_utc_beside_local_time(tmp_path):
    times, celsius, prices = three_days("America/New_York")
    pd.DataFrame({"time": times.tz_localize(None), "mw": prices + 150}).to_csv(
        tmp_path / "l.csv", index=False
    )
    pd.DataFrame({"time": times.tz_convert("UTC"), "temperature_c": celsius}).to_csv(
        tmp_path / "w.csv"
    )
    given = {
        "load": {"file": tmp_path / "l.csv"},
        "weather": {"file": tmp_path / "w.csv"},
        "time.day": times[24].date(),
        "time.step_minutes": 60,
        "time.steps": 24,
    }
    with pytest.raises(eg.InputError, match="Set time.timezone"):
        ed.check_case("letter", given)
    study = ed.check_case("letter", given | {"time.timezone": "America/New_York"})
    assert study.weather.temperature_c.argmax() == 15


@pytest.fixture(scope="module")
def winter_and_summer():
    fleet = eg.sample_fleet(3, mode="heating", count=1000, buses=[6])
    return eg.causal_bank(fleet, 1, 60, weather=eg.read_weather("greensboro", 60, "01-01", 200))


@pytest.mark.slow
def test_hosts_find_their_dates_in_a_long_bank(winter_and_summer, tmp_path):
    eg.save(winter_and_summer, tmp_path / "bank.json")
    bank, july = eg.load(tmp_path / "bank.json"), pd.date_range("2030-07-09", periods=6, freq="h")
    first = 24 * 189
    cut_mw = bank.batteries[0].n_minus_mw
    assert cut_mw[first] < cut_mw[0] / 10

    for times, step in ((july, first), (july.tz_localize("UTC"), first - 5), (range(6), 0)):
        block = battery_block(bank.batteries, times)
        assert [-u.lb for u in block.u.values()] == pytest.approx(cut_mw[step : step + 6])

    network = pypsa.Network(snapshots=july)
    network.add("Bus", "town")
    add_battery(network, bank, "town")
    least_mw = network.links_t.p_min_pu["tcl 0"] * network.links.p_nom["tcl 0"]
    assert -least_mw.to_numpy() == pytest.approx(cut_mw[first : first + 6])

    at_rest = pd.Series(0.0, july)
    control = FleetControl(pandapower.networks.case14(), bank, at_rest)
    assert control.load_mw["6"].to_numpy() == pytest.approx(bank.baseline_mw[first : first + 6])
    assert bank.follow(at_rest).power_kw @ bank.fleet.count / 1e3 == pytest.approx(
        control.load_mw["6"].to_numpy()
    )


@pytest.mark.slow
def test_hosts_on_other_dates_are_refused_unless_the_step_is_given(winter_and_summer):
    autumn = pd.date_range("2030-10-01", periods=6, freq="h")
    with pytest.raises(eg.InputError, match="covers 01 Jan"):
        battery_block(winter_and_summer, autumn)
    with pytest.warns(eg.DataWarning, match="first_step is 0, whatever the dates"):
        battery_block(winter_and_summer, autumn, first_step=0)
    with pytest.raises(eg.InputError, match="29 February"):
        battery_block(winter_and_summer, pd.date_range("2028-02-28", periods=72, freq="h"))


def test_a_days_bank_stands_for_another_whole_day_only_with_a_warning():
    weather = eg.read_weather("greensboro", 60, day="07-09")
    bank = eg.causal_bank(eg.example_fleet(), step_minutes=60, weather=weather)
    with pytest.warns(eg.DataWarning, match="paired in their order"):
        battery_block(bank, pd.date_range("2030-01-01", periods=24, freq="h"))
    with pytest.raises(eg.InputError, match="covers 09 Jul"):
        battery_block(bank, pd.date_range("2030-07-09 05:00", periods=24, freq="h"))


@pytest.mark.slow
def test_a_named_day_begins_at_midnight_in_the_prices_own_year(cli, tmp_path):
    """On 9 March, 2020 has daylight saving, and the typical year's 2001 has not."""
    hours = pd.date_range("2020-03-07", periods=120, freq="h", tz="UTC")
    pd.Series(30.0, hours.rename("time"), name="price_per_mwh").to_csv(tmp_path / "p.csv")
    assert cli("devices", "water-heater=100", "--rows", 2, "--out", "f.csv")[0] == 0
    given = ["--weather", "greensboro", "--prices", "p.csv", "--timezone", "America/New_York"]
    assert (
        cli("offer", "f.csv", *given, "--day", "03-09", "--step-minutes", 60, "--out", "o")[0] == 0
    )
    assert pd.read_csv(tmp_path / "o" / "schedule.csv").time[0].startswith("2020-03-09 00:00")
