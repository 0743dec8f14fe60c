"""GridLAB-D's houses: the adapter, and a small version of the benchmark."""

import numpy as np
import pytest

pytest.importorskip("gridlabd", reason="GridLAB-D has no build for this machine")

import esbm_grid as eg
from benchmarks.houses import judged
from esbm_grid.adapters.gridlabd import GridLabHouses
from examples.street import write_street


def test_a_house_does_not_depend_on_how_many_others_keep_the_simulator_busy(tmp_path):
    paths = []
    for count in (1, 12):
        model = write_street(tmp_path, count, 0, "2001-07-08 12:00:00", "2001-07-09 00:00:00")
        with GridLabHouses(model) as houses:
            commands = [np.full(count, minute // 5 % 2 == 0) for minute in range(20)]
            paths.append(
                np.array([(houses.tick(on)[0], houses.temperature_c[0]) for on in commands])
            )
    assert paths[0] == pytest.approx(paths[1]) and 0.5 < np.ptp(paths[0][:, 1]) < 3
    assert (paths[0][:, 0] > 1).tolist() == [minute // 5 % 2 == 0 for minute in range(20)]


def test_released_houses_cool_again_and_the_clock_ends(tmp_path):
    model = write_street(tmp_path, 2, 0, "2001-07-08 12:00:00", "2001-07-08 13:00:00")
    with GridLabHouses(model) as houses:
        power_kw = sum(houses.tick([False, False], released=[False, True]) for _ in range(30))
        assert power_kw[0] == 0 < power_kw[1]
        assert houses.log(10 / 1440).ghi_w_m2.between(300, 1100).all()
        with pytest.raises(eg.SolveError, match="stoptime"):
            houses.log(1)


def edited_street(folder, count, *changes):
    model = write_street(folder, count, 0, "2001-07-08 12:00:00", "2001-07-09 00:00:00")
    text = model.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    model.write_text(text)
    return model


def test_a_house_feels_a_command_in_the_minute_that_reports_its_power(tmp_path):
    with GridLabHouses(edited_street(tmp_path, 1)) as houses:
        houses.tick([False])
        for on in (False, True, True, False, True, False):
            before_c = houses.temperature_c[0]
            assert (houses.tick([on])[0] > 1) == on == (houses.temperature_c[0] < before_c)


def test_release_gives_a_house_its_own_kind_of_control_back(tmp_path):
    own = ("name house0;", "name house0; thermostat_control NONE; system_mode OFF;")
    with GridLabHouses(edited_street(tmp_path, 1, own)) as houses:
        houses.tick([False])
        assert sum(houses.tick()[0] for _ in range(60)) == 0


def test_logs_carry_their_zone_and_each_houses_own_sun(tmp_path):
    stepped = 'object climate { name stepped; tmyfile "site.tmy3"; interpolate NONE; }'
    model = edited_street(
        tmp_path,
        2,
        ("EST5", "EST+5EDT"),
        ("object climate", f"{stepped}\nobject climate"),
        ("name house0;", "name house0; weather outside;"),
        ("name house1;", "name house1; weather stepped;"),
    )
    with GridLabHouses(model) as houses:
        log = houses.log(20 / 1440).set_index("id")
    assert log.time.iloc[0].tz_convert("UTC").hour == 16
    assert np.ptp(log.ghi_w_m2["house0"]) > 5 and np.ptp(log.ghi_w_m2["house1"]) == 0


def test_a_typo_is_blamed_on_the_users_model(tmp_path):
    with pytest.raises(eg.InputError, match=r"street\.glm") as caught:
        GridLabHouses(edited_street(tmp_path, 1, ("floor_area", "flor_area")))
    assert "wrapper" not in str(caught.value)


@pytest.mark.parametrize("text", ["object house { floor_area ; ", "clock { timezone EST5; }"])
def test_a_model_without_sound_houses_is_refused(tmp_path, text):
    (tmp_path / "mine.glm").write_text(text)
    with pytest.raises(eg.InputError, match=r"mine\.glm"):
        GridLabHouses(tmp_path / "mine.glm")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")
def test_fitted_houses_deliver_what_was_announced_under_a_wrong_forecast():
    found = judged("07-12", 0, 1.0, count=60, chances=[0.15], with_money=False, logged_days=3)
    assert found["houses_fitted"] >= 57 and found["reach"] > 0.45
    assert found["undelivered_share"] < 0.03 and found["too_warm_ch"] < 0.1
