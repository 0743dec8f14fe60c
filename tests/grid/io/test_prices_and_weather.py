"""Files in publishers' layouts and as people type them, each with its right value."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import esbm_grid as eg
from helpers import INPUTS, write

JULY = ["--day", "2025-07-09"]
LOCAL_WEATHER = ["--weather", INPUTS / "weather-local.csv", *JULY]
PEAK_AT_FOUR = [80] * 16 + [300] * 5 + [80] * 3
pytestmark = pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")


def said(read, *arguments, **options):
    """What a reader returns, and all its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return read(*arguments, **options), " ".join(str(each.message) for each in caught)


def prices(source, column=None, **options):
    source = INPUTS / source if isinstance(source, str) else source
    return eg.read_prices(source, column, **{"step_minutes": 60, **options})


def weather(name, minutes=30, **options):
    return eg.read_weather(INPUTS / name, minutes, **options)


@pytest.fixture
def offer(cli, monkeypatch):
    """Runs the command, and returns the offer that it made, or else its error."""
    made, real = [], eg.offer
    monkeypatch.setattr(eg, "offer", lambda *a, **k: made.append(real(*a, **k)) or made[-1])

    def run(*arguments, fleet="fleet-ac.csv"):
        small = ["--step-minutes", 60, "--batteries", 1, "--json"]
        status, out, error = cli("offer", INPUTS / fleet, *small, *arguments)
        run.warnings = "" if status else " ".join(json.loads(out)["warnings"])
        return error if status else made[-1]

    return run


def peak_hour(found):
    return found.bank.times[found.bank.baseline_mw.argmax()].hour


def by_hour(found):
    return dict(zip(found.schedule_mw.index.hour, found.prices, strict=True))


def test_title_rows_state_the_zone(offer):
    file = INPUTS / "zone-openmeteo-gmt-west.csv"
    assert peak_hour(offer("--weather", file, *JULY, "--timezone", "America/Phoenix")) == 15
    assert "timezone" in offer("--weather", file, *JULY, "--prices", INPUTS / "tariff-local.csv")


def test_prices_in_gmt_meet_local_weather(offer):
    given = [*LOCAL_WEATHER, "--prices", INPUTS / "zone-caiso-gmt.csv", "--price-column", "MW"]
    for more in ([], ["--timezone", "America/Los_Angeles"]):
        hourly = by_hour(offer(*given, *more))
        assert max(hourly, key=hourly.get) == 18
    only_gmt = ["--read", "prices.time_columns=INTERVALSTARTTIME_GMT"]
    assert "--timezone" in offer(*given, *only_gmt)


def test_a_local_column_beside_gmt_is_the_clock(offer):
    file = INPUTS / "zone-lst-beside-gmt.csv"
    found = offer("--weather", file, "--day", "2025-07-19", "--prices", INPUTS / "tariff-local.csv")
    assert peak_hour(found) == 15 and by_hour(found)[16] == 300


@pytest.mark.parametrize("written_in", ["Etc/GMT-10", "UTC+10", None])
def test_australias_market_keeps_standard_time(written_in):
    zones = {"timezone": "Australia/Sydney", "written_in": written_in}
    found = prices("price-aemo.csv", "RRP", step_minutes=30, **zones)
    assert (found.max(), f"{found.idxmax():%H:%M}") == (300, "18:30")


def test_pvgis_says_when_its_sun_was_measured():
    sun = weather("epw-pvgis-offset.epw").ghi_w_m2
    middles = sun.index.hour + sun.index.minute / 60 + 0.25
    assert np.average(middles, weights=sun) == pytest.approx(12.5, abs=0.02)


def test_a_typical_year_fills_a_leap_day():
    found, words = said(weather, "epw-typical-leap.epw", 60, day="2028-02-28", days=2)
    assert (len(found), str(found.index[-1])) == (48, "2028-02-29 23:00:00")
    assert found.temperature_c[25:].tolist() == found.temperature_c[1:24].tolist()
    assert "no 29 February" in words


def test_a_plain_typical_year_is_one_year():
    found = weather("weather-typical-plain.csv", 60, day="01-31", days=2)
    assert list(found.index) == list(pd.date_range("2001-01-31", periods=48, freq="h"))


def test_daily_means_hold_no_afternoon(offer):
    offer("--weather", INPUTS / "weather-daily-means.csv", *JULY)
    assert "no hot afternoon" in offer.warnings
    assert weather("weather-daily-sunrise.csv").index[0] == pd.Timestamp("2025-07-07")


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("unit-ore.csv", 500, 1500), ("unit-p-per-kwh.csv", 90, 270), ("unit-central.csv", 80, 300)],
)
def test_units_of_price(name, least, most):
    assert sorted(set(prices(name))) == [least, most]


