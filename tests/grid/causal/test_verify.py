"""Whatever has a causal label passes `verify`, and keeps its promise on the rooms themselves."""

import copy
import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid.base.lockstep import in_lockstep, least_of_blocks, sum_of_blocks
from esbm_grid.io.batteries import _checksum
from helpers import ROOT, Rooms, random_fleet, random_limits
from weather import WeatherRooms, exact_breach, real_fleet, worst_breach

DAY = eg.read_weather("greensboro", 30, "07-09")
LOST = "has lost its certificate"


def houses(seed, columns=(), rows=12, mode="cooling"):
    table = real_fleet(seed, columns, 2 * rows).to_frame().query("outdoor and mode == @mode")
    return eg.read_fleet(table.assign(schedule="", p_rated_kw=8, half_band_c=1.2, ambient_c=31))


def head_line(most_mw, name="head"):
    return eg.LineLimits((name,), ("a", "b", "c"), [[1, 1, 1]], [-np.inf], [most_mw])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_any_chain_of_operations_keeps_its_promise_or_loses_its_label(seed, tmp_path):
    rng = np.random.default_rng(seed)
    columns = [name for name in ("mass", "cop", "walls") if rng.random() < 0.5]
    fleet, error_c = houses(seed, columns, 8), rng.choice([0, 0.5, 1])
    limits = random_limits(seed, fleet) if seed % 2 else None
    days = eg.read_weather("greensboro", 60, "07-08 08:00", steps=60)
    rooms, done, moved = WeatherRooms(fleet, 60, 8), 0, 0

    def built(start=None):
        options = {"weather": days[done : done + 24], "weather_error_c": error_c, "start": start}
        bank = eg.causal_bank(fleet, rng.integers(1, 4), 60, limits, **options)
        for operation in rng.choice(["scale", "grow", "save", "offer"], 2):
            if operation == "scale":
                bank = bank.scaled(rng.uniform(0.3, 1))
            elif operation == "grow":
                assert bank.scaled(1.3).scaled(0.99).certificate.kind == "none"
            elif operation == "save":
                eg.save(bank, tmp_path / "bank.json")
                bank = eg.load(tmp_path / "bank.json")
            else:
                bank = eg.offer(bank, prices=rng.uniform(10, 90, 24)).bank
        return bank

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eg.DataWarning)
        promise = built()
        controller = promise.controller()
        for operation in rng.choice(["announce", "hand over"], 5):
            assert promise.certificate.kind == "causal" and eg.verify(promise).passed
            for outdoor_c, sun in days[done : done + 3].to_numpy():
                real_c = outdoor_c + error_c * rng.choice([-1, 1])
                asked = np.where(rng.random(len(promise)) < 0.5, *controller.bounds_mw())
                u_kw = controller.step(asked, real_c)
                own_kw, breach = rooms.step(real_c, sun, u_kw)
                assert breach < 2e-3
                if limits is not None:
                    before, after = (limits.flows_mw(fleet, p) for p in (own_kw, own_kw + u_kw))
                    assert (after <= np.maximum(limits.f_max_mw, before) + 1e-6).all()
                    assert (after >= np.minimum(limits.f_min_mw, before) - 1e-6).all()
                moved += np.abs(asked).sum()
            done += 3
            if operation == "announce":
                promise = controller.announce(rooms.steered)
            else:
                promise = built(controller)
                controller = promise.controller()
    assert moved > 0.5


def tight_banks():
    steady = random_fleet(1, 9)
    yield "steady", eg.causal_bank(steady, 2)
    yield "lines", eg.causal_bank(steady, 2, 10, random_limits(1, steady))
    yield "steady masses", eg.causal_bank(houses(2, ["mass"]), 2)
    for columns in ([], ["mass"], ["cop"]):
        bank = eg.causal_bank(houses(3, columns), 2, 30, weather=DAY, weather_error_c=0.3)
        yield f"weather {columns}", bank


