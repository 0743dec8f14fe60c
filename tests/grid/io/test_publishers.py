"""Series in real publishers' layouts, with invented numbers."""

import warnings

import numpy as np
import pandas as pd
import pytest

import esbm_grid as eg
from helpers import INPUTS

CHICAGO = {"timezone": "America/Chicago"}


def read(source, column=None, **options):
    """The series, and all that was said about it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        series = eg.read_series(source, column, **{"step_minutes": 60, **options})
    return series, " ".join(str(each.message) for each in caught)


def table(tmp_path, header, rows):
    (tmp_path / "s.csv").write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return tmp_path / "s.csv"


@pytest.mark.parametrize(
    ("name", "column", "options", "first", "values", "said"),
    [
        ("hour_ending", "NORTH", {"day": "2023-05-14"}, "2023-05-14", range(200, 224), "the end"),
        (
            "hour_ending_dst_suffix",
            "NORTH",
            {"day": "2023-11-05", **CHICAGO},
            "2023-11-05",
            range(200, 225),
            "the end",
        ),
        (
            "hour_ending_spring",
            "NORTH",
            {"day": "2023-03-12", **CHICAGO},
            "2023-03-12",
            range(200, 223),
            "the end",
        ),
        ("mwh_quarter_hour", "Last [MWh]", {}, "2023-05-14", [4601, 6201], "turned into MW"),
        (
            "utc_beside_local",
            "electricity",
            {"day": "2023-07-14", "timezone": "Europe/Amsterdam"},
            "2023-07-14",
            range(24),
            "",
        ),
        ("utc_beside_local", None, {"day": "2023-07-14"}, "2023-07-14", range(24), ""),
        ("range_stamps", "Load [MW]", {}, "2023-05-14", range(200, 206), ""),
        (
            "empty_skipped_hour",
            "load",
            {"day": "2023-03-27", "timezone": "Europe/Zurich"},
            "2023-03-27",
            range(200, 224),
            "",
        ),
        ("date_start_end", "Last", {}, "2023-05-14", np.arange(1000.5, 1501, 100), ""),
        ("date_hour", "Demand", {}, "2023-05-14", range(200, 224), "hours 1 to 24"),
        (
            "one_row_per_zone",
            "Load",
            {"where": {"Name": "east"}},
            "2023-05-14",
            range(100, 104),
            "",
        ),
        (
            "year_month_day_hour_minute",
            "Power",
            {"step_minutes": 10},
            "2023-05-14",
            np.repeat(range(10, 16), 3),
            "",
        ),
    ],
)
def test_sample_files(name, column, options, first, values, said):
    series, words = read(INPUTS / f"{name}.csv", column, **options)
    assert series.to_numpy() == pytest.approx(list(values))
    assert series.index[0] == pd.Timestamp(first)
    assert said in words if said else not words


def test_pandas_objects_with_a_time_index():
    frame = pd.read_csv(INPUTS / "hourly_for_frame.csv", index_col=0, parse_dates=True)
    frame = frame.rename_axis(None)
    zoned, text = frame.tz_localize("Asia/Tokyo"), frame.set_axis(frame.index.astype(str))
    for source in (frame, frame.mw, frame.mw.rename(None), frame.to_period("h"), zoned, text):
        series = eg.read_series(source, step_minutes=10)
        assert list(series) == list(np.repeat(range(200, 206), 6))
        assert series.index[0] == pd.Timestamp("2023-05-14")


def test_rows_of_other_zones_are_never_called_duplicates():
    with pytest.raises(eg.InputError, match="each 'Name'.*EAST, WEST.*where") as refusal:
        read(INPUTS / "one_row_per_zone.csv", "Load")
    assert "Remove" not in str(refusal.value)
    with pytest.raises(eg.InputError, match="set timezone") as refusal:
        read(INPUTS / "hour_ending_dst_suffix.csv", day="2023-11-05")
    assert "Remove" not in str(refusal.value)


def test_each_conclusion_has_its_option():
    late, said = read(INPUTS / "hour_ending.csv", stamps="start", day="2023-05-14")
    assert (list(late[:2]), said) == ([123, 200], "")
    assert read(INPUTS / "mwh_quarter_hour.csv", energy=False)[0].iloc[0] == 1150.25
    assert read(INPUTS / "range_stamps.csv", energy=True, step_minutes=30)[0].iloc[0] == 200
    local, _ = read(INPUTS / "utc_beside_local.csv", "electricity", time_columns=["time"])
    assert local.index[0] == pd.Timestamp("2023-07-13 22:00")


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("$/MWh", 5),
        ("price_per_mwh", 5),
        ("Day-ahead [EUR/MWh]", 5),
        ("eur_mwh", 5),
        ("use_kwh", 20),
    ],
)
def test_a_price_is_not_an_energy(tmp_path, header, value):
    rows = [f"2023-05-14 00:{minute:02},5" for minute in (0, 15, 30, 45)]
    assert list(read(table(tmp_path, f"time,{header}", rows))[0]) == [value]


AUTUMN = pd.date_range("2023-11-05", periods=25, freq="h", tz="America/New_York")
EASTERN = {"day": "2023-11-05", "timezone": "America/New_York"}
HALVES = pd.date_range("2023-05-14 00:30", periods=48, freq="30min")
LAYOUTS = {
    "PJM": (
        "datetime_beginning_utc,datetime_beginning_ept,mw",
        [
            f"{t.tz_convert('UTC'):%m/%d/%Y %I:%M:%S %p},{t:%m/%d/%Y %I:%M:%S %p},{n}"
            for n, t in enumerate(AUTUMN)
        ],
        {"day": "2023-11-05", "date_order": "mdy"},
        25,
    ),
    "EIA-930": (
        "Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,mw",
        [
            f"11/05/2023,{n + 1},{t:%Y-%m-%d %H:%M},{t.tz_convert('UTC'):%Y-%m-%d %H:%M},{n}"
            for n, t in enumerate(AUTUMN + pd.Timedelta(hours=1))
        ],
        EASTERN,
        25,
    ),
    "CAISO": (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,mw",
        [
            f"{t:%FT%T}-00:00,{t + pd.Timedelta(hours=1):%FT%T}-00:00,2023-11-05,{n + 1},{n}"
            for n, t in enumerate(AUTUMN.tz_convert("UTC"))
        ][::-1],
        EASTERN,
        25,
    ),
    "AEMO": (
        "REGION,SETTLEMENTDATE,mw,PERIODTYPE",
        [f"NSW1,{t:%Y/%m/%d %H:%M:%S},{n // 2},TRADE" for n, t in enumerate(HALVES)],
        {"day": "2023-05-14"},
        24,
    ),
    "SPP": (
        "Interval,GMTIntervalEnd,mw",
        [
            f"{t:%m/%d/%Y %H:%M:%S},{t.tz_convert('UTC'):%m/%d/%Y %H:%M:%S},{n}"
            for n, t in enumerate(AUTUMN + pd.Timedelta(hours=1))
        ],
        EASTERN,
        25,
    ),
    "NESO": (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,mw",
        [f"29-OCT-2023,{n + 1},{n // 2}" for n in range(50)],
        {"day": "2023-10-29", "timezone": "Europe/London"},
        25,
    ),
    "GME, spring": (
        "Data,Ora,mw",
        [
            *(f"26/03/2023,{n + 1},{n}" for n in range(23)),
            *(f"27/03/2023,{n + 1},9" for n in range(24)),
        ],
        {"day": "2023-03-26", "timezone": "Europe/Rome"},
        23,
    ),
    "ERCOT, quarter hours": (
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,mw",
        [f"05/14/2023,{n // 4 + 1},{n % 4 + 1},N,{n // 4}" for n in range(96)],
        {"day": "2023-05-14"},
        24,
    ),
    "NASA POWER": (
        "YEAR,MO,DY,HR,mw",
        [f"2023,5,14,{n},{n}" for n in range(24)],
        {"day": "2023-05-14"},
        24,
    ),
    "PVGIS": ("time,mw", [f"20230514:{n:02}00,{n}" for n in range(24)], {"day": "2023-05-14"}, 24),
    "hours to 25": ("Date,Hour,mw", [f"2023-11-05,{n + 1},{n}" for n in range(25)], EASTERN, 25),
    "hour 25 in its place": (
        "Date,HE,mw",
        [f"2023-11-05,{h},{n}" for n, h in enumerate([1, 2, 25, *range(3, 25)])],
        EASTERN,
        25,
    ),
    "zone abbreviations": (
        "time,mw",
        [f"{t:%Y-%m-%d %H:%M %Z},{n}" for n, t in enumerate(AUTUMN)],
        {"day": "2023-11-05"},
        25,
    ),
    "ranges of the day": (
        "Date,Hours,mw",
        [f"14.05.2023,{n:02}:00-{n + 1:02}:00,{n}" for n in range(24)],
        {"day": "2023-05-14"},
        24,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_other_publishers(tmp_path, name):
    header, rows, options, hours = LAYOUTS[name]
    series, _ = read(table(tmp_path, header, rows), "mw", **options)
    assert series.to_numpy() == pytest.approx(range(hours))
    assert series.index[0] == pd.Timestamp(options["day"])


def test_hours_across_the_page(tmp_path):
    header = "MARKET_DAY,Node," + ",".join(f"HE{hour:02}" for hour in range(1, 25))
    rows = [
        f"5/14/2023,{node}," + ",".join(str(n * k) for n in range(24))
        for k, node in enumerate("AB")
    ]
    series, _ = read(table(tmp_path, header, rows), where={"Node": "B"})
    assert (list(series), series.index[0]) == (list(range(24)), pd.Timestamp("2023-05-14"))


def test_what_the_data_do_not_settle_is_asked(tmp_path):
    with pytest.raises(eg.InputError, match="could start or end.*Set stamps"):
        read(table(tmp_path, "Date,Hour,mw", [f"2023-05-14,{n},5" for n in range(1, 7)]))
    with pytest.raises(eg.InputError, match="row 26.*set timezone"):
        read(table(tmp_path, *LAYOUTS["hours to 25"][:2]), day="2023-11-05")
    rows = [f"{t},1" for t in HALVES]
    assert "Set stamps" in read(table(tmp_path, "time,mw", rows))[1]


@pytest.mark.parametrize("bad", [0, 10, 23, 24, 30, 47, 48, 71])
def test_a_bad_stamp_matters_only_in_the_period(tmp_path, bad):
    stamps = list(pd.date_range("2023-05-13", periods=72, freq="h").astype(str))
    stamps[bad] = "VALUE?"
    path = table(tmp_path, "time,mw", [f"{t},{n}" for n, t in enumerate(stamps)])
    if not 24 <= bad < 48:
        assert list(read(path, day="2023-05-14")[0]) == list(range(24, 48))
    for day in (None, "2023-05-14") if 24 <= bad < 48 else (None,):
        with pytest.raises(eg.InputError, match=f"row {bad + 2}, column 'time': 'VALUE"):
            read(path, day=day)


def test_a_file_that_ignores_daylight_saving_is_noticed_on_any_day(tmp_path):
    rows = [f"{t},1" for t in pd.date_range("2023-03-26", periods=72, freq="h")]
    _, said = read(table(tmp_path, "time,mw", rows), day="2023-03-28", timezone="Europe/Berlin")
    assert "written_in" in said


@pytest.mark.parametrize("label", ["Total", "Summe", ""])
def test_a_row_of_units_and_a_row_of_totals(tmp_path, label):
    rows = [",MWh", *(f"2023-05-14 00:{m:02},2" for m in (0, 15, 30, 45)), f"{label},8"]
    series, said = read(table(tmp_path, "time,load", rows))
    assert (list(series), "row 7: is a total" in said, "into MW" in said) == ([8], True, True)
