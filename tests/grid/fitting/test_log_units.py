"""Logs whose headers name their units, or that hold energy in place of power."""

import numpy as np
import pandas as pd
import pytest

import esbm_grid as eg

pytestmark = pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")


def heated_house():
    """Four days of a 3.2 kW heat pump under its thermostat, every 6 minutes."""
    times = pd.date_range("2023-01-09", periods=960, freq="6min")
    outdoor_c = -2 + 5 * np.sin(np.arange(960) * np.pi / 120)
    room_c, on, rows = 20.0, False, []
    for now_c in outdoor_c:
        on = room_c < 19.5 or (on and room_c < 20.5)
        rows.append((room_c, 3.2 * on))
        room_c += (1 - np.exp(-0.1 / 12)) * (now_c + 12 * 3.2 * on - room_c)
    return pd.DataFrame(rows, times, ["indoor_c", "power_kw"]).assign(outdoor_c=outdoor_c)


LOG = heated_house()
METER = 5000 + (0.1 * LOG.power_kw).cumsum().shift(fill_value=0)


def rating_kw(header, values, **more):
    log = LOG.drop(columns="power_kw").assign(**{header: values})
    return eg.fit_fleet(log, columns={"power_kw": header}, **more).fleet.p_rated_kw.item()


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("PowerIn(W)", 1e3 * LOG.power_kw),
        ("heat..kwh", 0.1 * LOG.power_kw),
        ("Meter Wh", 1e3 * METER),
    ],
)
def test_the_unit_in_a_named_columns_header_holds(header, values):
    assert rating_kw(header, values) == pytest.approx(3.2, rel=1e-3)


def test_a_running_meter_without_a_unit_is_named_and_its_remedy_works():
    with pytest.raises(eg.InputError, match=r"running meter.*kWh"):
        rating_kw("Consumed", METER)
    assert rating_kw("Consumed", METER, units={"power_kw": "kWh"}) == pytest.approx(3.2, rel=1e-3)


@pytest.mark.parametrize(("header", "scale", "shift"), [("Room(F)", 1.8, 32), ("Zone F", 1, 0)])
def test_a_lone_letter_is_a_scale_only_where_it_is_marked_as_one(header, scale, shift):
    log = LOG.drop(columns="indoor_c").assign(**{header: scale * LOG.indoor_c + shift})
    fleet = eg.fit_fleet(log, columns={"indoor_c": header}).fleet
    assert fleet.setpoint_c.item() == pytest.approx(20, abs=0.2)
