"""Tables of periods, stamps and stated units, as their publishers write them."""

import numpy as np
import pandas as pd
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from helpers import write


def test_title_rows_give_each_column_its_own_zone_and_unit(tmp_path, recwarn):
    hours = pd.date_range("2022-01-04", periods=48, freq="h")
    rows = [f"{t},{t + pd.Timedelta(hours=2)},{700 + 900 * (t.hour == 9)}\n" for t in hours]
    titles = "# Units: time in UTC, local_time in Etc/GMT-2, electricity in kW\n"
    file = write(tmp_path / "n.csv", titles + "time,local_time,electricity\n" + "".join(rows))
    wind = eg.read_series(file, step_minutes=60, day="01-05", timezone="Europe/Athens", to_mw=True)
    assert (wind.idxmax().hour, wind.max()) == (11, pytest.approx(1.6)) and not recwarn


@pytest.mark.filterwarnings("ignore:.*end of its interval")
@pytest.mark.parametrize("periods", [24, 48, 96, 288])
@pytest.mark.parametrize("header", ["from 1", "from 0", "clock"])
def test_a_row_a_day_with_a_column_for_each_period(tmp_path, periods, header):
    starts = pd.date_range("2023-06-01", periods=periods, freq=f"{1440 // periods}min")
    first = int(header == "from 1")
    names = starts.strftime("%H:%M") if header == "clock" else range(first, periods + first)
    table = pd.DataFrame(np.outer([1, 2], 10 + 5 * (starts.hour == 7)), columns=names)
    table.insert(0, "Date", ["2023-06-01", "2023-06-02"])
    table.to_csv(tmp_path / "wide.csv", index=False)
    series = eg.read_series(tmp_path / "wide.csv", step_minutes=60, day="2023-06-02")
    assert series.tolist() == [20] * 7 + [30] + [20] * 16
    with pytest.warns(eg.DataWarning, match="only one of them"):
        eg.read_series(tmp_path / "wide.csv", str(names[3]), day="2023-06-02")


def test_periods_that_are_no_whole_day_are_named_and_the_remedy_works():
    table = pd.DataFrame(np.outer([1, 2], np.arange(24)), columns=np.arange(1.0, 25))
    table.insert(0, "Date", ["2023-06-01", "2023-06-02"])
    options = {"step_minutes": 60, "day": "2023-06-01", "stamps": "end"}
    with pytest.raises(eg.InputError, match="23 numbered columns that are not a whole day"):
        eg.read_series(table.rename(columns={7.0: "seven"}), **options)
    assert eg.read_series(table, **options).tolist() == list(range(24))


def test_numbered_columns_beside_times_of_day_are_places():
    times = pd.date_range("2023-06-01", periods=30, freq="h")
    table = pd.DataFrame(np.tile(np.arange(24.0), (30, 1)), times, range(1, 25))
    assert eg.read_series(table, "5", step_minutes=60).tolist() == [4] * 30


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: f"1/{t.day}/2024 {(t.hour - 1) % 12 + 1} {'ap'[t.hour // 12]}.m. CST",
        lambda t: f"1/{t.day}/2024 {(t.hour - 1) % 12 + 1} {'ap'[t.hour // 12]}.m. EST",
        lambda t: f"{t:%Y%m%d} {t.hour}:00",
    ],
)
def test_hours_without_minutes_or_without_a_leading_zero(tmp_path, stamp):
    hours = pd.date_range("2024-01-21", periods=48, freq="h")
    rows = "".join(f"X,{stamp(t)},{t.hour}\n" for t in hours)
    file = write(tmp_path / "s.csv", "Region,Timestamp,Demand\n" + rows)
    assert eg.read_series(file, step_minutes=60, day="2024-01-22").tolist() == list(range(24))


def test_a_repeated_hour_that_stands_once_is_named_and_its_remedy_works():
    times = pd.date_range("2022-10-30", periods=48, freq="30min")
    once = pd.DataFrame({"time": times.astype(str), "wind": np.arange(48.0)})
    options = {"step_minutes": 30, "day": "2022-10-30", "timezone": "Europe/Dublin"}
    with pytest.raises(eg.InputError, match=r"clocks went back after .* 01:30.*a second time"):
        eg.read_series(once, **options)
    twice = pd.concat([once[:4], once[2:]], ignore_index=True)
    assert eg.read_series(twice, **options).tolist()[:7] == [0, 1, 2, 3, 2, 3, 4]


@pytest.mark.filterwarnings("ignore:.*is taken to convert it")
@pytest.mark.parametrize(
    ("more", "load_mw"),
    [({}, 0.3), ({"scale": 0.001}, 0.3), ({"scale": 0.5}, 150), ({"scale": 2, "unit": "kW"}, 0.6)],
)
def test_a_headers_unit_holds_in_a_case_unless_scale_converts_it(tmp_path, more, load_mw):
    file = write(tmp_path / "load.csv", "load_kw\n300\n320\n")
    settings = {"load": {"file": file, **more}, "fleets": [], "models": [], "time.steps": 2}
    assert ed.check_case("letter", settings).system.load_mw[0] == pytest.approx(load_mw)


def test_true_is_no_rating():
    with pytest.raises(eg.InputError, match="not true or false"):
        ed.load_case("letter", {"network.rating_mw": {"1-2": True}})