@pytest.mark.parametrize(("name", "bank"), list(tight_banks()))
def test_growing_any_battery_or_share_fails(name, bank):
    assert eg.verify(bank).passed and min(eg.verify(bank).margins.values()) < 1e-6
    for k, unit in enumerate(bank):
        grown = replace(unit.scaled(1.05), certificate=unit.certificate)
        with pytest.warns(eg.DataWarning, match=LOST):
            larger = replace(bank, batteries=(*bank.batteries[:k], grown, *bank.batteries[k + 1 :]))
        assert larger.certificate.kind == "none"
    for row in np.flatnonzero(np.atleast_2d(bank.share).any(axis=0)):
        share = bank.share * np.where(np.arange(len(bank.fleet)) == row, 1.05, 1)
        with pytest.warns(eg.DataWarning, match="tracking"):
            replace(bank, share=share)


@pytest.mark.parametrize("columns", [[], ["mass", "cop"]])
def test_it_never_passes_what_an_exact_lp_breaks_and_says_by_how_much(columns):
    weather = DAY[20:40]
    bank = eg.causal_bank(houses(4, columns, 4), 1, 30, weather=weather)
    for factor in (1, 1.02, 1.2):
        found = eg.verify(bank.scaled(factor))
        breach = exact_breach(bank.scaled(factor), weather)
        assert found.passed == (factor == 1) and (breach <= 1e-6 or not found.passed)
        assert factor == 1 or columns or breach > 1e-3  # with one mass, the check is tight
        assert factor == 1 or "row '" in repr(found)
    half = eg.verify(eg.causal_bank(eg.example_fleet()).scaled(0.5))
    assert np.abs(half.margins["bands"] - eg.example_fleet().half_band_c / 2).min() < 1e-6


def test_a_label_that_claims_more_than_the_bank_has_is_lost():
    fleet = houses(1)
    bank = eg.causal_bank(fleet, 2, 30, head_line(9), weather=DAY, weather_error_c=0.5)
    tighter = replace(bank.limits, f_max_mw=bank.limits.f_max_mw - 1)
    for change, words in [
        ({"limits": None}, "names lines"),
        ({"limits": tighter}, "lines by"),
        ({"forecast": replace(bank.forecast, error_c=0.1)}, "more error"),
        ({"forecast": replace(bank.forecast, error_c=2)}, "ratings"),
        ({"fleet": replace(fleet, half_band_c=0.9 * fleet.half_band_c)}, "bands by"),
        ({"carry": None}, "do not fit"),
    ]:
        with pytest.warns(eg.DataWarning) as said:
            assert replace(bank, **change).certificate.kind == "none"
        assert words in str(said[-1].message)


def test_a_forged_recovery_or_announcement_is_found():
    fleet = houses(1)
    controller = eg.causal_bank(fleet, 1, 30, weather=DAY[24:]).controller()
    controller.step(controller.bounds_mw()[0])
    ahead = controller.announce(controller.temperature_c)
    wider = replace(ahead.batteries[0], n_minus_mw=1.05 * ahead.batteries[0].n_minus_mw)
    with pytest.warns(eg.DataWarning, match="inside its bank"):
        replace(ahead, batteries=(wider,))
    forecast = ahead.bank.forecast
    forged = replace(forecast.inherited, recovery_kw=forecast.inherited.recovery_kw + 9)
    nothing = ahead.bank.scaled(1e-12)
    with pytest.warns(eg.DataWarning, match="ratings"):
        replace(nothing, forecast=replace(forecast, inherited=forged))


