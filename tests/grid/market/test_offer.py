"""Held power, savings and peaks, against the bank's own controller and plain LPs."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import esbm_grid as eg
from esbm_grid.market.arbitrage import cheapest
from esbm_grid.market.buy_back import BuyBack
from esbm_grid.model.bounds import StoreBounds, bounds_of
from helpers import REFERENCE, reference_fleet
from weather import WeatherRooms, mixed_fleet


def state_rows(profile):
    """A·U ≤ b and the bounds, for U laid out battery by battery."""
    steps, size = profile.up.shape
    states = np.zeros((size * steps, size * steps))
    for k, t in np.ndindex(size, steps):
        row = k * steps + t
        states[row] = profile.gamma[t, k] * states[row - 1] * (t > 0)
        states[row, row] = profile.delta[t, k]
    room = np.r_[profile.high.T.ravel(), -profile.low.T.ravel()]
    return np.vstack([states, -states]), room, np.c_[-profile.down.T.ravel(), profile.up.T.ravel()]


@pytest.fixture(scope="module")
def summer():
    weather = eg.read_weather("greensboro", 30, "07-09")
    return weather, eg.offer(mixed_fleet(0), weather=weather, batteries=3, step_minutes=30)


@pytest.mark.slow
def test_each_held_power_is_delivered_and_no_more_can_be(summer):
    weather, found = summer
    for event in found.held.dropna().sample(25, random_state=0).itertuples():
        when = {"start": event.step, "direction": event.direction, "prepared": event.prepared}
        schedule = eg.held_schedule(found.bank, event.duration_h, **when)
        sign, steps = 1 if event.direction == "add" else -1, max(round(2 * event.duration_h), 1)
        split, rooms = found.bank.follow(schedule), WeatherRooms(found.bank.fleet, 30)
        for (outdoor, sun), u_kw in zip(weather.to_numpy(), split.u_kw, strict=False):
            assert rooms.step(outdoor, sun, u_kw)[1] <= 1e-6
        during = slice(event.step, event.step + steps)
        assert split.delivered_mw[during] == pytest.approx(sign * event.held_mw, abs=1e-6)
        after = -sign * split.delivered_mw[during.stop :]
        assert after.max(initial=0) == pytest.approx(event.rebound_mw, abs=1e-6)
        a, b, bounds = state_rows(bounds_of(found.bank, 30, during.stop))
        if not event.prepared:
            bounds[np.tile(np.arange(during.stop) < event.step, 3)] = 0
        totals, more = np.tile(np.eye(during.stop)[during], 3), 1.01 * event.held_mw + 1e-6
        assert linprog(0 * a[0], a, b, totals, [sign * more] * steps, bounds).status == 2


@pytest.mark.parametrize("hours", [0.25, 1, 4])
def test_one_percent_more_is_refused_by_the_bank(hours):
    bank = eg.causal_bank(reference_fleet("diverse-300"))
    event = np.full(int(np.ceil(6 * hours)), -eg.held_power(bank, hours))
    assert bank.follow(event).undelivered_mwh < 1e-9
    with pytest.raises(eg.InstructionError):
        bank.follow(1.01 * event)


def test_a_rebound_that_the_period_cuts_off_is_unknown_and_not_zero(summer):
    last = summer[1].held.query("hour == 23 and direction == 'shed' and duration_h == 1")
    assert (last.held_mw > 0).all() and last.query("not prepared").rebound_mw.isna().all()


@pytest.mark.parametrize("seed", range(8))
def test_the_cheapest_schedule_is_that_of_an_lp(seed):
    rng = np.random.default_rng(seed)
    up, down, kept = rng.uniform(0, 2, (3, 30, 2)) * (rng.random((3, 30, 2)) > 0.1)
    room, prices = np.ones((30, 2)), rng.normal(30, 40, 30)
    profile = StoreBounds(up, down, -room, room * rng.uniform(0, 2), 1 - kept / 4, room / 2)
    a, b, bounds = state_rows(profile)
    b[[89, 119]] = 0  # it ends with X ≥ 0
    power = cheapest(profile, prices).T.ravel()
    assert (a @ power <= b + 1e-9).all()
    assert np.tile(prices, 2) @ power == pytest.approx(
        linprog(np.tile(prices, 2), a, b, bounds=bounds).fun
    )


@pytest.mark.slow
def test_the_benchmark_day_from_the_command(cli, tmp_path):
    files = [REFERENCE / "diverse-300.csv", "--prices", REFERENCE / "prices.csv", "--out", "o"]
    status, out, _ = cli(
        "offer", *files, "--weather", "greensboro", "--day", "07-09", "--batteries", 16, "--json"
    )
    answer, fleet = json.loads(out), reference_fleet("diverse-300")
    assert (status, round(answer["devices_saving"])) == (0, 1932)
    assert 0.9 <= answer["saving"] / 1932 < 1
    schedule, power = (
        pd.read_csv(tmp_path / "o" / name) for name in ("schedule.csv", "power_kw.csv")
    )
    drawn = power.iloc[:, 2:].to_numpy() @ fleet.count / 1e3 - schedule.baseline_mw
    assert -drawn @ schedule.price_per_mwh / 6 == pytest.approx(answer["saving"], rel=1e-4)
    assert eg.load(tmp_path / "o" / "bank.json").steps == 144


@pytest.mark.slow
def test_each_months_lowest_peak_and_bill(cli, tmp_path):
    times = pd.date_range("2026-07-30", periods=96, freq="h")
    load = 30 + 8 * np.sin((np.arange(96) - 9) * np.pi / 12) ** 9 + np.arange(96) / 20
    pd.DataFrame({"time": times, "load (kW)": 1e3 * load}).to_csv(
        tmp_path / "load.csv", index=False
    )
    given = ["--load", "load.csv", "--demand-charge", 12, "--prices", REFERENCE / "prices.csv"]
    options = [
        "--step-minutes",
        60,
        "--batteries",
        2,
        "--weather",
        "greensboro",
        "--json",
        "--out",
        "o",
    ]
    bills = json.loads(cli("offer", REFERENCE / "four-arrays.csv", *given, *options)[1])["bills"]
    profile = bounds_of(eg.load(tmp_path / "o" / "bank.json"), 60, 96)
    prices = np.tile(pd.read_csv(REFERENCE / "prices.csv").iloc[:, 1], 2)
    assert [bill["month"] for bill in bills] == ["2026-07", "2026-08"]
    for bill, month in zip(bills, (slice(0, 48), slice(48, 96)), strict=True):
        a, b, bounds = state_rows(profile[month])
        b[47::48] = 0
        a = np.block([[a, np.zeros((len(a), 1))], [np.tile(np.eye(48), 2), -np.ones((48, 1))]])
        least = linprog(np.eye(97)[-1], a, np.r_[b, -load[month]], bounds=[*bounds, (0, None)]).fun
        assert bill["peak_after_mw"] == pytest.approx(least) and least < load[month].max() - 0.5
        assert bill["bill_before"] == pytest.approx(12e3 * load[month].max() + prices @ load[month])


def test_without_prices_a_peak_is_cut_and_little_else_is_moved():
    load = np.r_[np.full(40, 30.0), 36, 36, np.full(30, 30.0)]
    found = eg.offer(reference_fleet("four-arrays"), load_mw=load, demand_charge=10, batteries=2)
    after = load + found.devices.delivered_mw
    assert found.bills.bill_after.item() == pytest.approx(1e4 * after.max()) and after.max() < 30.5
    assert np.abs(after - load)[:10].max() < 0.5 and found.saving is None


def test_from_a_head_count_to_a_report_in_which_names_stay_text(cli, tmp_path):
    assert cli("devices", "room-ac=50", "refrigerator=7", "--rows", 2)[0] == 0
    assert "exists already" in cli("devices", "room-ac=50")[2]
    table = pd.read_csv(tmp_path / "fleet.csv")
    assert table["count"].sum() == 57
    table.assign(id=["=1+1", "<b>", "a,b", "a,b"]).to_csv(tmp_path / "fleet.csv", index=False)
    assert "any hour" in cli("offer", "fleet.csv", "--out", "o")[1]
    assert list(pd.read_csv(tmp_path / "o" / "power_kw.csv"))[1:4] == ["'=1+1", "<b>", "a,b"]
    assert "a,b" in (tmp_path / "o" / "report.html").read_text(encoding="utf-8")  # in the warning


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--day", "07-09"], "--day needs"),
        (["--weather", "greensboro", "--day", "July"], "write a date"),
        (["--step-minutes", 0.001], "from 1 to 1,440"),
        (["--demand-charge", 9], "needs --load"),
        (["--weather", "nowhere.epw"], "no such file"),
        (["--weather", "greensboro", "--day", "12-31", "--days", 2], "is needed"),
    ],
)
def test_bad_options_get_one_message(cli, arguments, message):
    status, _, error = cli("offer", REFERENCE / "four-arrays.csv", *arguments)
    assert status == 2 and message in error


@pytest.mark.slow
def test_a_tariff_follows_the_clock_when_it_changes():
    weather = eg.read_weather("greensboro", 60, "03-31", days=3, timezone="America/New_York")
    found = eg.offer(
        eg.sample_fleet(5, mode="heating"), weather=weather, step_minutes=60,
        prices=eg.read_prices(REFERENCE / "prices.csv", step_minutes=60, times=weather.index),
    )  # fmt: skip
    assert len(weather) == 71 and set(
        found.held.time[found.prices[found.held.step] == 160].dt.hour
    ) == {18}


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("hour,price,Remarks", "{hour}.0,{price},fine"),
        ("Hour Ending;ct/kWh", "{ending};{cents}"),
        ("hour,price", "{ending},{price}"),
        ("time,price", "{hour:02}:00,{price}"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_tariffs_as_people_write_them(tmp_path, header, line):
    rows = [line.format(hour=h, ending=h + 1, price=20 + 10 * h, cents=2 + h) for h in range(24)]
    (tmp_path / "p.csv").write_text("\n".join([header, *rows]))
    assert eg.read_prices(tmp_path / "p.csv", step_minutes=60).tolist() == list(range(20, 260, 10))


@pytest.mark.parametrize("starts", [[7, 16, 21], ["07:00", "16:00", "21:00"]])
def test_a_time_of_use_tariff_lasts_from_line_to_line(starts):
    tariff = pd.DataFrame({"hour": starts, "price": [50, 120, 20]})
    expected = [20] * 7 + [50] * 9 + [120] * 5 + [20] * 3
    assert eg.read_prices(tariff, step_minutes=60).tolist() == expected
    with pytest.raises(eg.InputError, match="start once"):
        eg.read_prices(tariff.iloc[[0, 1, 1]])


def test_a_row_can_buy_back_at_its_rating_less_its_baseline():
    fleet = reference_fleet("four-arrays")
    bank = eg.causal_bank(fleet, weather=[30] * 6 + [33] * 6)
    baseline_kw = (33 - fleet.setpoint_c) / (fleet.r_th * fleet.cop)
    assert BuyBack(bank, 12).most_kw == pytest.approx(fleet.p_rated_kw - baseline_kw)