def test_prices_without_a_unit(offer):
    offer(*LOCAL_WEATHER, "--prices", INPUTS / "unit-none-dollars.csv")
    assert "0.08 to 0.3 looks like a price for each kWh" in offer.warnings
    assert "--read prices.unit=" in offer.warnings
    unit = ["--read", "prices.unit=$/kWh"]
    found = offer(*LOCAL_WEATHER, "--prices", INPUTS / "unit-none-dollars.csv", *unit)
    assert found.prices.tolist() == PEAK_AT_FOUR
    assert "names no unit" in said(prices, "unit-none-octopus-api.csv")[1]
    assert sorted(set(prices("unit-none-octopus-api.csv", unit="p/kWh"))) == [147, 357]


@pytest.mark.parametrize(("name", "most"), [("sun-kw.csv", 800), ("sun-mj.csv", 894)])
def test_units_of_sun(name, most):
    assert weather(name, 60).ghi_w_m2.max() == pytest.approx(most, abs=1)
    assert weather(name).ghi_w_m2.max() == pytest.approx(most, rel=0.015)


@pytest.mark.parametrize(
    ("name", "options", "least", "most"),
    [
        ("temp-camel-f.csv", {}, -15, -5),
        ("weather-pvgis-tmy.csv", {}, 0, 8),
        ("weather-sam.csv", {}, 22, 34),
        ("weather-isd-lite.txt", {}, 22, 34),
        ("weather-era5.csv", {}, 22, 34),
        ("weather-lcd.csv", {"unit": "F", "day": "2025-07-09"}, 22.2, 33.9),
        ("weather-dwd.txt", {"column": "TT_TU", "unit": "C", "written_in": "UTC"}, 22, 34),
        ("epw-no-sun.epw", {"sun_column": "none"}, 22, 34),
    ],
)
def test_temperatures_in_other_layouts(name, options, least, most):
    found = weather(name, **options).temperature_c
    assert (found.min(), found.max()) == pytest.approx((least, most), abs=0.1)


def test_zones_of_other_layouts():
    berlin = weather("weather-dwd.txt", 60, written_in="UTC", timezone="Europe/Berlin")
    assert berlin.temperature_c.idxmax() == pd.Timestamp("2025-07-09 17:00")
    assert weather("weather-sam.csv").attrs["first_utc"] == "2020-07-09 07:00:00"
    assert weather("weather-isd-lite.txt", timezone="UTC-5").index[0].hour == 19


def test_visual_crossing_and_era5(offer):
    file = INPUTS / "weather-visualcrossing-us.csv"
    assert weather(file).ghi_w_m2.max() > 100
    found = offer("--weather", file, "--read", "weather.unit=F", fleet="fleet-hp.csv")
    assert found.bank.forecast.weather.temperature_c.min() == pytest.approx(-10)

    file = INPUTS / "weather-era5.csv"
    outdoors = offer("--weather", file, *JULY, fleet="fleet-ac-sunny.csv").bank.forecast.weather
    assert (outdoors.temperature_c.min(), outdoors.temperature_c.max()) == pytest.approx((22, 34))
    assert outdoors.ghi_w_m2 == pytest.approx(pd.read_csv(file).ssrd[1:] / 3600)  # hours ending


def test_the_sun_of_pvlibs_frames_is_ghi():
    columns = {"temp_air": 20, "ghi_extra": 1300, "ghi_infrared": 400, "ghi": 500, "ghi_clear": 900}
    frame = pd.DataFrame(columns, index=pd.date_range("2025-07-09", periods=3, freq="h"))
    assert set(eg.read_weather(frame, 60).ghi_w_m2) == {500}
    assert "ghi_w_m2" not in eg.read_weather(frame.drop(columns="ghi"), 60)


def test_missing_sun_stops_only_a_fleet_that_needs_it(offer):
    assert peak_hour(offer("--weather", INPUTS / "epw-no-sun.epw")) in (14, 15)
    assert "9999" in offer("--weather", INPUTS / "epw-no-sun.epw", fleet="fleet-ac-sunny.csv")


@pytest.mark.parametrize("name", ["tariff-local.csv", "tariff-from-to.csv", "tariff-overlay.csv"])
def test_tariffs_with_start_and_end(name):
    assert prices(name).tolist() == PEAK_AT_FOUR


