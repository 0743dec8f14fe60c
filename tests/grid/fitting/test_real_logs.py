"""Logs of houses and tanks that are not equation (1), and logs as people have them."""

import gzip

import numpy as np
import pandas as pd
import pytest

import esbm_grid as eg
from helpers import ROOT, shared_file

pytestmark = pytest.mark.filterwarnings("ignore:.*two halves differ")


def fitted_and_judged(name, days, rows_in_a_mean, change=lambda logs: logs):
    """The fit of the first days, and its baseline's error on the others."""
    logs = pd.read_csv(shared_file(f"ochre/{name}.csv.gz"), parse_dates=["time"], dtype={"id": str})
    early = logs.time < logs.time.min() + pd.Timedelta(days=days)
    fit = eg.fit_fleet(change(logs[early]))
    later = logs[~early & logs.id.isin(fit.fleet.ids)].groupby("time")
    weather = later.first().rename(columns={"outdoor_c": "temperature_c"})
    baseline_kw = 1e3 * eg.causal_bank(fit.fleet, 1, 5, weather=weather).baseline_mw
    both = np.array([baseline_kw, later.power_kw.sum()])
    predicted, logged = both.reshape(2, -1, rows_in_a_mean).mean(axis=2)
    return fit, np.abs(predicted - logged).sum() / logged.sum()


def in_whole_fahrenheit(logs):
    return logs.assign(indoor_c=(1.8 * logs.indoor_c).round() / 1.8)


@pytest.mark.slow
@pytest.mark.parametrize("change", [lambda logs: logs, in_whole_fahrenheit])
@pytest.mark.parametrize(("name", "allowed"), [("denver-jul", 0.13), ("denver-jan", 0.08)])
def test_ochre_houses_store_what_their_sheds_show(name, allowed, change):
    fit, error = fitted_and_judged(name, 7, 12, change)
    sheds = pd.read_csv(shared_file(f"ochre/{name}-sheds.csv")).groupby("id").sum(numeric_only=True)
    storage = fit.table.set_index("id").storage_kw / (sheds.shed_kw / sheds.drift_c.abs())
    assert len(fit.fleet) >= 11 and 0.8 <= storage.median() <= 1.1 and error <= allowed


@pytest.mark.slow
def test_ochre_tanks_get_their_size_and_their_draws():
    fit, error = fitted_and_judged("tanks", 5, 36)
    litres = fit.fleet.c_th / 0.001163
    assert len(fit.fleet) == 50 and error <= 0.2 and not fit.fleet.outdoor.any()
    assert 150 < np.median(litres) < 260 and set(fit.fleet.r_th) == {550}


@pytest.mark.filterwarnings("ignore:.*taken as backup heat")
@pytest.mark.parametrize("dropped", [[], ["backup_kw"]])
def test_backup_heat_is_no_part_of_the_rating(dropped):
    logs = pd.read_csv(shared_file("ochre/denver-jan.csv.gz")).query("id in ('h0', 'h4')")
    fleet = eg.fit_fleet(logs.drop(columns=dropped)).fleet
    assert fleet.p_rated_kw == pytest.approx([2.8, 4.5], rel=0.1)
    assert fleet.backup_kw == pytest.approx([11.7, 11.7], rel=0.15)
    assert fleet.backup_start_c == pytest.approx([1.3, 1.3], abs=0.2)


