"""From logs to a fleet table."""

import numpy as np
import pandas as pd
import pytest

import esbm_grid as eg
from helpers import shared_file


@pytest.fixture(scope="module")
def houses():
    """Twenty on/off houses of equation (1), with gains and sun, simulated here by the minute."""
    rng, truth = np.random.default_rng(0), eg.sample_fleet(20, seed=3).to_frame()
    truth = truth.assign(gain_kw=rng.uniform(0.3, 1, 20), solar_m2=rng.uniform(0.5, 2, 20))
    t = {name: column.to_numpy() for name, column in truth.items()}
    now, on, rows = t["setpoint_c"], np.zeros(20, dtype=bool), []
    for time, (outdoor, sun) in eg.read_weather("greensboro", 5, "07-08", 5).iterrows():
        reading, used = now + rng.normal(0, 0.02, 20), 0
        for _ in range(5):
            on = (now > t["setpoint_c"] + t["half_band_c"]) | on & (
                now > t["setpoint_c"] - t["half_band_c"]
            )
            heat = t["gain_kw"] + t["solar_m2"] * sun / 1e3 - t["cop"] * t["p_rated_kw"] * on
            settles, used = outdoor + t["r_th"] * heat, used + on * t["p_rated_kw"] / 5
            now = settles + (now - settles) * np.exp(-1 / 60 / t["r_th"] / t["c_th"])
        rows += [
            (time, f"h{k}", reading[k], outdoor, used[k], t["setpoint_c"][k], sun)
            for k in range(20)
        ]
    names = ["time", "id", "indoor_c", "outdoor_c", "power_kw", "setpoint_c", "ghi_w_m2"]
    return truth, pd.DataFrame(rows, columns=names)


def identified(table):
    return np.array([table.r_th * table.cop, table.c_th / table.cop]).T


@pytest.mark.slow
def test_the_parameters_come_back_despite_gaps_and_disorder(houses):
    truth, logs = houses
    holed = logs.sample(frac=0.995, random_state=0).query(
        "not '2001-07-10 03:00' < time < '2001-07-10 09:00'"
    )
    holed.loc[holed.index[::400], "indoor_c"] = np.nan
    table = eg.fit_fleet(holed, cop=4).table.set_index("id").loc[[f"h{k}" for k in range(20)]]
    assert (np.abs(identified(table) / identified(truth) - 1) < 0.05).all(axis=1).mean() >= 0.9
    assert (table.solar_m2 / 4).to_numpy() == pytest.approx(truth.solar_m2 / 2.5, abs=0.05)
    assert table.p_rated_kw.to_numpy() == pytest.approx(truth.p_rated_kw, rel=1e-4)
    assert (table.error_c < table.no_change_c / 4).all()


def test_houses_that_the_data_cannot_identify_are_left_out_by_name(houses):
    logs = (
        houses[1]
        .query("id in ('h0', 'h1', 'h2', 'h3') and (id != 'h3' or time < '2001-07-08 09:00')")
        .copy()
    )
    logs.loc[logs.id == "h1", "power_kw"] = 0.0
    logs.loc[logs.id == "h2", "indoor_c"] = np.random.default_rng(0).normal(23, 0.1, 1440)
    with pytest.warns(eg.DataWarning, match="left out 'h1' .its device never runs"):
        found = eg.fit_fleet(logs)
    assert (list(found.fleet.ids), list(found.left_out)) == (["h0"], ["h1", "h2", "h3"])


def test_a_heat_pump_is_recognised():
    fleet = eg.sample_fleet(2, mode="heating")
    table = eg.fit_fleet(
        eg.simulate_logs(fleet, eg.read_weather("greensboro", 5, "03-01", 4))
    ).table
    assert set(table["mode"]) == {"heating"}
    assert identified(table) == pytest.approx(identified(fleet.to_frame()), rel=0.05)


@pytest.mark.slow
def test_a_real_house_is_predicted_better_than_by_no_change():
    export = shared_file("ecobee/one-house.csv")
    (house,) = eg.fit_fleet(export, rating_kw=3).table.itertuples()
    assert house.error_c <= 0.25 < house.no_change_c == pytest.approx(0.28, abs=0.01)
    with pytest.raises(eg.InputError, match="run time, not power"):
        eg.fit_fleet(export)


def test_the_command_writes_a_table_that_the_others_read(houses, cli, tmp_path):
    houses[1].query("id < 'h11'").to_csv(tmp_path / "log.csv", index=False, sep=";", decimal=",")
    for _ in range(2):
        status, out, progress = cli("fit", "log.csv", "--out", "fleet.csv")
        assert (status, "no change" in out, "Assumed" in out, "3/3" in progress) == (
            0,
            True,
            True,
            True,
        )
    assert cli("aggregate", "fleet.csv", "--weather", "greensboro", "--day", "07-20")[0] == 0
    assert "is an input" in cli("fit", "log.csv", "--out", "log.csv")[2]


def test_a_table_can_hold_its_own_hourly_gains():
    gains = np.arange(24) / 10
    cell = "gain_kw=" + " ".join(map(str, gains))
    fleet = eg.read_fleet(eg.sample_fleet(1).to_frame().assign(schedule=cell))
    bank = eg.causal_bank(eg.read_fleet(fleet.to_frame()), 1, 60, weather=[32] * 24)
    assert 1e3 * bank.baseline_mw == pytest.approx(fleet.baseline_kw + gains / 2.5)
    with pytest.raises(eg.InputError, match="24 hourly values"):
        eg.read_fleet(fleet.to_frame().assign(schedule="gain_kw=1 2 3"))