def test_every_stored_bank_keeps_its_label_and_one_that_fails_opens_without(tmp_path):
    for path in (ROOT / "tests" / "formats").rglob("*bank.json"):
        stored = json.loads(path.read_text(encoding="utf-8"))["batteries"][0]["certificate"]
        assert eg.load(path).certificate.kind == stored["kind"]
    content = json.loads((ROOT / "tests/formats/2/weather-bank.json").read_text(encoding="utf-8"))
    content["fleet"]["half_band_c"] = [0.5 * each for each in content["fleet"]["half_band_c"]]
    values = {key: value for key, value in content.items() if key not in ("format", "sha256")}
    (tmp_path / "old.json").write_text(json.dumps(content | {"sha256": _checksum(values)}))
    with pytest.warns(eg.DataWarning, match=f"old.json: .*{LOST}"):
        assert eg.load(tmp_path / "old.json").certificate.kind == "none"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")
@pytest.mark.parametrize("columns", [[], ["mass", "cop"]])
@pytest.mark.parametrize("wrong_c", [-1, 1])
def test_what_the_weather_did_is_not_corrected_twice(columns, wrong_c):
    fleet, weather = real_fleet(5, columns), eg.read_weather("greensboro", 30, "04-20", steps=40)
    options = {"weather": weather, "weather_error_c": 1, "announce_steps": 4}
    controller, rooms = (
        eg.causal_bank(fleet, 3, 30, **options).controller(),
        WeatherRooms(fleet, 30),
    )
    for step, (outdoor_c, sun) in enumerate(weather.to_numpy()):
        if step % 4 == 0:
            assert controller.announce(rooms.steered).certificate.kind == "causal"
        u_kw = controller.step(controller.bounds_mw()[step // 6 % 2], outdoor_c + wrong_c)
        assert rooms.step(outdoor_c + wrong_c, sun, u_kw)[1] < 2e-3


def test_a_surprise_in_a_room_with_two_masses_ends_the_proof():
    fleet = houses(2, ["mass"])
    controller = eg.causal_bank(fleet, 1, 30, weather=DAY[24:]).controller()
    with pytest.warns(eg.DataWarning, match="mass is not known"):
        ahead = controller.announce(fleet.setpoint_c + 0.3)
        later = controller.announce(controller.temperature_c)
        after = eg.causal_bank(fleet, 1, 30, weather=DAY[24:], start=controller)
    assert {each.certificate.kind for each in (ahead, later, after)} == {"none"}


@pytest.mark.slow
def test_an_announcements_offer_has_the_end_condition_and_no_rule_of_its_own():
    fleet = eg.sample_fleet(20, count=200)
    bank, prices = eg.causal_bank(fleet, 2, 30, weather=DAY), np.linspace(20, 200, 48)
    found = eg.offer(bank.controller().announce(fleet.setpoint_c), prices=prices)
    assert found.saving == pytest.approx(eg.offer(bank, prices=prices).saving)
    with pytest.raises(eg.InputError, match="run by what made it"):
        found.bank.follow(found.schedule_mw)


def test_a_scale_and_earlier_limits_last_through_files_and_announcements(tmp_path):
    fleet = eg.example_fleet()
    bank = eg.causal_bank(fleet)
    eg.save(bank.scaled(0.1), tmp_path / "small.json")
    small, whole = (
        each.controller().announce(fleet.setpoint_c).batteries[0].n_plus_mw
        for each in (eg.load(tmp_path / "small.json"), bank)
    )
    assert small == pytest.approx(0.1 * whole)

    lines = [
        eg.LineLimits((name,), ("6",), [[1]], [0], [mw]) for name, mw in (("a", 17), ("b", 99))
    ]
    limited = bank.scaled_to(lines[0]).scaled_to(lines[1])
    ahead = limited.controller().announce(fleet.setpoint_c)
    assert limited.certificate.lines == ("a", "b")
    assert (ahead.baseline_mw + ahead.batteries[0].n_plus_mw).max() == pytest.approx(17)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [["cop"], ["cop", "mass"]])
@pytest.mark.parametrize("edit", [{"ambient_c": -15}, {"ambient_c": 12, "c_th": 1.1}])
def test_a_hand_over_to_an_edited_table_keeps_the_rooms_temperatures(columns, edit):
    fleet = houses(6, columns, mode="heating")
    weather = eg.read_weather("greensboro", 30, "03-01")
    rooms, rng = WeatherRooms(fleet, 30), np.random.default_rng(0)
    controller = eg.causal_bank(fleet, 1, 30, weather=weather).controller()
    for outdoor_c, sun in weather[:8].to_numpy():
        rooms.step(outdoor_c, sun, controller.step(controller.bounds_mw()[0]))
    edited = eg.read_fleet(fleet.to_frame().assign(**edit))
    bank = eg.causal_bank(edited, 1, 30, weather=weather[8:], start=controller)
    assert bank.controller().temperature_c == pytest.approx(rooms.steered)
    assert np.abs(rooms.steered - rooms.alone).max() > 0.3
    if "c_th" not in edit:
        assert worst_breach(bank, weather[8:], rng, rooms)[0] < 2e-3


@pytest.mark.slow
def test_saved_ac_limits_remember_their_fleet(cli, tmp_path):
    feeder = eg.load_network("case33bw")
    fleet = feeder.spread(eg.read_fleet(eg.sample_fleet(9, count=5).to_frame().drop(columns="id")))
    eg.save(eg.causal_bank(fleet, limits=feeder.voltage_limits(fleet)), tmp_path / "bank.json")
    for path in (tmp_path / "bank.json", ROOT / "tests/formats/4/feeder-bank.json"):
        bank = eg.load(path)
        with pytest.raises(eg.InputError, match="smaller fleet"):
            eg.causal_bank(bank.fleet.scaled(30), limits=bank.limits)
    assert bank.scale == 0.5
    fleet.to_frame().drop(columns=["id", "bus"]).to_csv("fleet.csv", index=False)
    assert cli("offer", "fleet.csv", "--feeder", "case33bw", "--batteries", 1, "--out", "o")[0] == 0


def test_a_fleet_can_be_edited_at_any_time_and_a_banks_own_cannot():
    fleet = eg.example_fleet()
    first = eg.causal_bank(fleet)
    assert repr(fleet) and fleet.baseline_kw @ fleet.count == pytest.approx(15_290, rel=1e-3)
    for edited in (fleet, copy.deepcopy(first.fleet)):
        edited.ambient_c[:] = edited.setpoint_c + 2
        controller = eg.causal_bank(edited).controller()
        asked = controller.bounds_mw()[0]
        excesses = Rooms(edited).excesses(controller.step(asked)[None], asked)
        assert max(excesses.values()) < 1e-9 and -asked[0] < 5
    assert eg.verify(first).passed and first.baseline_mw == pytest.approx(15.29, rel=1e-3)
    for table in (first.fleet.ambient_c, first.fleet.baseline_kw, first.share):
        with pytest.raises(ValueError, match="read-only"):
            table[:] = 1


def test_a_driver_reads_by_id_refuses_fahrenheit_and_believes_the_meters():
    fleet = eg.typical_fleet({"central-ac": 30}, rows=30)
    line = eg.LineLimits(("head",), fleet.buses, [[1]], [0], [0.08])
    bank = eg.causal_bank(fleet, limits=line)
    readings = pd.Series(fleet.setpoint_c + np.linspace(-0.2, 0.2, 30), fleet.ids)
    drivers = [bank.driver(eg.Switching()) for _ in range(2)]
    assert (drivers[0].tick(0, readings[::-1]) == drivers[1].tick(0, readings.to_numpy())).all()
    with pytest.raises(eg.InputError, match="°F"):
        drivers[0].tick(0, 1.8 * readings + 32)
    assert drivers[0].overload_mw == 0
    drivers[0].meter(fleet.p_rated_kw)
    assert drivers[0].overload_mw == pytest.approx(fleet.p_rated_kw.sum() / 1e3 - 0.08)


def test_advice_can_be_followed():
    fleet = eg.sample_fleet(5)
    with pytest.raises(eg.InputError, match="not a Battery"):
        eg.offer(eg.sbm(fleet))
    with pytest.raises(eg.InputError, match="Leave those out"):
        eg.offer(eg.causal_bank(fleet), parameter_error=0.1)
    with pytest.raises(eg.InputError, match="both switching and announce_steps"):
        eg.causal_bank(fleet, announce_steps=3).driver(eg.Switching()).announce(fleet.setpoint_c)
    with pytest.warns(eg.DataWarning, match="2 of 40 windows"):
        assert ed.estimate_sigma([5, 2] * 10 + [np.nan] + [5, 2] * 10, None, 2, 0.9) == 3


def test_locks_are_kept_each_way_and_rounded_up():
    fleet = eg.sample_fleet(60)
    driver = eg.causal_bank(fleet).driver(eg.Switching(6.2, 2.5))
    on = [np.zeros(60, dtype=bool)]
    for _ in range(60):  # every room always calls for a change
        on.append(driver.tick(0, fleet.setpoint_c + np.where(on[-1], -3, 3)))
    for device in np.transpose(on[1:]):
        changes = np.flatnonzero(np.diff(device)) + 1
        lengths, was_on = np.diff(changes), device[changes[:-1]]
        assert lengths[was_on].min() == 7 and lengths[~was_on].min() == 3


def test_rooms_with_two_masses_pay_for_the_debt_that_they_leave():
    fleet, prices = houses(2, ["mass"], 5), np.r_[np.full(42, 30.0), np.full(4, 400.0), 100, 100]
    found = eg.offer(fleet, weather=DAY, prices=prices, step_minutes=30, batteries=1)
    unpaid = -prices @ found.total_mw / 2
    assert found.debt_mwh > 1e-3
    assert found.saving == pytest.approx(unpaid - 100 * found.debt_mwh)


@pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")
def test_a_line_is_kept_when_the_cop_is_lower_than_forecast():
    pump = {"r_th": 2, "c_th": 9, "p_rated_kw": 9, "cop_per_c": 0.03, "cop_at_c": 8, "count": 1000}
    fleet = eg.read_fleet(eg.sample_fleet(1, mode="heating").to_frame().assign(bus="a", **pump))
    bank = eg.causal_bank(fleet, 1, 30, head_line(5), weather=[5] * 8, weather_error_c=2)
    controller = bank.controller()
    u_kw = controller.step(controller.bounds_mw()[1], outdoor_c=3)
    assert WeatherRooms(fleet, 30).step(3, 0, u_kw)[0] + u_kw == pytest.approx(5)


@pytest.mark.parametrize("mode", ["cooling", "heating"])
def test_slow_air_is_brought_back_before_its_band_narrows(mode):
    house = {"c_air": 0.5, "c_mass": 3, "r_mass": 1.5, "half_band_c": 1.5, "p_rated_kw": 12}
    table = eg.sample_fleet(1, mode=mode).to_frame().assign(schedule="narrows", **house)
    fleet = eg.read_fleet(table, schedules={"narrows": eg.DailySchedule([0, 3], [0, 0], [0, -1.2])})
    outdoor_c = 34 if mode == "cooling" else 0
    bank = eg.causal_bank(fleet, weather=[outdoor_c] * 24)
    for side in (0, 1):
        controller, asked_mw = bank.controller(), []
        for _ in range(24):
            asked_mw.append(controller.bounds_mw()[side])
            controller.step(asked_mw[-1])
        off_c = np.abs(bank.follow(np.array(asked_mw)).temperature_c - fleet.setpoint_c)
        assert off_c[:18].max() > 0.31 and off_c[18:].max() <= 0.3 + 1.01e-3


def test_blocks_that_wait_for_different_things_are_noticed():
    async def block(pool):
        return await pool(np.ones(2))

    with pytest.raises(RuntimeError, match="different things"):
        in_lockstep([block(sum_of_blocks), block(least_of_blocks)])