@pytest.mark.slow
def test_a_real_houses_halves_agree_and_its_files_join(tmp_path):
    lines = shared_file("ecobee/one-house.csv").read_text().splitlines(keepends=True)
    head, rows = lines[:6], lines[6:]
    files = [tmp_path / "june.csv", tmp_path / "july.csv.gz"]
    files[0].write_text("".join(head + rows[: len(rows) // 2]))
    files[1].write_bytes(gzip.compress("".join(head + rows[len(rows) // 2 :]).encode()))
    first, second = (eg.fit_fleet(file, rating_kw=3).table.storage_kw[0] for file in files)
    assert max(first, second) <= 1.25 * min(first, second)

    whole = eg.fit_fleet(shared_file("ecobee/one-house.csv"), rating_kw=3).table
    joined = eg.fit_fleet(files[::-1], rating_kw=3).table
    pd.testing.assert_frame_equal(joined.drop(columns="id"), whole.drop(columns="id"))


def heat_pumps(day="02-02", days=5, **columns):
    table = eg.sample_fleet(3, mode="heating", seed=1).to_frame().assign(**columns)
    fleet = eg.read_fleet(table.assign(ambient_c=np.nan))
    return fleet, eg.simulate_logs(fleet, eg.read_weather("greensboro", 5, day, days))


def test_one_mass_keeps_its_cop_curve_its_backup_and_its_setback():
    columns = {"cop_per_c": 0.03, "cop_at_c": 8.3, "backup_kw": 5, "schedule": "night-setback"}
    truth, logs = heat_pumps(setpoint_c=21, **columns)
    found = eg.fit_fleet(logs, half_band_c=0.5).fleet
    cop = truth.cop * np.exp(0.03 * (found.cop_at_c - 8.3))
    assert not found.two_masses and found.cop_per_c == pytest.approx(0.03, abs=0.002)
    assert found.c_th / found.cop == pytest.approx(truth.c_th / cop, rel=0.05)
    assert found.p_rated_kw == pytest.approx(truth.p_rated_kw, rel=1e-3)
    assert found.backup_kw == pytest.approx(5) and found.setpoint_c == pytest.approx(21)
    changes = found.schedules[found.schedule[0]].means(np.array([2.0, 12, 23]), 1)[0]
    assert changes.tolist() == [-3, 0, -3]


def test_two_masses_come_back():
    truth, logs = heat_pumps(c_air=0.8, c_mass=6, r_mass=0.25, half_band_c=1.0)
    found = eg.fit_fleet(logs, cop=2.5).fleet
    assert found.r_th == pytest.approx(truth.r_th * truth.cop / 2.5, rel=0.15)
    assert found.c_air * truth.cop / 2.5 == pytest.approx(0.8, rel=0.2)
    assert np.median(found.c_mass * truth.cop / 2.5) == pytest.approx(6, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("code", [0, -999, "off", "OFF"])
def test_a_thermostat_that_is_off_has_no_set_point(code):
    truth, logs = heat_pumps(days=3)
    logs["setpoint_c"] = logs.setpoint_c.astype(object).mask(logs.time.dt.day == 3, code)
    assert eg.fit_fleet(logs).fleet.setpoint_c == pytest.approx(truth.setpoint_c, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("column", "full"), [("duty", 1), ("duty", 100), ("runtime_s", 300)])
def test_run_time_stands_in_for_power(column, full):
    truth, logs = heat_pumps(days=3, p_rated_kw=6.0)
    logs[column] = logs.pop("power_kw") / 6 * full
    found = eg.fit_fleet(logs, rating_kw=6).fleet
    assert found.c_th / found.cop == pytest.approx(truth.c_th / truth.cop, rel=0.05)
    with pytest.raises(eg.InputError, match="run time, not power"):
        eg.fit_fleet(logs)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["heating", "cooling"])
def test_a_log_of_both_seasons_gives_the_one_asked_for(mode):
    truth, winter = heat_pumps(days=3)
    cooling = eg.read_fleet(truth.to_frame().assign(mode="cooling", setpoint_c=24))
    summer = eg.simulate_logs(cooling, eg.read_weather("greensboro", 5, "07-08", 3))
    with pytest.warns(eg.DataWarning, match=f"heating and cooling, and {mode} was fitted"):
        found = eg.fit_fleet(pd.concat([winter, summer]), mode=mode).fleet
    assert found.setpoint_c == pytest.approx(
        24 if mode == "cooling" else truth.setpoint_c, abs=0.01
    )
    assert found.r_th * found.cop == pytest.approx(truth.r_th * truth.cop, rel=0.05)


def test_a_weather_file_stands_in_for_an_empty_column(cli, tmp_path):
    with pytest.raises(eg.InputError, match=r"outdoor.*is empty.*weather"):
        eg.fit_fleet(ROOT / "tests/inputs/log-ecobee-no-outdoor.csv", rating_kw=3)
    truth, logs = heat_pumps(days=3)
    logs["time"] += pd.DateOffset(years=24)
    logs.assign(outdoor_c="").to_csv(tmp_path / "log.csv.zip", index=False)
    status, out, _ = cli("fit", "log.csv.zip", "--weather", "greensboro", "--figure", "fit.png")
    found = eg.read_fleet(tmp_path / "fleet.csv")
    assert status == 0 and "held-out days" in out and (tmp_path / "fit.png").exists()
    assert found.r_th * found.cop == pytest.approx(truth.r_th * truth.cop, rel=0.05)