def test_an_overlay_is_an_exception_and_other_overlaps_are_named(tmp_path):
    found, words = said(prices, "tariff-overlay-2.csv")
    assert found.tolist() == [60] * 7 + [150] * 9 + [400] * 3 + [150] * 5
    assert "row 4, column 'start': overlaps row 3" in words
    with pytest.raises(eg.InputError, match="row 3.*overlaps row 2, at another price"):
        prices(write(tmp_path / "t.csv", "from,to,$/MWh\n0,17,80\n16,24,300\n"))
    with pytest.raises(eg.InputError, match="no line gives a price for 16:00"):
        prices(write(tmp_path / "t.csv", "from,to,$/MWh\n0,16,80\n17,24,300\n"))


def test_seasons_and_months(offer):
    with pytest.raises(eg.InputError, match="'winter' is a season whose months are not known"):
        prices("tariff-seasons.csv")
    seasons = ["--read", "prices.seasons.summer=Jun-Sep", "--read", "prices.seasons.winter=10-5"]
    found = offer(*LOCAL_WEATHER, "--prices", INPUTS / "tariff-seasons.csv", *seasons)
    assert found.prices.tolist() == [90] * 16 + [300] * 5 + [90] * 3

    given = ["--weather", "greensboro", "--prices", INPUTS / "tariff-months.csv"]
    assert offer(*given, "--day", "01-15").prices.tolist() == [60] * 6 + [220] * 4 + [90] * 14
    assert "in March" in offer(*given, "--day", "03-15")


@pytest.mark.parametrize(
    "text",
    [
        "days,from,to,cents/kWh\nall,00:00,24:00,8\nMon-Fri,4 PM,9 PM,30\n",
        "Day type;Hours;EUR/kWh\nweekdays;16:00-21:00;0,3\nweekdays;21:00-16:00;0,08\n"
        "Sat, Sun;0:00-24:00;0,08\n",
        "day,hour,$/MWh\nweekday,16,300\nweekday,21,80\nweekend,0,80\n",
        "day,start,end,$/MWh\nweekday,16:00,20:59,300\nweekday,21:00,15:59,80\nweekend,0:00,23:59,80\n",
    ],
)
def test_weekdays_and_weekends(tmp_path, text):
    file = write(tmp_path / "t.csv", text)
    assert prices(file, day="2025-07-11", days=2).tolist() == PEAK_AT_FOUR + [80] * 24  # a Friday
    with pytest.raises(eg.InputError, match="day with its year"):
        prices(file, times=eg.read_weather("greensboro", 60, "07-11"))


def test_a_column_that_is_not_understood_is_named(tmp_path):
    file = write(tmp_path / "t.csv", "Jahreszeit,hour,$/MWh\nWinter,6,200\nSommer,16,300\n")
    assert "Jahreszeit are not used" in said(prices, file)[1]


def test_a_tariff_of_the_utility_rate_database(tmp_path):
    peak = [0] * 16 + [1] * 5 + [0] * 3
    rate = {
        "label": "a",
        "energyratestructure": [[{"rate": 0.07, "adj": 0.01}], [{"rate": 0.3}]],
        "energyweekdayschedule": [peak if month in (6, 7) else [0] * 24 for month in range(12)],
        "energyweekendschedule": [[0] * 24] * 12,
        "flatdemandstructure": [[{"rate": 9}]],
    }
    file = write(tmp_path / "t.json", json.dumps({"items": [rate]}))
    found, words = said(prices, file, day="2025-07-11", days=2)
    assert found.tolist() == PEAK_AT_FOUR + [80] * 24 and "demand charges are not read" in words
    assert set(prices(file, day="2025-06-11")) == {80}

    tiered = rate | {"label": "b", "energyratestructure": [[{"rate": 0.1}, {"rate": 0.2}]] * 2}
    file = write(tmp_path / "t.json", json.dumps({"items": [rate, tiered]}))
    for options, remedy in (({}, "with where"), ({"where": {"label": "b"}}, "Set tier")):
        with pytest.raises(eg.InputError, match=remedy):
            prices(file, **options)
    assert set(prices(file, where={"label": "b"}, tier=2)) == {200}


