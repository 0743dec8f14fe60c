"""Logs as people's systems write them, and what the user knows besides."""

import numpy as np
import pandas as pd
import pytest

import esbm_grid as eg
from helpers import INPUTS, shared_file

PLAIN_STORAGE_KW = 2.07  # of the house that these logs were made from
ENTITIES = {
    "indoor_c": "sensor.hall_temperature",
    "outdoor_c": "sensor.garden_temperature",
    "power_kw": "sensor.ac_power",
    "setpoint_c": "number.hall_target",
}


def log(name):
    return INPUTS / f"{name}.csv.gz"


@pytest.mark.parametrize(
    ("name", "options", "houses"),
    [
        ("runtime-two-steps", {"rating_kw": 3}, 2),
        ("log-on-change", {}, 1),
        ("home-assistant-history", {"columns": ENTITIES, "units": {"power_kw": "W"}}, 1),
    ],
)
@pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")
def test_each_layout_gives_the_plain_house(name, options, houses):
    storage_kw = eg.fit_fleet(log(name), **options).table.storage_kw
    assert storage_kw.tolist() == pytest.approx([PLAIN_STORAGE_KW] * houses, rel=0.03)


@pytest.mark.parametrize(
    ("name", "rating_kw", "said"),
    [
        ("log-no-setpoint", None, "set point"),
        ("ecobee-two-stage", 1.6, "32%"),
        ("ecobee-aux", 2.5, "2[12]%"),
        ("log-idle-last-days", None, "no change"),
    ],
)
def test_what_was_guessed_or_left_out_is_said(name, rating_kw, said):
    with pytest.warns(eg.DataWarning) as warned:
        eg.fit_fleet(log(name), rating_kw=rating_kw)
    assert pd.Series([str(each.message) for each in warned]).str.contains(said).any()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("duty-one-spike", r"row \d+.*duty"),
        ("ecobee-furnace", "furnace"),
        ("home-assistant-history", "columns"),
    ],
)
@pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")
def test_what_cannot_be_fitted_is_refused_with_its_cause(name, cause):
    with pytest.raises(eg.InputError, match=cause):
        eg.fit_fleet(log(name), rating_kw=3)


def test_the_command_takes_entities_and_a_table_of_what_is_known(cli, tmp_path):
    reads = [f"log.columns.{ours}={theirs}" for ours, theirs in ENTITIES.items()]
    flags = [word for read in [*reads, "log.units.power_kw=W"] for word in ("--read", read)]
    assert cli("fit", log("home-assistant-history"), *flags, "--out", "first.csv")[0] == 0
    house = eg.read_fleet(tmp_path / "first.csv").ids[0]

    (tmp_path / "known.csv").write_text(f"id;COP;half_band_c\n{house};4;0,7\n")
    given = ["--known", "known.csv", "--out", "second.csv"]
    assert cli("fit", log("home-assistant-history"), *flags, *given)[0] == 0
    fleet = eg.read_fleet(tmp_path / "second.csv")
    assert (fleet.cop[0], fleet.half_band_c[0]) == (4, 0.7)


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ({"id": ["h"], "liter": [150]}, "litres"),
        ({"id": ["h"], "litres": [0.19]}, "give 5 to"),
        ({"id": ["h", "h"], "cop": [3, 4]}, "twice"),
        ({"cop": [3]}, "no column 'id'"),
    ],
)
def test_a_bad_table_of_what_is_known_is_refused(known, cause):
    with pytest.raises(eg.InputError, match=cause):
        eg.fit_fleet(log("log-on-change"), known=pd.DataFrame(known))


def test_a_tanks_litres_settle_its_size_and_its_doubt():
    logs = pd.read_csv(shared_file("ochre/tanks.csv.gz"))
    ids = logs.id.unique()[:8]
    logs = logs[logs.id.isin(ids)]
    litres = np.tile([150, 190, 190, 250], 2)
    kwh_per_c = litres * 4.186 / 3600
    with pytest.warns(eg.DataWarning, match="Give its litres"):
        guessed = eg.fit_fleet(logs)
    assert guessed.fleet.c_th == pytest.approx(kwh_per_c, rel=0.15)
    assert (guessed.history.at_its_smallest(guessed.fleet).c_th < 1.03 * kwh_per_c).all()

    told = eg.fit_fleet(logs, known=pd.DataFrame({"id": ids, "litres": litres}))
    assert told.history.at_its_smallest(told.fleet).c_th == pytest.approx(kwh_per_c, rel=0.01)
