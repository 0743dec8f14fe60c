"""What a schedule really saves, on rooms that share no code with the product."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import esbm_grid as eg
from weather import WeatherRooms, exact_breach, mixed_fleet, real_fleet, worst_breach

TOWN = eg.typical_fleet({"central-ac": 5000, "water-heater": 2000}, rows=20)
HEAVY = eg.read_fleet(
    eg.typical_fleet({"central-ac": 5000}, rows=20).to_frame().assign(c_th=10, r_th=3)
)


def tariff(hours, prices):
    table = pd.DataFrame({"hour": hours, "price_per_mwh": prices})
    return eg.read_prices(table, step_minutes=30)


def offered(fleet, day, prices, **options):
    weather = eg.read_weather("greensboro", 30, day)
    return weather, eg.offer(fleet, weather=weather, prices=prices, step_minutes=30, **options)


def bill_of_a_week(fleet, weather, prices, u_kw):
    """Each midnight, the thermostats take over the rooms as they are, debts and all."""
    rooms, bill = WeatherRooms(fleet, 30), 0.0
    for _ in range(7):
        rooms.alone = rooms.steered
        for (outdoor, sun), price, moved in zip(weather.to_numpy(), prices, u_kw, strict=True):
            own, _ = rooms.step(outdoor, sun, moved)
            bill += price * (own + moved) @ fleet.count / 1e3 / 2
    return bill


@pytest.mark.slow
@pytest.mark.parametrize("day", ["07-09", "06-15"])
@pytest.mark.parametrize(
    ("fleet", "prices"),
    [(TOWN, tariff([0, 7, 16, 20], [20, 35, 140, 50])), (HEAVY, tariff([16, 21], [150, 100]))],
    ids=["town", "heavy"],
)
def test_a_week_saves_seven_days(fleet, prices, day):
    weather, found = offered(fleet, day, prices)
    u_kw = found.devices.u_kw
    saved = bill_of_a_week(fleet, weather, prices, 0 * u_kw) - bill_of_a_week(
        fleet, weather, prices, u_kw
    )
    assert saved == pytest.approx(7 * found.saving, rel=0.05)
    assert 0 < found.share <= 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*baseline alone can overload")
@pytest.mark.parametrize("seed", range(8))
def test_every_wish_is_kept_with_lines_schedules_and_forecast_error(seed):
    rng, fleet = np.random.default_rng(seed), mixed_fleet(seed)
    prices = rng.uniform(-10, 200, 12).repeat(4)
    day = ("06-15", "09-12", "05-30")[seed % 3]
    baseline = eg.causal_bank(
        fleet, 1, 30, weather=eg.read_weather("greensboro", 30, day)
    ).baseline_mw
    most = np.maximum(baseline * 1.1, 0.3)[:, None] + 1
    line = eg.LineLimits(("head",), fleet.buses, [[1, 1, 1]], 0 * most, most)
    wishes = {"shift_only": bool(seed & 1), "no_new_peak": bool(seed & 2)}
    more = {"limits": line, "weather_error_c": 0.3} if seed & 4 else {}
    weather, found = offered(fleet, day, prices, **wishes, **more)

    rooms, drawn, stored_c = WeatherRooms(fleet, 30), [], []
    for (outdoor, sun), u_kw in zip(weather.to_numpy(), found.devices.u_kw, strict=True):
        own, breach = rooms.step(outdoor, sun, u_kw)
        assert breach <= 1e-6
        drawn.append((own + u_kw) @ fleet.count / 1e3)
        stored_c.append((rooms.steered - rooms.alone) * fleet.direction)
    drawn = np.array(drawn)
    assert stored_c[-1].min() > -1e-5
    assert found.devices.temperature_c[-1] == pytest.approx(rooms.steered)
    assert found.saving == pytest.approx(prices @ (baseline - drawn) / 2) and found.saving > 0
    assert found.energy_change_mwh == pytest.approx((drawn - baseline).sum() / 2)
    assert found.peak_change_mw == pytest.approx(drawn.max() - baseline.max())
    mean_c, heating = np.mean(stored_c, axis=0), fleet.heating
    assert found.temperature_change_c["heating"] == pytest.approx(
        np.average(mean_c[heating], weights=fleet.count[heating])
    )
    assert not wishes["shift_only"] or mean_c @ fleet.count > -1e-3
    assert not wishes["no_new_peak"] or found.peak_change_mw < 1e-5
    assert not more or (drawn <= most[:, 0] + 1e-5).all()


@pytest.mark.slow
def test_at_a_flat_price_shifting_saves_nothing():
    _, found = offered(TOWN, "07-09", tariff([0], [50]))
    assert found.saving > 100 and found.temperature_change_c["cooling"] > 0.2
    assert found.saving_from_shifting == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_a_long_period_is_planned_in_parts_and_leaves_no_debt():
    weather = eg.read_weather("greensboro", 120, "06-01", 45)
    prices = np.where(weather.index.hour == 16, 150.0, 100)
    found = eg.offer(HEAVY, weather=weather, prices=prices, step_minutes=120, batteries=2)
    alone = found.bank.follow(0 * found.schedule_mw)
    assert (found.devices.temperature_c[-1] <= alone.temperature_c[-1] + 1e-5).all()
    assert 0 < found.saving_from_shifting < found.saving < found.devices_saving


@pytest.mark.slow
def test_an_offer_from_a_bank_of_ones_own(cli, tmp_path):
    weather = eg.read_weather("greensboro", 30, "07-09")
    bank = eg.causal_bank(TOWN, 2, 30, weather=weather, weather_error_c=0.5)
    found = eg.offer(bank, prices=tariff([16, 21], [300, 80]))
    assert found.bank is bank and found.by_hour().loc[16, 1] == pytest.approx(
        eg.held_power(bank, 1, start=32)
    )
    with pytest.raises(eg.InputError, match="brings its own weather"):
        eg.offer(bank, weather=weather)

    eg.save(bank, tmp_path / "bank.json")
    (tmp_path / "p.csv").write_text("hour,$/MWh\n16,300\n21,80\n")
    answer = json.loads(cli("offer", "bank.json", "--prices", "p.csv", "--json")[1])
    assert answer["saving"] == pytest.approx(found.saving)


@pytest.mark.slow
def test_the_command_says_what_it_read_and_what_it_worked_out(cli, tmp_path):
    assert (
        cli("devices", "central-ac=50", "room-ac=9", "--half-band", 0.4, "--buses", "1..3")[0] == 0
    )
    fleet = eg.read_fleet(tmp_path / "fleet.csv")
    assert (set(fleet.half_band_c), fleet.buses) == ({0.4}, ("1", "2", "3"))
    out = cli("offer", "fleet.csv", "--weather", "greensboro", "--day", "07-09", "--out", "o")[1]
    assert out.lstrip().startswith("What was read") and "20min" in out and "15min" not in out
    report = (tmp_path / "o" / "report.html").read_text(encoding="utf-8")
    assert all(part in report for part in ("GREENSBORO", "09 Jul 00:00", "UTC-05:00", "°C"))


def simulated(fleet, weather, u_kw):
    """The worst breach, each row's final °C on the side that stores, and the fleet's MW."""
    rooms = WeatherRooms(fleet, 30)
    steps = [
        rooms.step(*outdoors, now) for outdoors, now in zip(weather.to_numpy(), u_kw, strict=True)
    ]
    own_kw, breaches = zip(*steps, strict=True)
    drawn_mw = (np.array(own_kw) + u_kw) @ fleet.count / 1e3
    return max(breaches), (rooms.steered - rooms.alone) * fleet.direction, drawn_mw


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("last_prices", [(1, 1), (400, -150)])
def test_a_buy_back_beside_the_battery_keeps_ratings_and_bands(seed, last_prices):
    """Small devices fill the rooms in a cheap last hour, just when their debts are due."""
    strong = real_fleet(seed, ["cop"] * seed, rows=12)
    fleet = replace(strong, p_rated_kw=strong.p_rated_kw / 2)
    weather = eg.read_weather("greensboro", 30, "07-20", steps=36)
    prices = np.r_[np.full(26, 40.0), np.full(8, 400), last_prices]
    found = eg.offer(eg.causal_bank(fleet, 3, 30, weather=weather), prices=prices)
    in_battery = found.bank.share[-2:].any(axis=0)
    assert found.buy_back_kw[:, in_battery].any()
    breach, final_c, _ = simulated(fleet, weather, found.devices.u_kw)
    assert breach <= 1e-5 and final_c.min() > -1e-5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*baseline alone can overload")
@pytest.mark.parametrize("columns", [[], ["mass", "cop"]])
@pytest.mark.parametrize("restricted", [False, True])
def test_the_rows_own_plan_is_deliverable_and_saves_what_it_says(columns, restricted):
    fleet = real_fleet(1, columns, rows=12)
    prices = tariff([0, 7, 16, 20], [20, 35, 140, 50]).to_numpy()
    weather = eg.read_weather("greensboro", 30, "07-09")
    _, _, baseline_mw = simulated(fleet, weather, np.zeros((48, len(fleet))))
    most_mw = 1.15 * baseline_mw.max()
    line = eg.LineLimits(("head",), fleet.buses, [[1] * len(fleet.buses)], [0], [most_mw])
    more = {"limits": line, "weather_error_c": 0.5} if restricted else {}
    found = eg.offer(eg.causal_bank(fleet, 2, 30, weather=weather, **more), prices=prices)

    breach, _, drawn_mw = simulated(fleet, weather, found.plan.u_kw)
    assert breach <= 1e-6 and (drawn_mw.max() <= most_mw + 1e-6) == restricted
    assert found.plan_saving == pytest.approx(prices @ (baseline_mw - drawn_mw) / 2)
    assert (found.plan_saving == pytest.approx(found.devices_saving)) != restricted
    warmer = weather.assign(temperature_c=weather.temperature_c + 0.5)
    assert not restricted or columns or simulated(fleet, warmer, found.plan.u_kw)[0] <= 1e-6


@pytest.mark.slow
def test_the_command_leads_with_the_plan_only_where_it_holds(cli, tmp_path):
    HEAVY.to_frame().to_csv(tmp_path / "fleet.csv", index=False)
    (tmp_path / "p.csv").write_text("hour,$/MWh\n16,300\n21,80\n")
    given = ["fleet.csv", "--weather", "greensboro", "--day", "07-09", "--prices", "p.csv"]
    given += ["--step-minutes", 60, "--batteries", 1]
    said = " ".join(cli("offer", *given, "--out", "o")[1].split())
    assert 0 < said.index("need no battery") < said.index("best schedule")
    assert pd.read_csv(tmp_path / "o" / "plan_kw.csv").shape == (24, 2 + len(HEAVY))
    assert json.loads(cli("offer", *given, "--no-new-peak", "--json")[1])["plan_saving"] is None


@pytest.mark.slow
@pytest.mark.parametrize("columns", [[], ["cop"], ["mass"], ["mass", "cop"]])
def test_a_battery_of_one_row_is_that_row(columns):
    fleet = real_fleet(2, columns, rows=8)
    weather = eg.read_weather("greensboro", 30, "07-20")
    bank = eg.causal_bank(fleet, len(fleet), 30, weather=weather)
    assert eg.offer(bank, prices=tariff([16, 21], [300, 80])).share > 0.97
    assert worst_breach(bank, weather, np.random.default_rng(0))[0] < 1e-6


def test_limits_by_lp_beat_the_stepwise_design_for_two_masses_and_keep_every_band():
    fleet = eg.read_fleet(HEAVY.to_frame()[:8].assign(c_air=0.6, c_mass=5.0, r_mass=0.25))
    weather = eg.read_weather("greensboro", 30, "07-09")
    prices = tariff([0, 7, 16, 20], [20, 35, 140, 50])
    probed = eg.causal_bank(fleet, 1, 30, weather=weather)
    stepwise = eg.causal_bank(fleet, 1, 30, weather=weather, weights=(0.4, 0.5, 0.1))
    assert eg.offer(probed, prices=prices).saving > 1.1 * eg.offer(stepwise, prices=prices).saving
    assert exact_breach(probed, weather) < 1e-6


def test_a_mild_day_gets_the_design_that_suits_it():
    weather = eg.read_weather("greensboro", 30, "06-30")
    bank = eg.causal_bank(eg.example_fleet("diverse-300"), 1, 30, weather=weather)
    assert eg.offer(bank, prices=tariff([0, 7, 16, 20], [20, 35, 140, 50])).share > 0.68
    assert worst_breach(bank, weather, np.random.default_rng(0))[0] < 1e-6