@pytest.mark.parametrize(
    ("name", "column", "where", "hour", "dear", "usual"),
    [
        ("where-caiso.csv", "MW", "LMP_TYPE=LMP", 18, 200, 40),
        ("where-ercot.csv", "SettlementPointPrice", "SettlementPoint=HB_AAA", 17, 150, 30),
    ],
)
def test_one_node_of_many(offer, name, column, where, hour, dear, usual, tmp_path):
    fleet = tmp_path / "fleet.csv"
    pd.read_csv(INPUTS / "fleet-ac.csv").assign(ambient_c=32).to_csv(fleet, index=False)
    given = ["--prices", INPUTS / name, "--price-column", column]
    assert '--read "prices.where.' in offer(*given, fleet=fleet)
    found = offer(*given, "--read", f"prices.where.{where}", fleet=fleet)
    assert by_hour(found) == dict.fromkeys(range(24), usual) | {hour: dear}


def test_nord_pools_hours_and_its_unit_in_the_title():
    found, words = said(prices, "price-nordpool.csv", "SE1")
    assert (found.tolist(), words) == ([41.25 + hour for hour in range(24)], "")


def test_pandas_own_unnamed_index_is_the_time():
    load = eg.read_series(INPUTS / "load-unnamed-index.csv", step_minutes=60, to_mw=True)
    assert (len(load), load.max()) == (48, pytest.approx(0.5))
    file = INPUTS / "weather-unnamed-index.csv"
    assert len(eg.read_weather(file, 60)) == len(pd.read_csv(file))


def test_a_header_that_says_standard_time_is_believed():
    file = INPUTS / "weather-standard-time.csv"
    peak = eg.read_weather(
        file, day="2023-07-11", timezone="America/Toronto"
    ).temperature_c.idxmax()
    assert peak.strftime("%H:%M") == "15:50"


def test_a_zone_that_may_be_meant_loosely_or_lies_in_a_column_is_named():
    detroit = {"day": "2023-07-11", "timezone": "America/Detroit"}
    assert "EST" in said(prices, "prices-standard-time.csv", **detroit)[1]
    chicago = {"day": "2024-07-02", "column": "temperature (degC)", "timezone": "America/Chicago"}
    file = INPUTS / "weather-utc-offset-column.csv"
    assert "utc_offset" in said(eg.read_weather, file, 60, **chicago)[1]


@pytest.mark.parametrize("written_as", [int, float])
def test_a_column_that_counts_half_hours_is_the_time_of_day(tmp_path, written_as):
    table = pd.read_csv(INPUTS / "prices-half-hour-code.csv", dtype={"time_code": written_as})
    table.to_csv(tmp_path / "prices.csv", index=False)
    found = prices(tmp_path / "prices.csv", "price (JPY/kWh)", day="2025-06-03")
    assert found.tolist() == pytest.approx([9500] * 17 + [25000] * 3 + [9500] * 4)


def test_a_unit_in_its_own_column_and_unix_milliseconds(tmp_path):
    hours = pd.date_range("2025-07-09", periods=24, freq="h", tz="UTC")
    table = pd.DataFrame({"start_timestamp": hours.as_unit("ms").asi8, "price": 0.12})
    table.assign(unit="EUR/kWh").to_csv(tmp_path / "p.csv", index=False)
    found = prices(tmp_path / "p.csv", timezone="UTC")
    assert found.tolist() == pytest.approx([120] * 24) and found.index[5].hour == 5


def tariff(tmp_path, **changes):
    rate = json.loads((INPUTS / "urdb-fuel-adjustment.json").read_text())["items"][0]
    (tmp_path / "rate.json").write_text(json.dumps(rate | changes))
    return prices(tmp_path / "rate.json", day="2026-07-09")


def test_a_tariff_is_read_whole_wherever_it_lies_and_however_its_numbers_are_written(tmp_path):
    assert sorted(set(tariff(tmp_path).round(6))) == [110, 210]
    assert prices("urdb-in-reopt-scenario.json", day="2026-07-09").nunique() == 2
    loose = {
        "energyweekdayschedule": [[1.0] * 24] * 12,
        "energyratestructure": [[{"rate": "0.06"}], [{"rate": "0.2"}]],
    }
    assert tariff(tmp_path, **loose).tolist() == pytest.approx([250] * 24)
    assert "carbonlevy is not understood" in said(tariff, tmp_path, carbonlevy=0.02)[1]


@pytest.mark.parametrize(
    ("tier", "message"), [({"unit": "kWh"}, "has no rate"), ({"rate": np.inf}, "Infinity")]
)
def test_a_period_without_a_sound_rate_is_refused(tmp_path, tier, message):
    with pytest.raises(eg.InputError, match=f"period 1.*{message}"):
        tariff(tmp_path, energyratestructure=[[{"rate": 0.06}], [tier]])
